"""Correct, wrong, missed and extra notes, from a take aligned with its score (Benetos 2012, §5.3).

As in the paper, the player gets the benefit of the doubt: a written note is missed only if a relaxed hearing finds no
trace of it either, and a note that is not written is extra only if a strict hearing keeps it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dsp.grid import Float64Array
from rtapp.errors import NotewireError, quoted
from rtapp.music import Note
from rtapp.rehearsal.beats import Beat
from rtapp.rehearsal.follower import Alignment, align
from rtapp.rehearsal.score import Score, ScoreNote

AttackChance = Callable[[int, float, float], float | None]
# The score must explain the order of the notes better than chance does. Chords need more, for any music in their key
# shares notes with them.
SAME_PIECE_NATS, SAME_CHORDS_NATS = 0.0, 0.35
# The scorer's chances of an attack: that excuse a missing note, and that convict an unwritten one, alone, in a chord,
# and where it may be a ghost of a written note that is sounding.
TRACE, TRACE_ALONE, CERTAIN_ALONE, CERTAIN, CERTAIN_OF_GHOST = 0.3, 0.5, 0.3, 0.55, 0.87
GHOST_INTERVALS = (-12, 0, 12, 19, 24)
SHORTEST_EXTRA_S = 0.09
SAME_NOTE_S, IN_PLACE_S = 0.25, 0.2  # how far from its place the right note, or a wrong one, may be
EDGE_CHORDS, LONGEST_SKIP = 3, 24  # more than this left out at an end, or in the middle, was not attempted
FURTHEST_WRONG = 12
FIRM_SHARE, TOGETHER_S = 0.5, 0.15


@dataclass
class Judged:
    note: Note  # for a missed note, where it should have been
    verdict: str | None = None
    written: ScoreNote | None = None  # at sounding pitch
    written_at: tuple[float, float] | None = None  # its start and end in the take
    bar: int | None = None


@dataclass
class Comparison:
    judged: list[Judged]
    beats: list[Beat]
    beat_bars: list[int]
    transposition: int


def _together(times: list[float]) -> list[float]:
    """The most of them that start as one: a player who comes in early does not date the chord."""
    return max(([time for time in times if 0 <= time - first < TOGETHER_S] for first in times), key=len)


class _Pass:
    """A stretch of the take that goes forward through the score, and the map from the score's time to the take's."""

    def __init__(self, alignment: Alignment, notes: Sequence[Note], span: range) -> None:
        self.notes, chords = notes[span.start : span.stop], alignment.chords
        right, every = dict[int, list[float]](), dict[int, list[float]]()
        for note, chord in zip(self.notes, alignment.path[span.start : span.stop], strict=True):
            every.setdefault(chord, [note.onset_s])
            if chords.has[np.clip(note.pitch - alignment.transposition, 0, 127), chord]:
                right.setdefault(chord, []).append(note.onset_s)
        anchors = every | {chord: _together(times) for chord, times in right.items()}
        self.first, self.last = min(anchors), max(anchors)
        # One note can be a mistake that fits by chance; among chords, the time is told by those heard with several.
        firm = {chord: times for chord, times in anchors.items() if len(times) > 1}
        anchors = firm if len(firm) > FIRM_SHARE * len(anchors) else anchors
        self._written = chords.times[list(anchors)]
        self._played = np.maximum.accumulate([float(np.median(times)) for times in anchors.values()])
        self._pace = float(np.median(np.diff(self._played) / np.diff(self._written))) if len(anchors) > 1 else 1.0

    def in_take(self, score_s: Float64Array) -> Float64Array:
        outside = score_s - np.clip(score_s, self._written[0], self._written[-1])
        return np.asarray(np.maximum(np.interp(score_s, self._written, self._played) + outside * self._pace, 0))


def _pair(
    expected: list[Judged], heard: list[Note], cost: Callable[[Judged, Note], float | None]
) -> list[tuple[Judged, Note]]:
    """Cheapest first, each used once; what is paired is taken out of both lists."""
    onsets, options = np.array([note.onset_s for note in heard]), []
    for i, wanted in enumerate(expected):
        near = np.searchsorted(onsets, [wanted.note.onset_s - SAME_NOTE_S, wanted.note.onset_s + SAME_NOTE_S])
        options += [(price, i, j) for j in range(*near) if (price := cost(wanted, heard[j])) is not None]
    chosen, used = dict[int, int](), set[int]()
    for _, i, j in sorted(options):
        if i not in chosen and j not in used:
            chosen[i] = j
            used.add(j)
    pairs = [(expected[i], heard[j]) for i, j in chosen.items()]
    expected[:] = [wanted for i, wanted in enumerate(expected) if i not in chosen]
    heard[:] = [note for j, note in enumerate(heard) if j not in used]
    return pairs


def _same_pitch(wanted: Judged, note: Note) -> float | None:
    return abs(note.onset_s - wanted.note.onset_s) if note.pitch == wanted.note.pitch else None


def _in_its_place(wanted: Judged, note: Note) -> float | None:
    late, interval = abs(note.onset_s - wanted.note.onset_s), abs(note.pitch - wanted.note.pitch)
    return late + 0.03 * interval if late < IN_PLACE_S and 0 < interval <= FURTHEST_WRONG else None


def _judge(expected: list[Judged], notes: Sequence[Note], chance: AttackChance, poly: bool) -> list[Judged]:
    heard, by_pitch = list(notes), dict[int, list[Note]]()
    for note in notes:
        by_pitch.setdefault(note.pitch, []).append(note)
    judged = [replace(wanted, note=note, verdict="correct") for wanted, note in _pair(expected, heard, _same_pitch)]
    starts = {pitch: np.array([note.onset_s for note in same]) for pitch, same in by_pitch.items()}
    missed = []
    for wanted in expected:
        pitch, at = wanted.note.pitch, wanted.note.onset_s
        before = int(np.searchsorted(starts.get(pitch, []), at + min(0.1, (wanted.note.offset_s - at) / 2))) - 1
        # A unison, or a repeat too smooth to hear, is covered by a note that is already sounding.
        cover = (
            by_pitch[pitch][before]
            if before >= 0 and by_pitch[pitch][before].offset_s > min(at + 0.15, (at + wanted.note.offset_s) / 2)
            else None
        )
        explained = np.any(np.abs(starts.get(pitch, np.zeros(0)) - at) < SAME_NOTE_S)  # by another written note
        trace = 0 if explained else chance(pitch, at - 0.1, at + 0.15) or 0
        if (cover and (poly or trace > TRACE / 4)) or trace > (TRACE if poly else TRACE_ALONE):
            judged.append(
                replace(wanted, note=replace(wanted.note, cents=cover.cents if cover else None), verdict="correct")
            )
        else:
            missed.append(wanted)

    def is_certain(note: Note, least: float) -> bool:
        sure = chance(note.pitch, note.onset_s - 0.1, note.onset_s + 0.1)
        return note.offset_s - note.onset_s >= SHORTEST_EXTRA_S and (sure is None or sure > least)

    right = np.reshape([(*one.written_at, one.note.pitch) for one in judged if one.written_at], (-1, 3))

    def needed(note: Note) -> float:
        under = right[(right[:, 0] < note.onset_s + 0.1) & (note.onset_s + 0.15 < right[:, 1]), 2]
        if note.pitch in under:  # one written note, heard as two
            return 1.0 if poly else CERTAIN_OF_GHOST
        return (
            CERTAIN_OF_GHOST
            if np.isin(note.pitch - under, GHOST_INTERVALS).any()
            else CERTAIN
            if poly
            else CERTAIN_ALONE
        )

    heard = [note for note in heard if is_certain(note, CERTAIN_ALONE)]
    judged += [replace(wanted, note=note, verdict="wrong") for wanted, note in _pair(missed, heard, _in_its_place)]
    judged += [replace(wanted, verdict="missed") for wanted in missed]
    return judged + [Judged(note, "extra") for note in heard if is_certain(note, needed(note))]


def compare(score: Score, notes: Sequence[Note], chance: AttackChance, poly: bool) -> Comparison:
    alignment = align(score, notes)
    if alignment.evidence < (SAME_CHORDS_NATS if poly else SAME_PIECE_NATS):
        raise NotewireError(
            f"this take does not follow {quoted(score.name)} ({quoted(score.part_name)}): "
            "it seems to be another piece. Check --score and --part, or leave the score out."
        )
    chords, path = alignment.chords, alignment.path
    breaks = [i for i in range(1, len(notes)) if alignment.jumped[i] and not 0 < path[i] - path[i - 1] <= LONGEST_SKIP]
    passes = [_Pass(alignment, notes, range(*ends)) for ends in pairwise([0, *breaks, len(notes)])]
    if passes[0].first <= EDGE_CHORDS:
        passes[0].first = 0
    if passes[-1].last >= len(chords.times) - 1 - EDGE_CHORDS:
        passes[-1].last = len(chords.times) - 1
    result = Comparison([], [], [], alignment.transposition)
    for stretch in passes:
        written = score.notes[chords.firsts[stretch.first] : np.searchsorted(chords.of_note, stretch.last, "right")]
        spans = stretch.in_take(np.array([(note.time_s, note.time_s + note.length_s) for note in written])).tolist()
        sounding = [note._replace(pitch=note.pitch + alignment.transposition) for note in written]
        expected = [
            Judged(Note(start, end, note.pitch), None, note, (start, end), note.bar)
            for note, (start, end) in zip(sounding, spans, strict=True)
        ]
        result.judged += _judge(expected, stretch.notes, chance, poly)
        end_s = written[-1].time_s + written[-1].length_s * (stretch is passes[-1])
        for i in np.flatnonzero(
            (score.beats_s > written[0].time_s - 0.05) & (score.beats_s < max(end_s - 0.05, written[-1].time_s + 0.05))
        ):
            time_s = float(stretch.in_take(score.beats_s[i]))
            if not result.beats or time_s > result.beats[-1].time_s + 0.05:
                result.beats.append(Beat(time_s, score.beat_numbers[i]))
                result.beat_bars.append(score.beat_bars[i])
    result.judged.sort(key=lambda judged: (judged.note.onset_s, judged.note.pitch))
    return result
