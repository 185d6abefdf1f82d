"""What happens between the instrument and the converter: tone, room, handling, noise, hum, level and clipping."""

import numpy as np
from scipy.signal import butter, fftconvolve, lfilter, sosfilt

from dsp.grid import RATE_HZ, Float32Array, Float64Array
from fitting.players import Random, spread
from fitting.take import TAKE_S, Take


def _tone_controls(rng: Random, lowest_hz: float) -> Float64Array:
    sections = []
    for _ in range(4):
        w, gain = 2 * np.pi * spread(rng, 70, 6000) / RATE_HZ, 10 ** (rng.normal(0, 5) / 40)
        width = np.sin(w) / (2 * spread(rng, 0.5, 4))
        section = np.array(
            [1 + width * gain, -2 * np.cos(w), 1 - width * gain, 1 + width / gain, -2 * np.cos(w), 1 - width / gain]
        )
        sections.append(section / section[3])
    if rng.random() < 0.35:
        sections += list(butter(int(rng.integers(1, 3)), spread(rng, 40, 260), "high", fs=RATE_HZ, output="sos"))
    if rng.random() < 0.35:
        sections += list(
            butter(
                int(rng.integers(1, 5)), spread(rng, min(max(900, 6 * lowest_hz), 6000), 7500), fs=RATE_HZ, output="sos"
            )
        )
    return np.array(sections)


def _room(rng: Random, decay_s: float, direct_db: float) -> Float32Array:
    t = np.arange(int(decay_s * RATE_HZ) + 8) / RATE_HZ
    noise = rng.standard_normal(len(t))
    low = lfilter([0.3], [1, -0.7], noise)
    tail = (low + (noise - low) * np.exp(-t / decay_s * rng.uniform(0, 7))) * np.exp(-6.9 * t / decay_s)
    tail *= (t > rng.uniform(0, 0.03) * decay_s) * (1 + 6 * (rng.random(len(t)) < 0.01) * (t < 0.04) * rng.random())
    tail *= 10 ** (-direct_db / 20) / np.sqrt(np.sum(tail**2))
    tail[0] = 1
    return np.asarray(tail, np.float32)


def _handling(rng: Random, take: Take, noises: list[Float32Array], level: float) -> None:
    for _ in range(rng.poisson(3)):
        if noises and rng.random() < 0.6:
            source = noises[rng.integers(len(noises))]
            at = rng.uniform(0, len(source) - 1) + np.arange(int(spread(rng, 0.1, 1) * RATE_HZ)) * spread(rng, 0.7, 1.4)
            noise = (
                np.interp(at, np.arange(len(source)), source, right=0)
                / np.abs(source).max()
                * np.hanning(len(at)) ** 0.3
            )
        else:
            count, pole = int(spread(rng, 0.003, 0.25) * RATE_HZ), 1 - spread(rng, 0.01, 1)
            noise = lfilter([1], [1, -pole], rng.standard_normal(count)) * np.exp(-6 * np.arange(count) / count)
            noise /= np.abs(noise).max()
        take.mix(noise * level * spread(rng, 0.03, 1.2), rng.uniform(0, TAKE_S))


def _hum(rng: Random, count: int) -> Float64Array:
    hz, partials = rng.choice([50, 60]), np.arange(1, rng.integers(2, 14))
    levels = partials ** -rng.uniform(0.3, 1.8) * np.exp(rng.normal(0, rng.choice([0, 0.8]), len(partials)))
    levels[1::2] *= rng.choice([1, 1, 0.05])
    phases = rng.uniform(0, 6.3, len(partials)) * (rng.random() < 0.6)
    tenth = levels @ np.sin(2 * np.pi * hz * partials[:, None] * np.arange(RATE_HZ // 10) / RATE_HZ + phases[:, None])
    return np.resize(tenth / tenth.std(), count)


def pick_up(rng: Random, take: Take, noises: list[Float32Array]) -> Float32Array:
    count = len(take.sound)
    top_hz = 440 * 2 ** ((max((note.meant[0] for note in take.notes), default=60) - 69) / 12)
    if not take.notes or rng.random() < 0.35:
        _handling(rng, take, noises, 0.5)
    sound = take.sound + np.float32(1e-7) * rng.standard_normal(count, np.float32)
    if rng.random() < 0.85:
        sound = sosfilt(_tone_controls(rng, top_hz / 3), sound).astype(np.float32)
    if rng.random() < 0.3:  # an instrument's body, or a wall close by
        sound = fftconvolve(sound, _room(rng, spread(rng, 0.01, 0.08), rng.uniform(-2, 10)))[:count]
    if rng.random() < (0.7 if take.chords else 0.5):
        sound = fftconvolve(sound, _room(rng, spread(rng, 0.2, 1.3), rng.uniform(-4, 16)))[:count]
    sound /= np.abs(sound).max() + 1e-9
    if rng.random() < 0.07:
        drive = spread(rng, 1.3, 3 if take.chords else 12)
        sound = np.tanh(drive * sound) if rng.random() < 0.5 else np.clip(drive * sound, -1, 1)
    peak_db = -rng.uniform(0, 24) if rng.random() < 0.65 else -rng.uniform(24, 46)
    if not take.notes:
        peak_db = -rng.uniform(10, 60) - 100 * (rng.random() < 0.25)
    sound = sound * np.float32(10 ** (peak_db / 20))
    loudness = float(sound.std())
    if rng.random() < 0.8:
        pole = 1 - spread(rng, 0.005, 1) if rng.random() < 0.7 else 0.0
        noise = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(count, np.float32))
        sound += noise * (
            loudness * 10 ** (-rng.uniform(10 + 10 * (pole < 0.9), 60) / 20)
            if take.notes
            else 10 ** (-rng.uniform(30, 85) / 20)
        )
    if rng.random() < (0.18 if take.notes else 0.6):
        sound += _hum(rng, count) * min(10 ** (-rng.uniform(37, 66) / 20), 0.3 * loudness if take.notes else 1)
    return np.asarray(sound, np.float32)
