"""The key and its changes, by a hidden Markov model over the 24 keys (Benetos 2012, §5.1).

Each second, what sounds is scored against each key's profile of scale degrees. A change is rare, and likeliest to a
key nearby on the circle of fifths.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsp.grid import Float64Array
from rtapp.music import Note

MAJOR_NAMES = ("C", "Db", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")
MINOR_NAMES = ("C", "C#", "D", "Eb", "E", "F", "F#", "G", "G#", "A", "Bb", "B")
KEY_NAMES = [f"{name} major" for name in MAJOR_NAMES] + [f"{name} minor" for name in MINOR_NAMES]
# From theory: the tonic triad, then the rest of the scale (in minor with both sevenths), then the other notes.
MAJOR = np.array([18, 0.5, 12, 0.5, 15, 10, 1.2, 18, 0.6, 9, 0.8, 9])
MINOR = np.array([18, 0.6, 12, 14, 0.8, 11, 0.6, 18, 7, 2, 5, 6])
PROFILES = np.log([np.roll(profile / profile.sum(), tonic) for profile in (MAJOR, MINOR) for tonic in range(12)])
FRAME_S, NOTES_A_FRAME = 1.0, 2.5  # a frame is worth this many independent notes
CHANGE = 0.01
ENDING_NATS, OPENING_NATS = 5.0, 2.0  # a piece tends to end on its tonic, and to open on its triad


class KeySpan(NamedTuple):
    start_s: float
    key: str


def _changes() -> Float64Array:
    fifths = np.array([7 * (tonic + 3 * minor) % 12 for minor in (0, 1) for tonic in range(12)])
    near = 0.3 ** np.abs((fifths[:, None] - fifths + 6) % 12 - 6) * (1 - np.eye(24))
    return np.asarray(CHANGE * near / near.sum(axis=1, keepdims=True) + (1 - CHANGE) * np.eye(24))


CHANGES = _changes()


def _fit(seconds_by_class: Float64Array) -> Float64Array:
    return np.asarray(
        NOTES_A_FRAME
        * seconds_by_class
        @ PROFILES.T
        / np.maximum(seconds_by_class.sum(axis=-1, keepdims=True), FRAME_S)
    )


class KeyTracker:
    """The forward filter, a note at a time."""

    def __init__(self) -> None:
        self._belief, self._heard = np.full(24, 1 / 24), 0

    def hear(self, pitch: int) -> None:
        self._belief = (self._belief @ CHANGES) * np.exp(0.8 * PROFILES[:, pitch % 12])
        self._belief /= self._belief.sum()
        self._heard += 1

    @property
    def key(self) -> str | None:
        return KEY_NAMES[self._belief.argmax()] if self._heard >= 5 else None


def find_keys(notes: Sequence[Note]) -> tuple[str, list[KeySpan]]:
    """The key of the whole take, and the best path through the keys."""
    start_s = notes[0].onset_s
    sounding = np.zeros((int((max(note.offset_s for note in notes) - start_s) / FRAME_S) + 1, 12))
    for note in notes:
        first, last = (note.onset_s - start_s) / FRAME_S, (note.offset_s - start_s) / FRAME_S
        frames = np.arange(int(first), int(last) + 1)
        sounding[frames, note.pitch % 12] += FRAME_S * (np.minimum(frames + 1, last) - np.maximum(frames, first))
    fits, tonics = _fit(sounding), np.arange(24) % 12
    lasting = [note for note in notes if note.offset_s - note.onset_s > 0.2] or notes
    final_s = max(note.onset_s for note in lasting)
    final = min(note.pitch for note in lasting if note.offset_s > final_s + 0.1 or note.onset_s == final_s)
    fits[-1] += ENDING_NATS * (tonics == final % 12)
    fits[0] += OPENING_NATS * (PROFILES[:, lasting[0].pitch % 12] > np.log(0.135))
    best, came_from, log_changes = fits[0], [], np.log(CHANGES)
    for fit in fits[1:]:
        paths = best[:, None] + log_changes
        came_from.append(paths.argmax(axis=0))
        best = paths.max(axis=0) + fit
    path = [int(best.argmax())]
    for sources in reversed(came_from):
        path.append(int(sources[path[-1]]))
    path.reverse()
    spans = [
        KeySpan(start_s + i * FRAME_S, KEY_NAMES[key]) for i, key in enumerate(path) if i == 0 or key != path[i - 1]
    ]
    # A piece leaves home and comes back, so its ends count for more than its middle.
    shares = np.bincount(path, sounding.sum(axis=1) > 0, 24) / max(int(np.count_nonzero(sounding.sum(axis=1))), 1)
    shares[path[-1]] += 0.35
    shares[path[0]] += 0.2
    return KEY_NAMES[shares.argmax()], spans
