"""The measures behind every accuracy and delay figure; docs/benchmarks.md defines them."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from mir_eval.transcription import match_notes

from bench.corpus import Clip
from dsp.grid import Float64Array, pitch_to_hz

System = Callable[[Clip], Float64Array]  # rows of onset, offset, pitch, and the time at which the note-on was sent
EARLIEST_S, LATEST_S, FILE_WINDOW_S, FRAME_S = 0.05, 0.15, 0.05, 0.01


class Figures(NamedTuple):
    live_f1: float
    median_ms: float
    p90_ms: float
    file_f1: float
    frame_f: float
    strays_per_minute: float
    cpu_percent: float


class Result(NamedTuple):
    figures: Figures
    delays: Float64Array  # rows of pitch and delay in seconds


def pairs(
    labelled: Float64Array, onsets: Float64Array, pitches: Float64Array, window_s: float
) -> list[tuple[int, int]]:
    if not len(labelled) or not len(onsets):
        return []
    # A shift keeps times positive, as mir_eval wants; offsets play no part.
    spans = [np.column_stack([times + 2, times + 3]) for times in (labelled[:, 0], onsets)]
    return list(
        match_notes(spans[0], pitch_to_hz(labelled[:, 2]), spans[1], pitch_to_hz(pitches), window_s, 50.01, None)
    )


def _roll(notes: Float64Array, seconds: float) -> np.ndarray:
    roll = np.zeros((128, int(seconds / FRAME_S)), bool)
    for onset, offset, pitch in notes[:, :3]:
        roll[round(pitch), round(onset / FRAME_S) : round(offset / FRAME_S)] = True
    return roll


def _pooled(system: System, clips: Sequence[Clip], lag_s: float) -> Result:
    delays, labelled, found, dated, cpu_s, frames = [], 0, 0, 0, 0.0, np.zeros(2)
    for clip in clips:
        started = time.process_time()
        notes = system(clip)
        cpu_s += time.process_time() - started
        sent = notes[:, 3] - lag_s - (LATEST_S - EARLIEST_S) / 2
        delays += [
            (notes[j, 2], notes[j, 3] - clip.notes[i, 0])
            for i, j in pairs(clip.notes, sent, notes[:, 2], (LATEST_S + EARLIEST_S) / 2)
        ]
        labelled, found, dated = (
            labelled + len(clip.notes),
            found + len(notes),
            dated + len(pairs(clip.notes, notes[:, 0], notes[:, 2], FILE_WINDOW_S)),
        )
        truth, heard = _roll(clip.notes, clip.seconds), _roll(notes, clip.seconds)
        frames += 2 * np.sum(truth & heard), truth.sum() + heard.sum()
    seconds, both, table = sum(clip.seconds for clip in clips), max(labelled + found, 1), np.reshape(delays, (-1, 2))
    median, p90 = 1000 * np.percentile(table[:, 1], [50, 90]) if delays else (np.nan, np.nan)
    strays = 60 * (found - len(delays)) / seconds
    return Result(
        Figures(
            2 * len(delays) / both,
            median,
            p90,
            2 * dated / both,
            frames[0] / max(frames[1], 1),
            strays,
            100 * cpu_s / seconds,
        ),
        table,
    )


def score(system: System, clips: Sequence[Clip], lag_ms: float = 0) -> dict[str, Result]:
    """By instrument. With a lag, the window of live F1 moves by that much."""
    instruments = dict.fromkeys(clip.instrument for clip in clips)
    return {
        name: _pooled(system, [clip for clip in clips if clip.instrument == name], lag_ms / 1000)
        for name in instruments
    }


def mean(results: dict[str, Result]) -> Figures:
    return Figures(*np.mean([result.figures for result in results.values()], axis=0))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n### {title}\n", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n", flush=True)


def live(figures: Figures) -> str:
    return f"{figures.live_f1:.3f} at {figures.median_ms:.0f} ms"
