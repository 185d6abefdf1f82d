"""Chords, with both kinds of evidence, beside Basic Pitch; and what calibration gains."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import resample_poly

from bench.corpus import Clip, clips
from bench.measures import live, mean, score, table
from bench.systems import basic_pitch, notewire
from rtapp.calibration import calibrate
from rtapp.presets.reading import load_preset

DETUNING = (57, 58)  # playing a clip this much faster makes it 30 cents sharp
LEAD_S = 3.0


def chords(corpus: Path | None, pictures: Path) -> None:
    music, peer = clips(corpus, "chords"), basic_pitch()
    now, later = (
        {
            evidence: score(notewire(lag_ms, True, evidence=evidence), music, lag_ms)
            for evidence in ("fitted", "harmonic")
        }
        for lag_ms in (0, 250)
    )
    offline = {"Basic Pitch, offline": score(peer, music)} if peer else {}
    rows = [
        (
            name,
            *(live(one[name].figures) for one in now.values()),
            *(
                f"{one[name].figures.file_f1:.3f} ({one[name].figures.frame_f:.2f})"
                for one in (later | offline).values()
            ),
        )
        for name in now["fitted"]
    ]
    table(
        "Chords: live F1 with no lag; file F1 (frame F-measure)",
        ["", "`fitted`, live", "`harmonic`, live", "`fitted`, lag 250", "`harmonic`, lag 250", *offline],
        rows,
    )
    single = score(notewire(0, True), clips(corpus, "spliced"))
    table(
        "Single notes with `--poly`",
        [*single, "mean"],
        [[*(live(result.figures) for result in single.values()), live(mean(single))]],
    )


def _badly_set_up(clip: Clip) -> Clip:
    """Sharp, 30 dB quieter, with noise 20 dB under the music, after a silence."""
    sound = np.concatenate([np.zeros(round(LEAD_S * clip.rate_hz)), resample_poly(clip.sound, *DETUNING)]) * 10 ** (
        -30 / 20
    )
    sound += 0.1 * sound.std() * np.random.default_rng(0).standard_normal(len(sound))
    notes = clip.notes.copy()
    notes[:, :2] = notes[:, :2] * DETUNING[0] / DETUNING[1] + LEAD_S
    notes[:, 2] = notes[:, 2].round()  # the player still means the same keys
    return clip._replace(sound=sound.astype(np.float32), notes=notes)


def calibration(corpus: Path | None, pictures: Path) -> None:
    """Calibrates on half of an instrument's clips, and measures on the others."""
    cases = [
        ("spliced", "guitar", False),
        ("spliced", "bass", False),
        ("played", "clarinet", False),
        ("played", "violin", False),
        ("chords", "guitar", True),
        ("chords", "piano", True),
    ]
    rows = []
    for folder, instrument, poly in cases:
        own = [clip if poly else _badly_set_up(clip) for clip in clips(corpus, folder) if clip.instrument == instrument]
        if own:
            base: dict[str, Any] = {"evidence": "harmonic"} if poly else {}
            keys = calibrate(
                replace(load_preset(instrument), **base),
                np.concatenate([clip.sound for clip in own[1::2] or own]),
                own[0].rate_hz,
                poly,
            )
            before, after = (mean(score(notewire(0, poly, **(base | learned)), own[::2])) for learned in ({}, keys))
            rows.append(
                (
                    f"{folder} {instrument}{', `harmonic`, as recorded' * poly}",
                    live(before),
                    live(after),
                    f"{keys['a4']:g} Hz",
                )
            )
    table("Calibration, on quiet, noisy, detuned recordings", ["", "built-in preset", "calibrated", "A4 learned"], rows)
