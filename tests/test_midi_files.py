import io

import mido
from mido import Message

from rtapp.midi.files import MidiTake


def written(messages, now_s=9.0):
    take = MidiTake()
    take.add(messages)
    events = [message for message in mido.MidiFile(file=io.BytesIO(take.to_bytes(now_s))) if not message.is_meta]
    return [(message.type, getattr(message, "pitch", None)) for message in events]


def test_a_bend_that_was_hearing_the_next_note_does_not_follow_its_note_on():
    assert written([
        Message("note_on", note=60, time=0.1),
        Message("pitchwheel", pitch=3000, time=1.002),
        Message("pitchwheel", pitch=4000, time=1.004),
        Message("pitchwheel", pitch=0, time=1.0),
        Message("note_on", note=62, time=1.0),
        Message("note_off", note=60, time=1.005),
        Message("note_off", note=62, time=2.0),
    ])[1:4] == [("pitchwheel", 4000), ("pitchwheel", 0), ("note_on", None)]  # fmt: skip


def test_a_bend_that_came_back_to_centre_after_a_notes_end_stays_there():
    messages = [
        Message("note_on", time=0.1),
        Message("pitchwheel", pitch=500, time=0.5),
        Message("pitchwheel", time=1.02),
    ]
    assert written([*messages, Message("note_off", time=1.0)])[-2:] == [("pitchwheel", 0), ("note_off", None)]


def test_a_take_saved_in_mid_note_ends_that_note():
    assert written([Message("note_on", time=0.1)]) == [("note_on", None), ("note_off", None), ("pitchwheel", 0)]
