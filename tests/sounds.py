"""Generated sound whose notes are known, and short ways to hear it."""

import numpy as np

from rtapp import Transcriber
from rtapp.demo import plucked
from rtapp.midi.files import NoteList

RATE = 48000
PHRASE = [52, 55, 57, 57, 64, 62, 59, 45]


def hz(pitch):
    return 440 * 2 ** ((np.asarray(pitch, float) - 69) / 12)


def times(seconds, rate=RATE):
    return np.arange(round(seconds * rate)) / rate


def silence(seconds, rate=RATE):
    return np.zeros(round(seconds * rate), np.float32)


def tone(pitch, seconds, rate=RATE, partials=(1, 0.5, 0.33, 0.25, 0.2, 0.15), level=0.15, fade=0.005):
    """`pitch` and each partial's amplitude may be a curve."""
    t = times(seconds, rate)
    frequency = hz(pitch) * np.ones(len(t))
    phase = 2 * np.pi * np.cumsum(frequency) / rate
    sound = sum(a * np.sin((h + 1) * phase) for h, a in enumerate(partials) if (h + 1) * frequency.max() < 0.45 * rate)
    return (level * sound * np.minimum(1, np.minimum(t, seconds - t) / fade)).astype(np.float32)


def padded(*parts, rate=RATE):
    return np.concatenate([silence(0.3, rate), *parts, silence(0.3, rate)]).astype(np.float32)


def melody(pitches=PHRASE, step=0.3, rate=RATE, level=0.2):
    """Plucked notes, the first at 0.3 s."""
    return padded(*(level * plucked(pitch, step, rate) for pitch in pitches), rate=rate)


def mix(notes, rate=RATE, level=0.12):
    """Plucked notes from (onset, length, pitch) or (onset, length, pitch, gain)."""
    sound = silence(max(note[0] + note[1] for note in notes) + 0.4, rate)
    for onset, length, pitch, *gain in notes:
        part, start = plucked(pitch, length, rate), round(onset * rate)
        sound[start : start + len(part)] += level * np.prod(gain) * part
    return sound


def hear(sound, preset="auto", rate=RATE, block=4096, **options):
    transcriber = Transcriber(preset, sample_rate=rate, **options)
    messages = [
        message for at in range(0, len(sound), block) for message in transcriber.process(sound[at : at + block])
    ]
    return messages + transcriber.flush()


def of_type(messages, kind):
    return [message for message in messages if message.type == kind]


def pitches(messages):
    return [message.note for message in of_type(messages, "note_on")]


def notes_of(messages):
    notes = NoteList()
    notes.add(messages)
    return notes.notes


def assert_all_released(messages):
    down, bends = set(), {}
    for message in messages:
        if message.type == "note_on":
            assert (message.channel, message.note) not in down
            assert 1 <= message.velocity <= 127
            down.add((message.channel, message.note))
        elif message.type == "note_off":
            down.remove((message.channel, message.note))
        elif message.type == "pitchwheel":
            bends[message.channel] = message.pitch
    assert not down
    assert not any(bends.values())
