"""A small piece, as sound and as scores."""

import mido
import numpy as np

from rtapp.music import NAMES, Note
from tests.sounds import mix

# Eight bars of 4/4 in G minor, a note to a beat.
PIECE = [
    67,
    70,
    74,
    72,
    70,
    69,
    67,
    66,
    67,
    62,
    63,
    65,
    67,
    69,
    70,
    72,
    74,
    75,
    74,
    70,
    72,
    69,
    66,
    62,
    63,
    67,
    72,
    70,
    69,
    62,
    66,
    67,
]
BEAT_S = 0.4


def onsets(count, beat_s=BEAT_S):
    return 0.3 + np.concatenate([[0], np.cumsum(np.ones(count) * beat_s)])[:count]


def performance(pitches=PIECE, beat_s=BEAT_S):
    """None is a rest."""
    return mix(
        [(at, 0.33, pitch) for at, pitch in zip(onsets(len(pitches), beat_s), pitches, strict=True) if pitch], level=0.2
    )


def as_notes(pitches=PIECE, beat_s=BEAT_S):
    return [
        Note(at, at + 0.33, pitch) for at, pitch in zip(onsets(len(pitches), beat_s), pitches, strict=True) if pitch
    ]


def write_midi(path, *parts, name="Flute"):
    """At 120 beats a minute, after a conductor track and a drum track."""
    tracks = [[mido.MetaMessage("set_tempo", tempo=500000)], [mido.Message("note_on", channel=9, note=36)]]
    for part in parts:
        tracks.append([mido.MetaMessage("track_name", name=name)])
        for pitch in part:
            tracks[-1] += [
                mido.Message("note_on", note=pitch),
                mido.Message("note_on", note=pitch, velocity=0, time=480),
            ]
    mido.MidiFile(tracks=[mido.MidiTrack(track) for track in tracks]).save(path)
    return path


def musicxml(pitches=PIECE, transposition=0, repeat=False):
    def note(pitch):
        name = NAMES[pitch % 12]
        alter = {"": 0, "#": 1, "b": -1}[name[1:]]
        return (
            f"<note><pitch><step>{name[0]}</step><alter>{alter}</alter>"
            f"<octave>{pitch // 12 - 1}</octave></pitch><duration>1</duration></note>"
        )

    transpose = f"<transpose><diatonic>-1</diatonic><chromatic>{transposition}</chromatic></transpose>" * bool(
        transposition
    )
    bars = ["".join(note(pitch - transposition) for pitch in pitches[i : i + 4]) for i in range(0, len(pitches), 4)]
    bars[0] = (
        f"<attributes><divisions>1</divisions><time><beats>4</beats><beat-type>4</beat-type></time>{transpose}</attributes>"
        + bars[0]
    )
    bars[-1] += '<barline location="right"><repeat direction="backward"/></barline>' * repeat
    measures = "".join(f'<measure number="{i + 1}">{bar}</measure>' for i, bar in enumerate(bars))
    parts = '<part-list><score-part id="P1"><part-name>Clarinet</part-name></score-part></part-list>'
    return f'<?xml version="1.0"?><score-partwise version="3.1">{parts}<part id="P1">{measures}</part></score-partwise>'
