"""Names of notes, scales and chords."""

import re
from collections.abc import Collection
from dataclasses import dataclass

NAMES = ("C", "C#", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")
SCALES = {
    "major": (0, 2, 4, 5, 7, 9, 11),
    "minor": (0, 2, 3, 5, 7, 8, 10),
    "harmonic minor": (0, 2, 3, 5, 7, 8, 11),
    "melodic minor": (0, 2, 3, 5, 7, 9, 11),
    "dorian": (0, 2, 3, 5, 7, 9, 10),
    "phrygian": (0, 1, 3, 5, 7, 8, 10),
    "lydian": (0, 2, 4, 6, 7, 9, 11),
    "mixolydian": (0, 2, 4, 5, 7, 9, 10),
    "major pentatonic": (0, 2, 4, 7, 9),
    "minor pentatonic": (0, 3, 5, 7, 10),
    "blues": (0, 3, 5, 6, 7, 10),
}
CHORDS = {
    (0, 4, 7): "", (0, 3, 7): "m", (0, 4, 7, 10): "7", (0, 3, 7, 10): "m7", (0, 4, 7, 11): "maj7", (0, 3, 6): "dim",
    (0, 4, 8): "aug", (0, 5, 7): "sus4", (0, 2, 7): "sus2", (0, 7): "5", (0, 4, 7, 9): "6", (0, 3, 6, 10): "m7b5",
    (0, 3, 7, 9): "m6", (0, 3, 6, 9): "dim7", (0, 4, 10): "7", (0, 3, 10): "m7", (0, 4, 11): "maj7",
    (0, 2, 4, 7): "add9", (0, 2, 4, 7, 10): "9", (0, 5, 7, 10): "7sus4",
}  # fmt: skip
PITCH_CLASS = r"([a-g])\s*([#♯b♭]?)"


@dataclass
class Note:
    onset_s: float
    offset_s: float
    pitch: int
    velocity: int = 64
    cents: float | None = None  # from equal temperament at the preset's A4


def note_name(note: int) -> str:
    return f"{NAMES[note % 12]}{note // 12 - 1}"


def semitones_from_c(letter: str, accidental: str) -> int:
    return NAMES.index(letter.upper()) + {"": 0, "#": 1, "♯": 1, "b": -1, "♭": -1}[accidental]


def note_number(text: str) -> int | None:
    """60 for "C4", "c4", "B#3" or "60"; None if it is no note."""
    if named := re.fullmatch(PITCH_CLASS + r"\s*(-?[0-9])", text.lower()):
        return semitones_from_c(named[1], named[2]) + 12 * (int(named[3]) + 1)
    numbered = re.fullmatch(r"\+?([0-9]{1,6})([.,]0*)?", text)
    return int(numbered[1]) if numbered else None


def chord_name(notes: Collection[int]) -> str:
    """Such as "Am" or "C/E"; empty if the notes make no common chord."""
    classes = list(dict.fromkeys(note % 12 for note in sorted(notes)))
    for root in classes:
        quality = CHORDS.get(tuple(sorted((other - root) % 12 for other in classes)))
        if quality is not None:
            return NAMES[root] + quality + ("" if root == classes[0] else "/" + NAMES[classes[0]])
    return ""
