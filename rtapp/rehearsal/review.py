"""Everything that can be said about a take, and its JSON form."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from dsp.grid import Float32Array
from rtapp.errors import NotewireError, quoted
from rtapp.presets.keys import Preset
from rtapp.rehearsal.advice import Advice, BarTempo, advise, bar_tempi
from rtapp.rehearsal.beats import Beat, track_beats
from rtapp.rehearsal.key import KeySpan, find_keys
from rtapp.rehearsal.listener import Listener
from rtapp.rehearsal.score import Score
from rtapp.rehearsal.tuning import TEMPERAMENTS, common_offset, nearest_temperament
from rtapp.rehearsal.verdicts import Judged, compare

FORMAT_VERSION = 1
LAG_MS = 250


@dataclass(frozen=True)
class Request:
    preset: Preset
    poly: bool = False
    score: Score | None = None
    tempo_bpm: float | None = None
    meter: str | None = None
    temperament: str = "equal"


@dataclass(frozen=True)
class Report:
    request: Request
    take_name: str
    duration_s: float
    judged: list[Judged]
    beats: list[Beat]
    tempi: list[BarTempo]
    key: str
    keys: list[KeySpan]
    played_a4_hz: float
    temperament: str | None
    transposition: int
    advice: list[Advice]


def review_take(request: Request, name: str, rate_hz: int, blocks: Iterable[Float32Array]) -> Report:
    listener = Listener(request.preset, rate_hz, LAG_MS, request.poly)
    notes = listener.hear(blocks)
    if not notes:
        raise NotewireError(
            f"the take {quoted(name)} is silent: no notes were heard. "
            "Check the recording, --preset and --input-channel."
        )
    played_a4_hz, temperament = request.preset.a4 * 2 ** (common_offset(notes) / 1200), nearest_temperament(notes)
    for note in notes:
        if note.cents is not None:
            note.cents -= float(TEMPERAMENTS[request.temperament][note.pitch % 12])
    if request.score:
        comparison = compare(request.score, notes, listener.attack_chance, request.poly)
        judged, beats, bars, transposition = (
            comparison.judged,
            comparison.beats,
            comparison.beat_bars,
            comparison.transposition,
        )
    else:
        judged, beats, transposition = (
            [Judged(note) for note in notes],
            track_beats(notes, request.tempo_bpm, request.meter or "4/4"),
            0,
        )
        bars = list(accumulate(int(beat.number == 1) for beat in beats))
    times = np.array([beat.time_s for beat in beats])
    for one in judged:
        if one.bar is None and beats:
            one.bar = bars[max(int(np.searchsorted(times, one.note.onset_s + 0.05)) - 1, 0)]
    tempi, (key, keys) = bar_tempi(beats, bars), find_keys(notes)
    advice = advise(judged, tempi, request.preset.a4)
    return Report(
        request,
        name,
        listener.duration_s,
        judged,
        beats,
        tempi,
        key,
        keys,
        played_a4_hz,
        temperament,
        transposition,
        advice,
    )


def _note_entry(one: Judged) -> dict[str, Any]:
    note = one.note
    cents = None if note.cents is None else round(note.cents, 1)
    entry: dict[str, Any] = {
        "onset_s": round(note.onset_s, 3),
        "offset_s": round(note.offset_s, 3),
        "midi_pitch": note.pitch,
        "cents": cents,
    }
    if one.verdict:
        written = one.written
        entry |= {
            "verdict": one.verdict,
            "score_s": written and round(written.time_s, 4),
            "score_pitch": written and written.pitch,
            "bar": one.bar,
        }
    return entry


def as_json(report: Report) -> str:
    document = {
        "version": FORMAT_VERSION,
        "a4_hz": report.request.preset.a4,
        "played_a4_hz": round(report.played_a4_hz, 2),
        "key": report.key,
        "keys": [{"start_s": round(span.start_s, 3), "key": span.key} for span in report.keys],
        "temperament": report.temperament,
        "advice": [advice.text for advice in report.advice],
        "beats_s": [round(beat.time_s, 3) for beat in report.beats],
        "notes": [_note_entry(one) for one in report.judged],
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"
