"""From a preset, in a musician's terms, to the engine's settings and fitted numbers."""

import json
from dataclasses import fields
from functools import cache
from pathlib import Path

import numpy as np

from dsp.engine import EngineSettings
from dsp.fitted_evidence import Weighing
from dsp.grid import HOP_S, Float32Array
from dsp.mode_filter import Phrasing
from dsp.note_logic import LogicSettings
from dsp.plca import ANCHORS, PARTIALS
from rtapp.presets.keys import Preset

FITTED = Path(__file__).parent.parent / "fitted"


@cache
def _arrays(name: str) -> dict[str, Float32Array]:
    with np.load(FITTED / f"{name}.npz") as file:
        return {key: file[key].astype(np.float32) for key in file}


@cache
def _phrasings() -> dict[str, dict[str, float]]:
    return dict(json.loads((FITTED / "phrasing.json").read_text()))


def fitted_numbers(settings: EngineSettings) -> dict[str, Float32Array]:
    return _arrays(("chords" if settings.chords else "melody") if settings.fitted else "templates")


def bends(preset: Preset, poly: bool) -> bool:
    """Bend moves a whole channel, so chords have it only with a channel for each note."""
    return preset.bend and (preset.mpe or not poly)


def engine_settings(preset: Preset, rate_hz: int, lag_ms: float, poly: bool) -> EngineSettings:
    own = {key.name: value for key in fields(Phrasing) if (value := getattr(preset, key.name)) is not None}
    return EngineSettings(
        rate_hz=rate_hz,
        lowest_note=preset.lowest,
        highest_note=preset.highest,
        weighing=Weighing(0.5, 0.5, 1e-3),
        logic=LogicSettings(bend_range=preset.bend_range * bends(preset, poly), floor_db=preset.floor_db),
        a4_hz=preset.a4,
        family=preset.family,
        fitted=preset.evidence == "fitted",
        chords=poly,
        lag_hops=int(lag_ms / 1000 / HOP_S + 1e-6),
        phrasing=Phrasing(**(_phrasings().get(preset.family, {}) | own)),
        partials_db=np.reshape(preset.partials_db or np.zeros(len(ANCHORS) * PARTIALS), (len(ANCHORS), PARTIALS)),
        tell_pitch=bends(preset, poly),
        tell_tone=preset.loudness != "off" or preset.brightness or preset.mpe,
    )
