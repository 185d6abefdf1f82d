"""The live path through the JACK rig: what it adds to the delay, and a soak."""

import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from bench.corpus import Clip, clips
from bench.cost import resident_mb
from bench.measures import pairs, table
from bench.rig import RATE_HZ, Rig, why_missing
from bench.systems import notewire

PERIOD, SOAK_PERIOD, SOAK_S = 128, 256, 20 * 60


def _guitar(corpus: Path | None, folder: str) -> Clip:
    clip = [clip for clip in clips(corpus, folder) if clip.instrument == "guitar"][-1]
    return clip._replace(sound=resample_poly(clip.sound, RATE_HZ, clip.rate_hz), rate_hz=RATE_HZ)


def _dropouts(errors: str) -> int:
    return max((int(count) for count in re.findall(r"after (\d+) dropout", errors)), default=0)


def through_jack(corpus: Path | None, pictures: Path) -> None:
    if reason := why_missing():
        print(f"\nNot measured through JACK: {reason}")
        return
    cases = [
        ("plain lines", 0, False, False),
        ("monitor on", 0, False, True),
        ("monitor on, `--lag-ms 100`", 100, False, True),
        ("monitor on, `--poly`", 0, True, True),
    ]
    rows = []
    for title, lag_ms, poly, terminal in cases:
        clip = _guitar(corpus, "chords" if poly else "spliced")
        offline = notewire(lag_ms, poly)(clip)
        with Rig(PERIOD) as rig:
            started = time.monotonic()
            run = rig.live("--preset", "guitar", "--lag-ms", str(lag_ms), *["--poly"] * poly, terminal=terminal)
            ready_s = time.monotonic() - started
            rig.play(clip.sound)
            run.end()
        sent, keys = np.array([(message.time, message.note) for message in rig.heard if message.type == "note_on"]).T
        same = pairs(offline[:, [3, 3, 2]], sent, keys, 0.05)
        added = np.percentile([(sent[j] - offline[i, 3]) * RATE_HZ / PERIOD for i, j in same], [50, 90])
        delays = np.percentile(
            [1000 * (sent[j] - clip.notes[i, 0]) for i, j in pairs(clip.notes, sent - 0.05 - lag_ms / 1000, keys, 0.1)],
            [50, 90],
        )
        rows.append(
            (
                title,
                f"{len(same)} of {len(offline)}, {len(sent) - len(same)} others",
                "{:.0f}, {:.0f} ms".format(*delays),
                "{:.1f}, {:.1f}".format(*added),
                f"{_dropouts(run.err)} ({rig.xruns})",
                f"{ready_s:.1f} s",
            )
        )
    header = [
        "",
        "notes as from the file",
        "sound in to MIDI out: median, 90th",
        "periods added: median, 90th",
        "dropouts (server xruns)",
        "listening after",
    ]
    table(f"Through JACK, at {PERIOD} frames a period", header, rows)


def soak(corpus: Path | None, pictures: Path) -> None:
    clip, sizes, stuck, notes = _guitar(corpus, "spliced"), [], 0, 0
    with Rig(SOAK_PERIOD) as rig, subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            run, started = rig.live("--preset", "guitar", terminal=True), time.monotonic()
            while time.monotonic() - started < SOAK_S:
                rig.play(np.concatenate([clip.sound, np.zeros(RATE_HZ // 2, np.float32)]))
                stuck, notes = (
                    stuck + len(rig.sounding()),
                    notes + sum(message.type == "note_on" for message in rig.heard),
                )
                rig.heard.clear()
                sizes.append(resident_mb(run.process.pid))
            run.end()
        finally:
            busy.kill()
    row = (
        notes,
        len(sizes) * len(clip.notes),
        stuck,
        f"{sizes[-1] / sizes[1]:.3f} ({sizes[1]:.0f} MB)",
        f"{_dropouts(run.err)} ({rig.xruns})",
    )
    table(
        f"A soak of {SOAK_S // 60} minutes, at {SOAK_PERIOD} frames a period, with a core busy",
        ["notes sent", "played", "stuck", "memory: end over first minute", "dropouts (server xruns)"],
        [row],
    )
