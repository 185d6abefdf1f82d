"""Messages as a standard MIDI file, as notes, or as CSV."""

import struct
from collections.abc import Callable, Iterable

from mido import Message, MetaMessage
from mido.midifiles.meta import encode_variable_int

from rtapp.music import Note

TICKS_PER_BEAT = 960
TICKS_PER_S = 2 * TICKS_PER_BEAT  # at the default of 120 beats a minute
SETTLED_AFTER_S = 2.0  # no message is dated back further than this behind another
NOTE_TYPES = ("note_on", "note_off")


def _unquantised(seconds: float) -> int:
    return round(seconds * TICKS_PER_S)


class MidiTake:
    """A MIDI file that grows. Only the last seconds are kept as objects, so an hour takes a megabyte or two."""

    def __init__(
        self, tick_at: Callable[[float], int] = _unquantised, conductor: Iterable[tuple[int, MetaMessage]] = ()
    ) -> None:
        self._tick_at, self._conductor = tick_at, list(conductor) or [(0, MetaMessage("set_tempo", tempo=500000))]
        self._settled, self._settled_tick = bytearray(), 0
        self._pending: list[Message] = []
        self._latest_s = 0.0
        self._sounding: set[tuple[int, int]] = set()

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if message.type in NOTE_TYPES:
                (self._sounding.add if message.type == "note_on" else self._sounding.discard)(
                    (message.channel, message.note)
                )
            if message.time < self._latest_s and message.type in (*NOTE_TYPES, "pitchwheel"):
                self._take_back(message)
            self._latest_s = max(self._latest_s, message.time)
            self._pending.append(message)
            if len(self._pending) % 64 == 0:
                self._pending.sort(key=lambda old: old.time)
                count = sum(old.time < message.time - SETTLED_AFTER_S for old in self._pending)
                data, self._settled_tick = self._encode(self._pending[:count])
                self._settled += data
                del self._pending[:count]

    def _take_back(self, dated_back: Message) -> None:
        """Controllers sent after a note really ended were hearing the next one: only their last values stay."""
        kept, last = [], {}
        for old in self._pending:
            if old.time <= dated_back.time or old.channel != dated_back.channel or old.type in NOTE_TYPES:
                kept.append(old)
            else:
                last[old.type, getattr(old, "control", None)] = old.copy(time=dated_back.time)
        self._pending = kept + list(last.values())

    def _encode(self, messages: list[Message]) -> tuple[bytes, int]:
        return _track_events(((self._tick_at(message.time), message) for message in messages), self._settled_tick)

    def to_bytes(self, now_s: float) -> bytes:
        """The file so far; notes that still sound end at `now_s`."""
        ends = [Message("note_off", channel=channel, note=note, time=now_s) for channel, note in sorted(self._sounding)]
        ends += [
            Message("pitchwheel", channel=channel, time=now_s) for channel in {channel for channel, _ in self._sounding}
        ]
        notes = self._settled + self._encode(sorted(self._pending, key=lambda message: message.time) + ends)[0]
        tracks = (_track_events(self._conductor, 0)[0], bytes(notes))
        header = b"MThd" + struct.pack(">IHHH", 6, 1, len(tracks), TICKS_PER_BEAT)
        return header + b"".join(
            b"MTrk" + struct.pack(">I", len(track) + 4) + track + b"\0\xff\x2f\0" for track in tracks
        )


def _track_events(events: Iterable[tuple[int, Message | MetaMessage]], last_tick: int) -> tuple[bytes, int]:
    data = bytearray()
    for tick, message in events:
        data += bytes(encode_variable_int(max(tick - last_tick, 0)) + message.bytes())
        last_tick = max(tick, last_tick)
    return bytes(data), last_tick


class NoteList:
    """Pairs note-ons with their note-offs."""

    def __init__(self) -> None:
        self.notes: list[Note] = []
        self._sounding: dict[tuple[int, int], Note] = {}

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if message.type == "note_on":
                self.notes.append(Note(message.time, message.time, message.note, message.velocity))
                self._sounding[message.channel, message.note] = self.notes[-1]
            elif message.type == "note_off" and (note := self._sounding.pop((message.channel, message.note), None)):
                note.offset_s = message.time

    def to_csv(self) -> bytes:
        ordered = sorted(self.notes, key=lambda note: note.onset_s)
        rows = [f"{note.onset_s:.4f},{note.offset_s:.4f},{note.pitch},{note.velocity}\n" for note in ordered]
        return "".join(["onset_s,offset_s,midi_pitch,velocity\n", *rows]).encode()
