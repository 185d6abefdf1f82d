"""The commands that end in a file: `transcribe`, `review` and `calibrate`."""

import os
import time
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from mido import Message

from dsp.grid import Float32Array
from rtapp import calibration
from rtapp.cli.console import mention_compiling, warn, with_progress
from rtapp.cli.options import chosen_preset
from rtapp.errors import NotewireError, plain
from rtapp.files.saving import check_output, save, unused_name
from rtapp.files.sound import SoundReader
from rtapp.live.ring import Ring
from rtapp.live.sources import open_source
from rtapp.midi.files import MidiTake, NoteList
from rtapp.presets.keys import Preset
from rtapp.presets.reading import built_in_names, find_preset
from rtapp.rehearsal.beats import track_beats
from rtapp.rehearsal.page import as_html, encoding
from rtapp.rehearsal.review import Request, as_json, review_take
from rtapp.rehearsal.score import Score, read_score
from rtapp.rehearsal.tempo_map import tempo_map
from rtapp.transcriber import Transcriber

REPORT_ENDINGS = (".html", ".json")
LONGEST_CALIBRATION_S = 300
PROMPTS = (
    ("Stay silent", 3),
    ("Play a few of your lowest notes", 5),
    ("Play a few of your highest notes", 5),
    ("Play a phrase as softly as you ever do", 6),
    ("Play a phrase as loudly as you ever do", 6),
)


def transcribe(arguments: Namespace) -> None:
    preset = chosen_preset(arguments)
    reader = SoundReader(arguments.audio, preset.input_channel)
    output = arguments.output or unused_name(arguments.audio.with_suffix(".mid"))
    check_output(output, (".mid", ".midi") if arguments.quantize else (".mid", ".midi", ".csv"), [arguments.audio])
    mention_compiling(preset, arguments.poly)
    transcriber = Transcriber(preset, reader.rate_hz, arguments.lag_ms, arguments.poly)
    notes, midi, kept = NoteList(), MidiTake(), list[Message]()
    for messages in transcriber._stream(with_progress(reader)):
        notes.add(messages)
        (kept.extend if arguments.quantize else midi.add)(messages)
    if arguments.quantize:
        beats = track_beats(notes.notes, arguments.tempo, arguments.meter or "4/4")
        if len(beats) > 1:
            midi = MidiTake(*tempo_map(beats, arguments.meter or "4/4"))
        else:
            warn("warning: there are too few notes to find a beat, so the file keeps 120 beats a minute.")
        midi.add(kept)
    save(output, notes.to_csv() if output.suffix.lower() == ".csv" else midi.to_bytes(0.0))
    if not notes.notes:
        warn("warning: no notes were heard. Check the recording, --preset and --input-channel.")
    print(f"{len(notes.notes)} notes written to {plain(output)}")


def chosen_score(arguments: Namespace) -> Score | None:
    if arguments.part and not arguments.score:
        raise NotewireError("--part chooses a part of a score. Give the score too, with --score.")
    return read_score(arguments.score, arguments.part, arguments.poly) if arguments.score else None


def write_report(arguments: Namespace, preset: Preset, reader: SoundReader, score: Score | None, output: Path) -> None:
    request = Request(preset, arguments.poly, score, arguments.tempo, arguments.meter, arguments.temperament)
    with nullcontext() if output.suffix.lower() == ".json" else encoding(reader) as mp3:
        report = review_take(request, reader.path.name, reader.rate_hz, with_progress(reader))
        text = as_html(report, mp3.result()) if mp3 else as_json(report)
    save(output, text.encode(errors="replace"))
    print(*(f"- {plain(advice.text)}" for advice in report.advice), f"Report written to {plain(output)}", sep="\n")


def review(arguments: Namespace) -> None:
    preset = chosen_preset(arguments)
    reader = SoundReader(arguments.audio, preset.input_channel)
    check_output(arguments.output, REPORT_ENDINGS, [arguments.audio, arguments.score])
    score = chosen_score(arguments)
    mention_compiling(preset, arguments.poly)
    write_report(arguments, preset, reader, score, arguments.output)


def _ask_to_play(preset: Preset) -> tuple[Float32Array, int]:
    source, ring, parts, read = open_source(preset.input, preset.input_channel), Ring(), [], 0
    source.start(ring)
    try:
        for step, (prompt, seconds) in enumerate(PROMPTS, 1):
            print(f"{step}/{len(PROMPTS)}  {prompt} ({seconds} s)", flush=True)
            for _ in range(seconds):
                time.sleep(0 if source.finished else 1)
                written = ring.written
                parts.append(ring.read(read, written).copy())
                read = written
    finally:
        source.stop()
    return np.concatenate(parts), source.rate_hz


def calibrate(arguments: Namespace) -> None:
    preset, output, base = chosen_preset(arguments), arguments.output, find_preset(arguments.preset)
    check_output(output, (".yaml", ".yml"), [arguments.audio, base])
    reader = SoundReader(arguments.audio, preset.input_channel) if arguments.audio else None
    mention_compiling(preset, arguments.poly)
    if reader:
        blocks = []
        for block in with_progress(reader):
            blocks.append(block)
            if len(blocks) * len(block) > LONGEST_CALIBRATION_S * reader.rate_hz:
                warn(f"learning from the first {LONGEST_CALIBRATION_S // 60} minutes, which is plenty.")
                break
        sound, rate_hz = np.concatenate(blocks), reader.rate_hz
    else:
        sound, rate_hz = _ask_to_play(preset)
    keys = calibration.calibrate(preset, sound, rate_hz, arguments.poly)
    keys |= {"evidence": preset.evidence} if "evidence" in arguments else {}
    name = arguments.preset.strip().lower()
    text = calibration.preset_text(
        name if name in built_in_names() else os.path.join(".", os.path.relpath(base, output.parent)), keys
    )
    if output.exists():  # it may hold keys that were set by hand
        backup = unused_name(output.with_name(output.name + ".bak"))
        save(backup, output.read_bytes())
        warn(f"the earlier {output} is kept as {backup}.")
    save(output, text.encode())
    print(text, f"Written to {plain(output)}. Use it with --preset.", sep="\n")
