"""Scores at sounding pitch, from MIDI (through mido) or MusicXML (through music21)."""

import contextlib
import io
import os
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np

from dsp.grid import Float64Array
from rtapp.errors import NotewireError, plain, quoted
from rtapp.rehearsal.beats import beats_in_bar

LARGEST_MIDI_BYTES, LARGEST_XML_BYTES = 4_000_000, 20_000_000
MOST_NOTES, MOST_QUARTERS = 50_000, 50_000
DRUMS = 9
EXPORT_AGAIN = "Export it again as MIDI or MusicXML."


class ScoreNote(NamedTuple):
    time_s: float
    length_s: float
    pitch: int
    bar: int


@dataclass(frozen=True)
class Score:
    name: str
    part_name: str
    notes: list[ScoreNote]  # in order of time
    beats_s: Float64Array
    beat_bars: list[int]
    beat_numbers: list[int]
    meter: str


class _Written(NamedTuple):
    """A score with its times in quarter notes."""

    parts: list[tuple[str, list[tuple[float, float, int]]]]  # name; start, end and pitch of each note
    tempi: list[tuple[float, float]]  # start, seconds a quarter
    bars: list[tuple[float, int, str]]  # start, number, meter; an upbeat starts before 0


class _TooLarge(Exception):
    pass


def _midi_parts(midi: mido.MidiFile) -> list[tuple[str, list[tuple[float, float, int]]]]:
    parts = []
    for track in midi.tracks:
        by_channel: dict[int, list[list]] = {}
        down: dict[tuple[int, int], list] = {}
        ticks = 0
        for message in track:
            ticks += message.time
            if message.type in ("note_on", "note_off") and message.channel != DRUMS:
                if ended := down.pop((message.channel, message.note), None):
                    ended[1] = ticks / midi.ticks_per_beat
                if message.type == "note_on" and message.velocity:
                    note = down[message.channel, message.note] = [
                        ticks / midi.ticks_per_beat,
                        ticks / midi.ticks_per_beat + 1,
                        message.note,
                    ]
                    by_channel.setdefault(message.channel, []).append(note)
        name = track.name.encode("latin1")  # the format names no encoding; most programs write UTF-8
        text = name.decode() if name.decode(errors="ignore").encode() == name else track.name
        parts += [
            (text.strip("\0 "), [(start, end, pitch) for start, end, pitch in by_channel[channel]])
            for channel in sorted(by_channel)
        ]
    return parts


def _read_midi(data: bytes) -> _Written:
    if len(data) > LARGEST_MIDI_BYTES:
        raise _TooLarge
    midi = mido.MidiFile(file=io.BytesIO(data), clip=True)
    if midi.ticks_per_beat <= 0:
        raise ValueError("times are in frames of film, and not in beats")
    parts, tempi, meters = _midi_parts(midi), [], {0.0: "4/4"}
    for track in midi.tracks:
        for ticks, message in zip(np.cumsum([message.time for message in track]).tolist(), track, strict=True):
            if message.type == "set_tempo" and message.tempo:
                tempi.append((ticks / midi.ticks_per_beat, message.tempo / 1e6))
            elif message.type == "time_signature" and message.numerator and message.denominator <= 32:
                meters[ticks / midi.ticks_per_beat] = f"{message.numerator}/{message.denominator}"
    last = max((end for _, notes in parts for _, end, _ in notes), default=0)
    if last > MOST_QUARTERS:
        raise _TooLarge
    bars: list[tuple[float, int, str]] = []
    changes = sorted(change for change in meters.items() if change[0] <= last)
    for (start, meter), end in zip(changes, [at for at, _ in changes[1:]] + [last], strict=True):
        count, unit = map(int, meter.split("/"))
        bars += [(float(at), len(bars) + i + 1, meter) for i, at in enumerate(np.arange(start, end, 4 * count / unit))]
    return _Written(parts, tempi, bars)


def _unzipped(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [
            name
            for name in archive.namelist()
            if name.lower().endswith((".xml", ".musicxml")) and not name.startswith(("META-INF", "__MACOSX"))
        ]
        with archive.open(names[0]) as file:
            return file.read(LARGEST_XML_BYTES + 1)


def _read_musicxml(data: bytes) -> _Written:
    if len(data) > LARGEST_XML_BYTES:
        raise _TooLarge
    if re.search(rb"<!ENTITY", data.replace(b"\0", b"")):
        raise ValueError("it defines XML entities")
    from xml.etree import ElementTree

    from music21.musicxml import xmlToM21  # slow to import, and most runs have no score

    root = ElementTree.fromstring(data if data[:2] in (b"\xff\xfe", b"\xfe\xff") else data.lstrip())
    if root.tag != "score-partwise":
        raise ValueError("it is not partwise MusicXML")
    if len(root.findall(".//note")) > 2 * MOST_NOTES:
        raise _TooLarge
    importer = xmlToM21.MusicXMLImporter()
    importer.xmlRootToScore(root, importer.stream)
    score = importer.stream.toSoundingPitch()
    staves, parts = list(score.parts), dict[object, tuple[str, list[tuple[float, float, int]]]]()
    for i, staff in enumerate(staves):
        if staff.recurse().getElementsByClass("Repeat") and all(
            int(mark.get("times", 2)) <= 16 for mark in root.iter("repeat")
        ):
            with contextlib.suppress(Exception):  # repeat signs that do not pair up are left out
                staves[i] = staff.expandRepeats()
        # A piano's two staves are one part.
        _, notes = parts.setdefault(
            str(staff.id).split("-Staff")[0] if "-Staff" in str(staff.id) else i, (staff.partName or "", [])
        )
        for element in staves[i].stripTies().flatten().notes:
            if element.quarterLength and "Harmony" not in element.classes:
                notes += [
                    (float(element.offset), float(element.offset + element.quarterLength), pitch.midi)
                    for pitch in element.pitches
                ]
    if max((end for _, notes in parts.values() for _, end, _ in notes), default=0) > MOST_QUARTERS:
        raise _TooLarge
    marks = [mark for staff in staves for mark in staff.flatten().getElementsByClass("MetronomeMark")]
    tempi = [
        (float(mark.getOffsetBySite(mark.activeSite)), 60 / bpm) for mark in marks if (bpm := mark.getQuarterBPM())
    ]
    bars, meter = [], "4/4"
    for measure in staves[0].getElementsByClass("Measure") if staves else ():
        meter = (
            f"{measure.timeSignature.numerator}/{measure.timeSignature.denominator}" if measure.timeSignature else meter
        )
        bars.append((float(measure.offset - measure.paddingLeft), measure.number, meter))
    return _Written([part for part in parts.values() if part[1]], tempi, bars)


def _read(path: Path) -> _Written:
    name = plain(path)
    if not os.path.isfile(path):
        raise NotewireError(f"there is no score file {name}. Check the path.")
    with path.open("rb") as file:
        data = file.read(LARGEST_XML_BYTES + 1)
    if not data.strip():
        raise NotewireError(f"the score {name} is empty. {EXPORT_AGAIN}")
    try:
        with warnings.catch_warnings(action="ignore"):
            if len(data) > LARGEST_XML_BYTES:
                raise _TooLarge
            written = (
                _read_midi(data)
                if data.startswith(b"MThd")
                else _read_musicxml(_unzipped(data) if data.startswith(b"PK") else data)
            )
        if sum(len(notes) for _, notes in written.parts) > MOST_NOTES:
            raise _TooLarge
    except _TooLarge:
        limits = (
            f"{MOST_NOTES} notes or beats, {LARGEST_MIDI_BYTES // 10**6} "
            f"MB of MIDI or {LARGEST_XML_BYTES // 10**6} MB of MusicXML"
        )
        raise NotewireError(
            f"the score {name} is too large (the limits are {limits}). Export one movement or one part."
        ) from None
    except Exception as error:  # both libraries raise all kinds on a damaged file
        raise NotewireError(
            f"the score {name} is damaged or is not a score ({quoted(str(error) or 'it ends early')}). {EXPORT_AGAIN}"
        ) from None
    if not written.parts:
        raise NotewireError(f"the score {name} is empty: it has no pitched notes. {EXPORT_AGAIN}")
    return written


def read_score(path: Path, part: int | None, poly: bool) -> Score:
    """`part` counts the parts that have notes, from 1. Without it, chords are compared with all of them."""
    written = _read(path)
    names = [name or f"part {i + 1}" for i, (name, _) in enumerate(written.parts)]
    if (part or 1) > len(names) or (part is None and len(names) > 1 and not poly):
        listed = ", ".join(f"{i + 1} {quoted(name)}" for i, name in enumerate(names[:16]))
        problem = f"has no part {part}" if part else "has several parts"
        raise NotewireError(
            f"the score {plain(path)} {problem}. Choose one with --part ({listed}), or take them all with --poly."
        )
    chosen = sorted(note for _, notes in (written.parts[part - 1 : part] if part else written.parts) for note in notes)
    tempi = sorted(({0.0: 0.5} | dict(written.tempi)).items())
    knots = np.array([start for start, _ in tempi] + [tempi[-1][0] + 2 * MOST_QUARTERS])
    seconds = np.concatenate([[0], np.cumsum(np.diff(knots) * [pace for _, pace in tempi])])
    beats, bars = [], written.bars or [(0.0, 1, "4/4")]
    for (start, bar, meter), end in zip(bars, [start for start, _, _ in bars[1:]] + [np.inf], strict=True):
        count, (numerator, unit) = beats_in_bar(meter)[0], map(int, meter.split("/"))
        beats += [
            (at, bar, i + 1) for i in range(count) if 0 <= (at := start + i * 4 * numerator / unit / count) < end - 1e-6
        ]
    starts, ends, pitches = np.array(chosen).T
    in_bar = np.maximum(np.searchsorted([start for start, _, _ in bars], starts + 0.05, "right") - 1, 0)
    times, lengths = (
        np.interp(starts, knots, seconds),
        np.interp(ends, knots, seconds) - np.interp(starts, knots, seconds),
    )
    return Score(
        name=path.name,
        part_name=names[(part or 1) - 1] if part or len(names) == 1 else "all parts",
        notes=[
            ScoreNote(float(t), float(length), int(pitch), bars[i][1])
            for t, length, pitch, i in zip(times, lengths, pitches, in_bar, strict=True)
        ],
        beats_s=np.interp([at for at, _, _ in beats], knots, seconds),
        beat_bars=[bar for _, bar, _ in beats],
        beat_numbers=[number for _, _, number in beats],
        meter=bars[in_bar[0]][2],
    )
