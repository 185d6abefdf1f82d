"""Music with several notes at once: piano textures with pedal, guitar strums and picking, and part writing."""

import numpy as np

from fitting.melodies import Tune, pick_noise, pluck, sustained_melody, tuning_error
from fitting.players import Player, Random, spread
from fitting.take import TAKE_S, Take

SHAPES = [
    (0, 4, 7),
    (0, 3, 7),
    (0, 4, 7, 10),
    (0, 3, 7, 10),
    (0, 4, 7, 11),
    (0, 3, 6, 9),
    (0, 5, 7),
    (0, 7),
    (0, 2, 4, 7),
    (0, 4, 7, 9),
]
SHAPE_ODDS = np.array([30, 22, 12, 8, 5, 5, 5, 4, 4, 5]) / 100
OPEN_STRINGS = (40, 45, 50, 55, 59, 64)
Event = tuple[float, float, int, float]  # onset, end, note, gain in dB


def _harmonies(rng: Random, bar_s: float) -> list[tuple[float, list[int]]]:
    """(start, pitch classes with the root first)"""
    root, bars = int(rng.integers(12)), []
    for start in np.arange(rng.uniform(0.03, 0.4), TAKE_S - 0.1, bar_s):
        root += int(rng.choice([0, 5, 7, 2, 9, 10, 4, 3, 1]))
        bars.append((float(start), [(root + step) % 12 for step in SHAPES[rng.choice(len(SHAPES), p=SHAPE_ODDS)]]))
    return bars


def _tones(classes: list[int], lowest: int, highest: int) -> list[int]:
    return [note for note in range(lowest, highest + 1) if note % 12 in classes] or [lowest]


def _play_events(rng: Random, take: Take, player: Player, events: list[Event], fretted: bool) -> None:
    tuning, stretch = tuning_error(rng) * 0.7, rng.uniform(0, 0.006) * (not fretted)
    struck_again: dict[int, float] = {}
    for onset, end, note, gain_db in sorted(events, reverse=True):
        if fretted or struck_again.get(note, np.inf) > onset + 0.06:
            end = (
                min(end, struck_again.get(note, np.inf) - 0.005)
                if struck_again.get(note, np.inf) > onset + 0.06
                else end
            )
            struck_again[note] = onset
            if onset < TAKE_S - 0.02 and end > onset + 0.03:
                stroke = pluck(rng, onset, min(end - onset, 2.0), note, tuning + stretch * (note - 64), fretted)
                stroke.gain_db = gain_db
                take.play(rng, player, stroke)


def _hand(
    rng: Random, bars: list[tuple[float, list[int]]], bar_s: float, lowest: int, highest: int, gain_db: float
) -> list[Event]:
    texture = rng.choice(["chords", "broken", "line", "octaves"], p=[0.36, 0.24, 0.28, 0.12])
    steps = max(1, round(bar_s / (spread(rng, 0.16, 0.9) if texture == "chords" else spread(rng, 0.085, 0.5))))
    touch, together, dynamics, note = (
        rng.uniform(0.35, 1.15),
        spread(rng, 0.002, 0.015),
        rng.uniform(1.5, 4),
        (lowest + highest) // 2,
    )
    events = []
    for start, classes in bars:
        tones = _tones(classes, lowest, highest)
        first, size = int(rng.integers(len(tones))), int(rng.integers(2, 5))
        for step in range(steps):
            if rng.random() < 0.12:
                continue
            if texture == "chords":
                first = int(rng.integers(len(tones))) if rng.random() < 0.35 else first
                notes = [
                    tone
                    for tone in tones[first : first + size + 1]
                    if tone <= tones[first] + 14 and rng.random() < 0.85
                ]
            elif texture == "broken":
                notes = [tones[(first + int(rng.integers(5))) % len(tones)]]
            else:
                note = int(np.clip(note + rng.choice([-5, -3, -2, -2, -1, -1, 0, 1, 1, 2, 2, 4, 7]), lowest, highest))
                notes = [note] + ([note + 12 if note + 12 <= highest else note - 12] if texture == "octaves" else [])
            accent = rng.normal(0, 2)
            for tone in notes:
                onset = start + step * bar_s / steps + rng.normal(0, together)
                end = onset + max(0.05, bar_s / steps * touch * rng.uniform(0.8, 1.2))
                events.append((onset, end, tone, gain_db + accent + rng.normal(0, dynamics)))
    return events


def piano_piece(rng: Random, take: Take, player: Player, lowest: int, highest: int) -> None:
    bar_s = spread(rng, 0.6, 2.0)
    bars, split = _harmonies(rng, bar_s), int(lowest + (highest - lowest) * rng.uniform(0.35, 0.55))
    events = _hand(rng, bars, bar_s, lowest, split, rng.normal(-2, 2)) + _hand(
        rng, bars, bar_s, split - 2, highest, rng.normal(0, 2)
    )
    if rng.random() < 0.4:
        events += _hand(rng, bars, bar_s, max(lowest, split - 8), min(highest, split + 10), rng.normal(-4, 2))
    if rng.random() < 0.55:
        lifts = np.array([start + rng.uniform(0, 0.08) for start, _ in bars] + [np.inf])
        events = [
            (onset, max(end, lifts[np.searchsorted(lifts, end)]), note, gain) for onset, end, note, gain in events
        ]
    treble_db = rng.uniform(-0.25, 0.05)
    events = [
        (onset, end, note, gain + treble_db * max(note - 65, 0))
        for onset, end, note, gain in events
        if lowest <= note <= highest
    ]
    _play_events(rng, take, player, events, fretted=False)


def guitar_piece(rng: Random, take: Take, player: Player) -> None:
    bar_s = spread(rng, 0.6, 2.0)
    steps, picked, partial = max(1, round(bar_s / spread(rng, 0.18, 0.9))), rng.random() < 0.25, rng.random() < 0.5
    spacing_s, dynamics, damped = spread(rng, 0.003, 0.03), rng.uniform(1, 4), rng.random() < 0.35
    strings: list[list[Event]] = [[] for _ in OPEN_STRINGS]
    for start, classes in _harmonies(rng, bar_s):
        fret, first = int(rng.choice([0, 0, 0, 1, 2, 3, 5, 7, 8])), int(rng.choice([0, 0, 1, 1, 2, 3]))
        grip = [
            (s, int(rng.choice(_tones(classes, OPEN_STRINGS[s] + fret, OPEN_STRINGS[s] + fret + 4)[:2])))
            for s in range(first, 6)
        ]
        for step in range(steps):
            if step and rng.random() < 0.15:
                continue
            chosen = grip[:: -1 if step % 2 and rng.random() < 0.8 else 1]
            if picked:
                chosen = [grip[i] for i in rng.permutation(len(grip))[: rng.integers(1, 4)]]
            elif partial:
                chosen = chosen[: rng.integers(2, 7)]
            onset, accent = start + step * bar_s / steps + rng.normal(0, 0.008), rng.normal(0, 2)
            end = onset + bar_s / steps * rng.uniform(0.5, 0.95) if damped else start + bar_s - rng.uniform(0, 0.06)
            if rng.random() < 0.4:
                pick_noise(rng, take, onset, 0)
            for string, note in chosen:
                strings[string].append((onset, end, note, accent + rng.normal(0, dynamics)))
                onset += spacing_s * rng.uniform(0.5, 1.5)
    events = []
    for played in strings:
        for (onset, end, note, gain), after in zip(played, [event[0] for event in played[1:]] + [np.inf], strict=False):
            events.append((onset, min(end, after - rng.uniform(0.003, 0.03)), note, gain))
    _play_events(rng, take, player, events, fretted=True)


def part_writing(
    rng: Random, take: Take, players: list[tuple[Player, bool]], centres: list[int], lowest: int, highest: int
) -> None:
    beat_s, tuning, together = spread(rng, 0.35, 0.95), tuning_error(rng), spread(rng, 0.008, 0.035)
    bars = _harmonies(rng, beat_s)
    breaths = rng.random(len(bars)) < 0.08
    for (player, fretless), centre in zip(players, centres, strict=True):
        starts: list[tuple[float, int, bool]] = []
        note = centre
        for (start, classes), breath in zip(bars, breaths, strict=True):
            tones = _tones(classes, max(lowest, centre - 7), min(highest, centre + 7))
            target = tones[int(np.argmin(np.abs(np.array(tones) - note) + rng.uniform(0, 3, len(tones))))]
            if target != note or not starts or rng.random() < 0.7:
                starts.append((start + rng.normal(0, together), note := target, bool(breath)))
            if not breath and rng.random() < 0.22:
                note = int(np.clip(note + rng.choice([-2, -1, 1, 2]), lowest, highest))
                starts.append((start + beat_s / 2 + rng.normal(0, together), note, False))
        ends = [start for start, _, _ in starts[1:]] + [TAKE_S]
        notes: Tune = [
            (start, min(max(end - start, 0.08), 2.0) * (0.6 if breath else 1), note)
            for (start, note, breath), end in zip(starts, ends, strict=True)
        ]
        sustained_melody(rng, take, player, notes, fretless, tuning + rng.normal(0, 0.05), rng.normal(0, 3))
