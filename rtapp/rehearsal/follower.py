"""Where in the score the player is: a hidden Markov model over its chords, stepped once for each note heard.

A note may stay on a chord (another of its notes, or an extra one), go on to the next, skip a few, or jump anywhere, as
after a stop or a restart. It is weighed by its pitch, and by the time since the chord began against the written
time at that path's own pace. Only the best path into each chord is kept.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtapp.music import Note
from rtapp.rehearsal.score import Score

SAME_CHORD_S = 0.035
STEPS = np.log([1.0, 0.06, 0.012, 0.004])  # to the next chord, and past one, two or three
EXTRA, JUMP_NEAR, JUMP_FAR, PAUSE_BOOST, PAUSE_S = 0.15, 2e-4, 1e-3, 30.0, 1.5
# Afterwards there is no hurry to find the place, so a long jump must earn more, most of all with no silence before it.
# Else a slip in a passage that comes twice, a little changed, is read as a jump to the other and back.
LONG_JUMP_NATS, UNBROKEN_JUMP_NATS, SILENCE_S = 4.0, 20.0, 0.7
LONG_JUMP_CHORDS = (8, 24)  # the price grows between these distances
AGAIN = 0.04  # a held note is heard a second time
RIGHT, NEAR, OTHER = 0.88, 0.012, 0.0015  # the chance of a pitch, for a chord of one note
TIMING, TIMING_FLOOR_S = 0.2, 0.04  # the spread, as a share of the written time and at the least
TIMING_SLIP = 0.06  # how often a note is far off its time
PACE_RATE = 0.25
KEPT = 192  # paths
# What is added to a written part to get its sound: concert pitch, Bb, A, Eb alto, F, tenor and baritone sax, Eb,
# octaves.
TRANSPOSITIONS = (0, -2, -3, -9, -7, -14, -21, 3, -12, 12)
TRANSPOSED_NATS = 8.0


class Step(NamedTuple):
    """The kept paths after one note."""

    chords: np.ndarray
    sources: np.ndarray  # the index of each in the step before
    jumped: np.ndarray


class Chords:
    def __init__(self, score: Score) -> None:
        times = np.array([note.time_s for note in score.notes])
        self.of_note = np.cumsum(np.diff(times, prepend=-np.inf) > SAME_CHORD_S) - 1
        self.firsts = np.flatnonzero(np.diff(self.of_note, prepend=-1))
        self.times = times[self.firsts]
        self.bars = [score.notes[i].bar for i in self.firsts]
        self.has = np.zeros((128, len(self.times)), bool)
        self.has[[note.pitch for note in score.notes], self.of_note] = True
        self.sizes = self.has.sum(axis=0)
        self.usual = (self.has.sum(axis=1) + 0.5) / (self.has.sum() + 20)
        self.starts_bar = np.diff(self.bars, prepend=-1) != 0


class Follower:
    def __init__(self, chords: Chords, transposition: int = 0) -> None:
        self.chords, self.transposition = chords, transposition
        self.evidence = -TRANSPOSED_NATS * bool(transposition)  # log odds of the best path against notes in no order
        self._at, self._score, self._began, self._pace = np.array([-1]), np.zeros(1), np.array([-np.inf]), np.ones(1)
        self._heard, self._last_s = np.zeros(1), -np.inf

    @property
    def chord(self) -> int:
        return int(self._at[0])

    def expects(self, pitch: int) -> bool:
        return 0 <= pitch - self.transposition < 128 and bool(self.chords.has[pitch - self.transposition, self.chord])

    def _pitch_fit(self, pitch: int, at: np.ndarray) -> np.ndarray:
        has = self.chords.has
        near = has[np.clip(pitch + np.array([-12, -2, -1, 1, 2, 12]), 0, 127)[:, None], at].any(axis=0)
        return np.log(np.where(has[pitch, at], RIGHT / self.chords.sizes[at], np.where(near, NEAR, OTHER)))

    def _jumps(self, pitch: int, gap_s: float) -> tuple[np.ndarray, np.ndarray]:
        chords, here = self.chords, self.chord
        targets = np.flatnonzero(chords.has[pitch])
        anywhere = JUMP_FAR / len(chords.times) + JUMP_NEAR / (1 + np.abs(targets - here) / 8) ** 2
        chance = (anywhere * (1 + 2 * chords.starts_bar[targets]) + JUMP_FAR * (targets == 0)) * (
            PAUSE_BOOST if gap_s > PAUSE_S else 1
        )
        return targets, np.log(chance / 4)

    def hear(self, onset_s: float, sounding_pitch: int, long_jump_nats: float = 0.0) -> Step:
        chords, at, pitch = self.chords, self._at, int(np.clip(sounding_pitch - self.transposition, 0, 127))
        elapsed, started = np.minimum(onset_s - self._began, 1e3), at >= 0
        here = np.maximum(at, 0)
        # Staying: one more note of the chord, right after the others; or an extra note.
        belongs = chords.has[pitch, here] & (self._heard < chords.sizes[here])
        together = np.exp(-0.5 * (elapsed / 0.07) ** 2) + 0.1 * np.exp(-np.abs(elapsed) / 0.2)
        again = AGAIN * chords.has[pitch, here] / chords.sizes[here]
        stay = (
            np.log(belongs * together * 3 / chords.sizes[here] + again + EXTRA * chords.usual[pitch] * 0.5)
            - 1e3 * ~started
        )
        # Going on.
        to = at + np.arange(1, len(STEPS) + 1)[:, None]
        inside, to = to < len(chords.times), np.minimum(to, len(chords.times) - 1)
        written = np.maximum(chords.times[to] - chords.times[here], 1e-3)
        spread = TIMING * written * self._pace + TIMING_FLOOR_S
        late = (elapsed - written * self._pace) / spread
        timing = np.where(
            started,
            np.exp(-0.5 * late**2)
            + TIMING_SLIP * np.where(late > 0, 3, np.clip(elapsed / (written * self._pace), 0, 1) + 0.01),
            1,
        )
        move = (
            STEPS[:, None]
            + np.log(np.maximum(timing, 1e-9))
            + self._pitch_fit(pitch, to.ravel()).reshape(to.shape)
            - 1e3 * ~inside
        )
        pace = self._pace * np.where(started, np.clip(elapsed / written / self._pace, 0.6, 1.6) ** PACE_RATE, 1)
        targets, jump = self._jumps(pitch, onset_s - self._last_s)
        jump -= long_jump_nats * np.interp(np.abs(targets - self.chord), LONG_JUMP_CHORDS, (0, 1))
        paths, count = np.arange(len(at)), len(at) * len(STEPS)
        every = np.concatenate([here, to.ravel(), targets])
        scores = np.concatenate(
            [self._score + stay, (self._score + move).ravel(), self._score[0] + jump + self._pitch_fit(pitch, targets)]
        )
        order = np.argsort(-scores, kind="stable")
        kept = order[np.sort(np.unique(every[order], return_index=True)[1])[:KEPT]]
        sources = np.concatenate([paths, np.tile(paths, len(STEPS)), np.zeros(len(targets), int)])[kept]
        stayed = kept < len(at)
        self._began = np.where(stayed, self._began[sources], onset_s)
        self._heard = np.where(stayed, self._heard[sources], 0) + chords.has[pitch, every[kept]]
        self._pace = np.concatenate([self._pace, pace.ravel(), np.full(len(targets), self._pace[0])])[kept]
        self.evidence += scores[kept[0]] - np.log(chords.usual[pitch])
        self._at, self._score, self._last_s = every[kept], scores[kept] - scores[kept[0]], onset_s
        return Step(self._at.astype(np.int32), sources.astype(np.uint8), kept >= len(at) + count)


class LiveFollower:
    """Follows at every usual transposition, until one is clearly right."""

    def __init__(self, score: Score) -> None:
        self.chords = Chords(score)
        self._followers = [Follower(self.chords, transposition) for transposition in TRANSPOSITIONS]

    @property
    def best(self) -> Follower:
        return max(self._followers, key=lambda follower: follower.evidence)

    def hear(self, onset_s: float, pitch: int) -> bool:
        """Whether the note is in the score at the place where it leaves the player."""
        for follower in self._followers:
            follower.hear(onset_s, pitch)
        best = self.best
        if best.evidence > 5 * TRANSPOSED_NATS:
            self._followers = [best]
        return best.expects(pitch)


class Alignment(NamedTuple):
    chords: Chords
    transposition: int
    path: list[int]  # the chord of each note heard
    jumped: list[bool]
    evidence: float  # for each note, in nats


def align(score: Score, notes: Sequence[Note]) -> Alignment:
    """The best path for a whole take."""
    trial = LiveFollower(score)
    for note in notes[:300]:
        trial.hear(note.onset_s, note.pitch)
    follower = Follower(trial.chords, trial.best.transposition)
    sounded_until = np.maximum.accumulate([-np.inf, *(note.offset_s for note in notes[:-1])])
    prices = np.where([note.onset_s for note in notes] - sounded_until > SILENCE_S, LONG_JUMP_NATS, UNBROKEN_JUMP_NATS)
    prices[0] = 0  # a take may begin anywhere
    steps = [follower.hear(note.onset_s, note.pitch, price) for note, price in zip(notes, prices, strict=True)]
    path, jumped, index = [], [], 0
    for step in reversed(steps):
        path.append(int(step.chords[index]))
        jumped.append(bool(step.jumped[index]))
        index = int(step.sources[index])
    return Alignment(trial.chords, follower.transposition, path[::-1], jumped[::-1], follower.evidence / len(notes))
