"""Things that sound one note along a pitch curve: a sampler, and additive strings, winds and plain tones."""

from typing import Protocol

import numba
import numpy as np
from scipy.signal import lfilter

from dsp.grid import HOP, HOP_S, RATE_HZ, Float32Array, Float64Array, pitch_to_hz
from fitting.note_bank import LEAD, Instrument

Random = np.random.Generator
LAST_PARTIAL_HZ = 7600


def spread(rng: Random, low: float, high: float) -> float:
    """Log-uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def wander(rng: Random, hops: int, rate_hz: float) -> Float64Array:
    """A smooth random curve of about unit size."""
    knots = np.arange(hops) * HOP_S * rate_hz + rng.random()
    return np.interp(knots, np.arange(int(knots[-1]) + 2), rng.standard_normal(int(knots[-1]) + 2))


class Player(Protocol):
    lowest: int
    highest: int

    def play(self, rng: Random, pitch: Float64Array, slurred: bool) -> Float32Array:
        """The sound from its onset, for a pitch given once a hop. It may be shorter than asked."""


@numba.njit(fastmath=True)
def _read_at_speed(sound: Float32Array, start: float, speed: Float64Array) -> Float32Array:
    out = np.zeros((len(speed) - 1) * HOP, np.float32)
    at = start
    for t in range(len(out)):
        i = int(at)
        if i + 4 >= len(sound):
            return out[:t]
        f = at - i
        a, b, c, d = sound[i - 1], sound[i], sound[i + 1], sound[i + 2]
        out[t] = b + 0.5 * f * (c - a + f * (2 * a - 5 * b + 4 * c - d + f * (3 * (b - c) + d - a)))
        at += speed[t // HOP] + (speed[t // HOP + 1] - speed[t // HOP]) * (t % HOP) / HOP
    return out


@numba.njit(fastmath=True)
def add_partials(
    hz: Float64Array, ratios: Float64Array, amplitudes: Float32Array, phases: Float64Array
) -> Float32Array:
    """Partials at `ratios` of `hz`, with `amplitudes[hop, partial]`."""
    out = np.zeros((len(hz) - 1) * HOP, np.float32)
    real, imag = np.cos(phases).astype(np.float32), np.sin(phases).astype(np.float32)
    for hop in range(len(hz) - 1):
        step = (np.pi * (hz[hop] + hz[hop + 1]) / RATE_HZ * ratios).astype(np.float32)
        cos, sin = np.cos(step), np.sin(step)
        level, slope = amplitudes[hop].copy(), (amplitudes[hop + 1] - amplitudes[hop]) / np.float32(HOP)
        for t in range(hop * HOP, (hop + 1) * HOP):
            value = np.float32(0.0)
            for h in range(len(ratios)):
                value += level[h] * imag[h]
                real[h], imag[h] = real[h] * cos[h] - imag[h] * sin[h], real[h] * sin[h] + imag[h] * cos[h]
                level[h] += slope[h]
            out[t] = value
    return out


class Sampler:
    """Plays an instrument's samples, all shifted alike, so that one cello also makes violas and violins."""

    def __init__(self, rng: Random, instrument: Instrument) -> None:
        self.samples = instrument.samples
        self.pitches = np.array([sample.pitch for sample in self.samples])
        self.shift = rng.normal(0, 3 if instrument.recorded else 1.5)
        if instrument.recorded and instrument.kind == "bowed":
            self.shift = rng.choice([0, 7, 12, 17]) + rng.normal(0, 2)
        if instrument.recorded and instrument.kind == "wind" and rng.random() < 0.3:
            self.shift = rng.uniform(-12, 7)
        self.lowest = int(max(22, self.pitches.min() + self.shift - 1))
        self.highest = int(min(108, self.pitches.max() + self.shift + 2))

    def play(self, rng: Random, pitch: Float64Array, slurred: bool) -> Float32Array:
        distance = np.abs(self.pitches + self.shift - np.median(pitch)) + rng.uniform(0, 2.5, len(self.pitches))
        sample = self.samples[int(distance.argmin())]
        start = LEAD + (rng.uniform(0.06, 0.25) * RATE_HZ if slurred else -16)
        return _read_at_speed(sample.sound, start, 2 ** ((pitch - sample.pitch) / 12))


def _unit_power(sound: Float32Array) -> Float32Array:
    return np.asarray(sound / np.float32(np.sqrt(np.mean(sound[:2400] ** 2)) + 1e-9))


class String:
    """A stiff string, plucked or struck: partials that decay at their own rates and beat, and a thump."""

    def __init__(self, rng: Random, lowest: int, highest: int, struck: bool) -> None:
        self.lowest, self.highest, self.struck = lowest, highest, struck
        self.tilt, self.corner_hz = rng.uniform(0.2, 1.6), spread(rng, 500, 6000)
        self.place, self.pickup = rng.uniform(0.08, 0.35), rng.uniform(0.05, 0.3) * (rng.random() < 0.5)
        self.stiffness, self.decay = spread(rng, 1e-5, 4e-4), spread(rng, 0.5, 5)
        self.thump, self.rough_db = spread(rng, 0.02, 1.0), rng.uniform(1, 6)

    def play(self, rng: Random, pitch: Float64Array, slurred: bool) -> Float32Array:
        hz = pitch_to_hz(pitch)
        h = np.arange(1, min(40, max(1, int(LAST_PARTIAL_HZ / hz.max()))) + 1)
        stiffness = (
            3e-4 * 2 ** (max(pitch[0] - 57, -8) / 8.5) * rng.uniform(0.6, 1.5) if self.struck else self.stiffness
        )
        ratios = h * np.sqrt((1 + stiffness * h**2) / (1 + stiffness))
        f = ratios * hz[0]
        shape = np.sin(np.pi * h * self.place * rng.uniform(0.85, 1.15)) * (
            np.sin(np.pi * h * self.pickup) if self.pickup else 1
        )
        level = (
            shape * h**-self.tilt / (1 + (f / (self.corner_hz * rng.uniform(0.6, 1.4))) ** 2) * (f < LAST_PARTIAL_HZ)
        )
        level *= 10 ** (rng.normal(0, self.rough_db, len(h)) / 20)
        rate = self.decay * (0.6 + (f / 900) ** 1.2) * np.exp(rng.normal(0, 0.45, len(h)))
        rate[0] *= 8 if rng.random() < 0.08 and len(h) > 3 else 1
        t = (np.arange(len(hz))[:, None] * HOP_S + 0.1 * slurred).astype(np.float32)
        beat = 1 + rng.uniform(0, 0.6, len(h)) * np.cos((rng.uniform(0, 12, len(h)) * t).astype(np.float32))
        amplitudes = (level * beat * np.exp(-np.minimum(rate * t, 20).astype(np.float32))).astype(np.float32)
        phases = rng.normal(rng.choice([0, np.pi / 2]), rng.choice([0.2, 2.0]), len(h))
        sound = _unit_power(add_partials(hz, ratios, amplitudes, phases))
        if not slurred:
            count, pole = min(len(sound), 1200), rng.uniform(0.3, 0.97)
            burst = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(count))
            sound[:count] += 2 * self.thump * burst * np.exp(-np.arange(count) / spread(rng, 30, 300))
        return sound


class Blown:
    """A bowed or blown tone: a fixed body response, partials that speak at different times, flutter and breath."""

    def __init__(self, rng: Random, lowest: int, highest: int, bowed: bool) -> None:
        self.lowest, self.highest = lowest, highest
        self.octaves = np.linspace(4, 13, 110 if bowed else 22)
        self.body_db = rng.normal(0, rng.uniform(3, 8), len(self.octaves)) - rng.uniform(3, 18) * np.maximum(
            self.octaves - rng.uniform(9, 12), 0
        )
        self.body_db -= rng.uniform(0, 14) * np.maximum(
            np.log2(pitch_to_hz(lowest + rng.uniform(0, 20))) - self.octaves, 0
        )
        self.tilt = rng.uniform(0.3, 1.6)
        self.even_db = rng.uniform(8, 30) * (not bowed and rng.random() < 0.35)
        self.speak_s, self.breath, self.flutter = (
            spread(rng, 0.006, 0.06),
            spread(rng, 0.003, 0.12),
            spread(rng, 0.01, 0.2),
        )

    def play(self, rng: Random, pitch: Float64Array, slurred: bool) -> Float32Array:
        hz = pitch_to_hz(pitch)
        h = np.arange(1.0, min(40, max(1, int(LAST_PARTIAL_HZ / hz.max()))) + 1)
        body_db = np.interp(np.log2(hz[:, None] * h), self.octaves, self.body_db)
        level_db = (
            rng.normal(0, 2.5, len(h)) - self.even_db * (h % 2 == 0) * np.exp(-h / 8) - 20 * self.tilt * np.log10(h)
        )
        amplitudes = np.exp(0.115 * (body_db + level_db).astype(np.float32))
        t = np.arange(len(hz))[:, None] * HOP_S
        if not slurred:
            speak_s = (
                self.speak_s * spread(rng, 0.6, 1.6) * np.exp(rng.normal(0, 0.4, len(h))) * h ** rng.uniform(-0.3, 0.5)
            )
            speak_s[::2] *= 3 if rng.random() < 0.08 else 1
            amplitudes *= np.tanh((t / speak_s).astype(np.float32)) ** np.float32(rng.uniform(1, 2))
        amplitudes *= 1 + self.flutter * rng.standard_normal(amplitudes.shape, np.float32) * np.minimum(h / 6, 1.5)
        sound = add_partials(hz, h, amplitudes, rng.uniform(0, 6.3, len(h)))
        sound /= np.sqrt(np.mean(sound**2)) + 1e-9
        pole = rng.uniform(0, 0.9)
        breath = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(len(sound)))
        breath[:800] *= 1 + rng.uniform(0, 3) * np.linspace(1, 0, len(breath[:800]))
        return np.asarray(sound + self.breath * breath, np.float32)


class Plain:
    """What a synthesiser or a test makes: a few exact harmonics, perhaps a weak or late fundamental, or tremolo."""

    def __init__(self, rng: Random) -> None:
        self.lowest, self.highest = 24, 108
        self.levels = np.arange(1.0, 1 + rng.choice([1, 2, 3, 4, 5, 6, 8, 10, 12, 20, 40])) ** -rng.uniform(0.4, 2)
        quirk = rng.random() if len(self.levels) > 3 else 1.0
        self.levels[0] *= spread(rng, 0.03, 0.4) if quirk < 0.2 else 1
        self.levels[1::2] *= 0.01 if 0.2 < quirk < 0.3 else 1
        self.late_s = rng.uniform(0.02, 0.09) if 0.3 < quirk < 0.45 else 1e-4
        self.late = slice(0, 1) if rng.random() < 0.5 else slice(0, None, 2)
        self.decays = (
            spread(rng, 0.5, 6) * (rng.random() < 0.5) * np.arange(1, len(self.levels) + 1) ** rng.uniform(0, 0.7)
        )
        self.decays[0] += spread(rng, 4, 25) if 0.45 < quirk < 0.57 else 0
        self.tremolo_db, self.tremolo_hz = rng.uniform(1, 6.5) * (rng.random() < 0.3), rng.uniform(3, 9)
        self.phases = rng.uniform(0, 6.3, len(self.levels)) * (rng.random() < 0.5)

    def play(self, rng: Random, pitch: Float64Array, slurred: bool) -> Float32Array:
        hz = pitch_to_hz(pitch)
        count = min(len(self.levels), max(1, int(LAST_PARTIAL_HZ / hz.max())))
        t = np.arange(len(hz))[:, None] * HOP_S
        amplitudes = self.levels[:count] * np.exp(-np.minimum(self.decays[:count] * t, 15))
        amplitudes *= 10 ** (self.tremolo_db / 20 * np.sin(2 * np.pi * self.tremolo_hz * t + rng.uniform(0, 6.3)))
        amplitudes[:, self.late] *= np.minimum((t + 1e-4) / self.late_s, 1)
        return _unit_power(
            add_partials(hz, np.arange(1.0, count + 1), amplitudes.astype(np.float32), self.phases[:count])
        )
