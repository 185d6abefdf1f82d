"""Tunes, and how plucked and sustained instruments phrase them."""

from itertools import pairwise

import numpy as np

from dsp.grid import HOP_S, RATE_HZ, Float64Array
from fitting.players import Player, Random, spread, wander
from fitting.take import TAKE_S, PlayedNote, Stroke, Take, hops_for

Tune = list[tuple[float, float, int]]  # onset, time to the next onset or rest, note
STEPS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 16, 19, 24])
STEP_ODDS = np.array([15, 17, 24, 9, 7, 7, 1.5, 5, 1.5, 2, 1, 0.5, 5, 0.5, 0.5, 0.7, 0.5])


def next_note(rng: Random, note: int, lowest: int, highest: int, leaps: float = 0.0) -> int:
    odds = STEP_ODDS ** (1 - leaps)
    for _ in range(10):
        candidate = note + int(rng.choice(STEPS, p=odds / odds.sum())) * (1 if rng.random() < 0.5 else -1)
        if lowest <= candidate <= highest:
            return candidate
    return note


def tune(rng: Random, lowest: int, highest: int, beat_s: float, shortest_s: float, leaps: float = 0.0) -> Tune:
    now = rng.uniform(0.02, 0.5) if rng.random() < 0.85 else -rng.uniform(0, 0.15)
    note, rests, notes = int(rng.integers(lowest, highest + 1)), rng.uniform(0.02, 0.25), []
    while now < TAKE_S - 0.05:
        value = beat_s * rng.choice([0.33, 0.5, 1, 1.5, 2, 4], p=[0.08, 0.25, 0.4, 0.1, 0.13, 0.04])
        for _ in range(int(rng.integers(1, 5 if value < 0.3 else 2))):
            length = min(max(value * rng.uniform(0.88, 1.12), shortest_s), 2.2)
            notes.append((now, length, note))
            now, note = now + length, next_note(rng, note, lowest, highest, leaps)
        now += spread(rng, 0.05, 0.8) * (rng.random() < rests)
    return [entry for entry in notes if entry[0] < TAKE_S - 0.02]


def ease(x: Float64Array) -> Float64Array:
    x = np.clip(x, 0, 1)
    return np.asarray(x * x * (3 - 2 * x))


def vibrato(rng: Random, t: Float64Array, depth: float) -> Float64Array:
    growth = ease((t - rng.uniform(-0.2, 0.3)) / rng.uniform(0.05, 0.4))
    return np.asarray(
        depth * rng.uniform(0.5, 1.2) * growth * np.sin(2 * np.pi * rng.uniform(4.5, 7.2) * t + rng.uniform(0, 6.3))
    )


def slow_bend(rng: Random, t: Float64Array, length_s: float, chance: float) -> Float64Array:
    """A bend or a slow slide inside a long note: the pitch moves, and no new note is struck."""
    if length_s < 0.4 or rng.random() > chance:
        return np.zeros(len(t))
    size = rng.choice([1, 2, -1, -2, 1.5, 0.5, 4, -5], p=[0.25, 0.3, 0.1, 0.1, 0.05, 0.05, 0.08, 0.07])
    start, takes = rng.uniform(0.12, 0.5 * length_s), spread(rng, 0.16, 0.7) * max(1, abs(size) / 2)
    progress = (t - start) / takes
    there = ease(progress) if rng.random() < 0.5 else np.clip(progress, 0, 1)
    return np.asarray(size * (there - ease(progress - rng.uniform(1.2, 2)) * (rng.random() < 0.3)))


def pluck(
    rng: Random, onset_s: float, length_s: float, note: int, tuning: float, fretted: bool, bends: float = 0.0
) -> Stroke:
    release_s = spread(rng, 0.006, 0.06) if fretted else spread(rng, 0.012, 0.3)
    t = np.arange(hops_for(length_s + release_s), dtype=float) * HOP_S
    meant = note + slow_bend(rng, t, length_s, bends)
    pitch = meant + tuning + rng.normal(0, 0.05 if fretted else 0.025)
    if fretted:  # a hard pluck starts sharp
        pitch += spread(rng, 0.01, 0.4) * np.exp(-t / spread(rng, 0.03, 0.25)) + vibrato(
            rng, t, 0.3 * (rng.random() < bends)
        )
    return Stroke(onset_s, length_s, meant, pitch, release_s=release_s, attack_s=spread(rng, 0.0003, 0.002))


def tuning_error(rng: Random) -> float:
    return float(np.clip(rng.normal(0, 0.08 if rng.random() < 0.6 else 0.2), -0.36, 0.36))


def pick_noise(rng: Random, take: Take, onset_s: float, gain_db: float) -> None:
    """The pick or finger meets the string before it lets go."""
    count = int(spread(rng, 0.004, 0.05) * RATE_HZ)
    scrape = np.convolve(rng.standard_normal(count), np.hanning(int(rng.integers(3, 30))), "same")[:count]
    scrape *= np.exp(-np.arange(count) / count * rng.uniform(0, 5)) / (scrape.std() + 1e-9)
    take.mix(scrape * 10 ** ((gain_db - rng.uniform(12, 35)) / 20), onset_s - count / RATE_HZ)


def fretting_noises(rng: Random, take: Take, player: Player, stroke: Stroke, chance: float) -> None:
    """Pitched sounds that are no notes: the finger lands before the pluck, brushes the string, and sags as it lifts."""
    t = np.arange(len(stroke.pitch)) * HOP_S
    if rng.random() < chance and not stroke.slurred:
        early_s = spread(rng, 0.02, 0.1)
        faint = player.play(rng, np.full(hops_for(early_s), stroke.pitch[0] - rng.choice([0, 0, 0.5, 1])), True)
        take.mix(
            faint * np.hanning(len(faint)) ** 0.3 * 10 ** ((stroke.gain_db - rng.uniform(18, 32)) / 20),
            stroke.onset_s - early_s,
        )
    if rng.random() < chance and stroke.length_s > 0.25:
        brushed_s = rng.uniform(0.15, stroke.length_s)
        stroke.swell_db = -rng.uniform(0, 8) * ease((t - brushed_s) / 0.02)
        pick_noise(rng, take, stroke.onset_s + brushed_s, stroke.gain_db - 6)
    elif rng.random() < chance and stroke.length_s > 0.12:
        lifting = ease((t - stroke.length_s) / spread(rng, 0.015, 0.05) + 1.5)
        stroke.pitch, stroke.swell_db = stroke.pitch - rng.uniform(0.3, 1.3) * lifting, -rng.uniform(4, 15) * lifting


def plucked_melody(rng: Random, take: Take, player: Player, lowest: int, highest: int, fretted: bool) -> None:
    notes = tune(rng, lowest, highest, spread(rng, 0.14, 0.5), 0.06 if lowest > 36 else 0.075, rng.uniform(0, 0.5))
    rings, tuning, dynamics = rng.choice([0, 0.3, 0.8], p=[0.45, 0.25, 0.3]), tuning_error(rng), rng.uniform(1, 5)
    slurs, bends, picks = (
        rng.choice([0, 0.25], p=[0.7, 0.3]) * fretted,
        rng.choice([0, 0.4]) * fretted,
        rng.choice([0, 0.7]) * fretted,
    )
    staccato, untidy, slurred = rng.choice([0.05, 0.5]), rng.choice([0, 0.3]), False
    for i, (onset, length, note) in enumerate(notes):
        later = notes[i + 1 :]
        slur_next = (
            bool(later)
            and 0 < abs(later[0][2] - note) < 5
            and later[0][0] < onset + length + 0.01
            and rng.random() < slurs
        )
        held = length - (0 if slur_next else rng.uniform(0, min(0.04, 0.3 * length)))
        if not slur_next and rng.random() < rings:
            held = min(
                [length + spread(rng, 0.03, 1.0)] + [t - onset - 0.008 for t, _, other in later if other == note]
            )
        elif not slur_next and rng.random() < staccato:
            held = max(0.05, length * rng.uniform(0.4, 0.9))
        stroke = pluck(rng, onset, held, note, tuning, fretted, bends if held <= length else 0)
        stroke.gain_db = float(np.clip(rng.normal(0, dynamics), -10, 8)) - 3 * slurred
        if slurred:
            stroke.slurred, stroke.attack_s = True, spread(rng, 0.002, 0.02)
        elif rng.random() < picks:
            pick_noise(rng, take, onset, stroke.gain_db)
        if fretted:
            fretting_noises(rng, take, player, stroke, untidy)
        take.play(rng, player, stroke)
        if (
            rings
            and fretted
            and length > 0.2
            and rng.random() < 0.06
            and (other := note + int(rng.choice([3, 4, 5, 7, 9]))) <= highest
        ):
            second = pluck(rng, onset + rng.uniform(0.012, 0.05), min(held, length) - 0.05, other, tuning, fretted)
            second.gain_db = stroke.gain_db + rng.normal(0, 2)
            take.play(rng, player, second)
        slurred = slur_next


def sustained_melody(
    rng: Random, take: Take, player: Player, notes: Tune, fretless: bool, tuning: float, gain_db: float = 0
) -> None:
    slurs, depth = rng.choice([0.1, 0.5, 0.85]), rng.uniform(0.05, 0.45 if fretless else 0.2) * (rng.random() < 0.65)
    scatter, dynamics, bends = (
        rng.uniform(0.02, 0.12 if fretless else 0.08),
        rng.uniform(0.5, 3.5),
        rng.choice([0, 0.15], p=[0.7, 0.3]),
    )
    swells = rng.choice([0, 0.3, 0.8]) * (1 if fretless else 0.5)
    # How each note is reached: (slurred, cross-fade, slide time)
    joins = [(False, 0.0, 0.0)]
    for (onset, length, note), (after, _, following) in pairwise(notes):
        slurred = after < onset + length + 0.01 and note != following and rng.random() < slurs
        slides = slurred and abs(following - note) < 8 and rng.random() < (0.4 if fretless else 0.12)
        joins.append((slurred, spread(rng, 0.008, 0.06), spread(rng, 0.015, 0.11 if fretless else 0.04) * slides))
    for i, (onset, length, note) in enumerate(notes):
        slurred, fade_s, slide_s = joins[i]
        slur_next, next_fade_s, next_slide_s = joins[i + 1] if i + 1 < len(notes) else (False, 0.0, 0.0)
        release_s = next_fade_s * rng.uniform(1, 2.5) if slur_next else spread(rng, 0.02, 0.2 if fretless else 0.1)
        gap_s = rng.uniform(0.2, 0.7) * next_fade_s if slur_next else min(spread(rng, 0.015, 0.12), 0.4 * length)
        if i + 1 < len(notes) and notes[i + 1][2] == note:
            release_s = min(release_s, gap_s * rng.uniform(1, 3))
        elif fretless and rng.random() < 0.12:  # an open string rings on
            release_s = spread(rng, 0.2, 0.7)
        t = np.arange(hops_for(length + release_s + fade_s)) * HOP_S - 0.4 * fade_s * slurred
        meant = note + slow_bend(rng, t, length, bends * (not next_slide_s))
        pitch = meant + np.clip(tuning + rng.normal(0, scatter), -0.42, 0.42) + vibrato(rng, t, depth)
        pitch += wander(rng, len(t), 5) * scatter * 0.4
        if slide_s:
            pitch += (notes[i - 1][2] - note) * (1 - ease(t / slide_s + 0.35))
        elif rng.random() < 0.4:
            pitch += rng.normal(-0.1, 0.3) * np.exp(-np.maximum(t, 0) / spread(rng, 0.015, 0.07))
        if next_slide_s:
            pitch += (notes[i + 1][2] - note) * ease((t - length) / next_slide_s + 0.35)
        swell_db = wander(rng, len(t), 3) * rng.uniform(0, 2.5) - rng.uniform(0, 8) * np.exp(
            -np.maximum(t, 0) / 0.1
        ) * (rng.random() < 0.4)
        swell_db -= rng.uniform(0, 10) * ease((t - length) / 0.15 + 1) * (rng.random() < 0.4)
        if not slurred and rng.random() < swells:
            swell_db -= rng.uniform(10, 32) * np.exp(-t / min(spread(rng, 0.03, 0.15), 0.25 * length))
        attack_s = fade_s if slurred else spread(rng, 0.002, 0.04)
        level_db = gain_db + rng.normal(0, dynamics)
        take.play(
            rng, player, Stroke(onset, length - gap_s, meant, pitch, level_db, attack_s, release_s, slurred, swell_db)
        )


def plain_melody(rng: Random, take: Take, player: Player, lowest: int, highest: int) -> None:
    free = take.family in ("voice", "bowed", "any")
    scoops = rng.choice([0, 0.7], p=[0.55, 0.45]) * free * (0.4 if take.family == "any" else 1)
    tuning, gap_s, fade_s = (
        tuning_error(rng) * (rng.random() < 0.5),
        rng.choice([0, 0, 0.02, 0.05, 0.1]),
        spread(rng, 0.001, 0.02),
    )
    depth, bends = rng.uniform(0.1, 0.7) * (rng.random() < (0.45 if free else 0.2)), rng.choice([0, 0.6], p=[0.7, 0.3])
    notes = tune(rng, lowest, highest, spread(rng, 0.2, 1.2), 0.1, rng.uniform(0, 0.8))
    for i, (onset, length, note) in enumerate(notes):
        repeated = i + 1 < len(notes) and notes[i + 1][2] == note
        held = max(length - fade_s - max(gap_s, 0.015 * repeated), 0.05)
        t = np.arange(hops_for(length), dtype=float) * HOP_S
        meant = note + slow_bend(rng, t, held, bends)
        pitch = (
            meant
            + tuning
            + (vibrato(rng, t, depth) if rng.random() < 0.3 else depth * np.sin(2 * np.pi * rng.uniform(4.5, 7) * t))
        )
        if rng.random() < scoops and held > 0.3:
            left = np.clip(1 - t / rng.uniform(0.05, 0.17), 0, 1) ** rng.choice([1, 1, 2, 3])
            pitch -= rng.choice([1, 1.5, 2, 2, 3, rng.uniform(0.5, 2)]) * left
        take.play(rng, player, Stroke(onset, held, meant, pitch, rng.normal(0, 2), fade_s, fade_s))


def plain_legato(rng: Random, take: Take, player: Player, lowest: int, highest: int) -> None:
    """Phrases in one breath or bow, where only the step in pitch marks a note."""
    tuning, glide_s = tuning_error(rng) * (rng.random() < 0.5), spread(rng, 0.015, 0.08)
    depth, phrases = rng.uniform(0.05, 0.4) * (rng.random() < 0.4), list[Tune]()
    for onset, length, note in tune(rng, lowest, highest, spread(rng, 0.3, 0.8), 0.15, -0.25):
        last = phrases[-1][-1] if phrases else None
        if not last or onset > last[0] + last[1] + 0.01 or not 0 < abs(note - last[2]) < 8:
            phrases.append([])
        phrases[-1].append((onset, length, note))
    for phrase in phrases:
        start_s, end_s = phrase[0][0], phrase[-1][0] + phrase[-1][1] - 0.05
        t = start_s + np.arange(hops_for(end_s - start_s + 0.02)) * HOP_S
        pitch = phrase[0][2] + tuning + vibrato(rng, t - start_s, depth)
        for (_, _, before), (onset, _, note) in pairwise(phrase):
            pitch += (note - before) * ease((t - onset) / glide_s + 0.5)
        take.play(rng, player, Stroke(start_s, end_s - start_s, pitch, pitch, attack_s=spread(rng, 0.002, 0.03)))
        audible_until_s = take.notes.pop().offset_s
        for onset, length, note in phrase:
            if onset < audible_until_s:
                own = pitch[t >= onset]
                offset_s = min(onset + length, audible_until_s)
                take.notes.append(PlayedNote(onset, offset_s, np.full(len(own), float(note)), own))
