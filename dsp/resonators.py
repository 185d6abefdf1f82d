"""Three banks of two-stage complex resonators, 36 to the octave: a causal picture of the spectrum.

Each stage is z[t] = pole z[t-1] + (1 - |pole|) input. A wide bank answers within a period or two and a sharp one
separates semitones. The angle between the stages gives a partial's distance from the centre frequency for free.
"""

import math

import numpy as np

from dsp.compiling import State, floats, inlined, kernel, layout
from dsp.grid import COLUMN_OF_NOTE_0, COLUMNS, HOP, RATE_HZ, THIRDS, Float32Array, column_pitches, pitch_to_hz
from dsp.lanes import LANES, MANY_REGISTERS, Lanes, load, splat, store

WIDE, MIDDLE, SHARP = range(3)
QUALITIES = (5.0, 13.0, 34.0)
BANKS = len(QUALITIES)
FIRST_COLUMN, END_COLUMN = 32, 128  # 31 Hz to 7.5 kHz
LOWEST_SUBHARMONIC = 28  # semitones under a note at which its evidence is still read
# A decaying resonator reaches denormal numbers within milliseconds of silence, and those run many times slower.
DENORMAL_GUARD = 1e-9

_BANK = floats(BANKS, THIRDS, COLUMNS)
RESONATORS = layout(
    pole_real=_BANK,
    pole_imag=_BANK,
    gain=_BANK,  # both stages' input gain, squared, applied once to the power
    leak=_BANK,
    stages=floats(4, BANKS, THIRDS, COLUMNS),
    power=_BANK,  # over the last hop, its end weighted most; a sine of amplitude 1 at the centre gives 1
    detune=_BANK,  # d / (2 + d^2) for a partial d half-bandwidths above the centre
    first_column=np.int64,
)


def prepare_resonators(state: State, lowest_note: int, a4_hz: float) -> None:
    radians = 2 * math.pi * pitch_to_hz(column_pitches(), a4_hz) / RATE_HZ
    radius = np.exp(-radians / (2 * np.array(QUALITIES)[:, None, None]))
    state.pole_real[:], state.pole_imag[:] = radius * np.cos(radians), radius * np.sin(radians)
    state.leak[:] = 1 - radius
    state.gain[:] = 4 * (1 - radius) ** 4 / (HOP * (HOP + 1) / 2)
    lowest_column = lowest_note - LOWEST_SUBHARMONIC + COLUMN_OF_NOTE_0
    state.first_column = max(FIRST_COLUMN, lowest_column // LANES * LANES)


@inlined
def _resume(state: State, bank: int, third: int, column: int) -> tuple[Lanes, ...]:
    stages = state.stages
    first_real, first_imag = load(stages, (0, bank, third, column)), load(stages, (1, bank, third, column))
    second_real, second_imag = load(stages, (2, bank, third, column)), load(stages, (3, bank, third, column))
    at = (bank, third, column)
    return (
        load(state.pole_real, at),
        load(state.pole_imag, at),
        first_real,
        first_imag,
        second_real,
        second_imag,
        splat(0),
    )


@inlined
def _ring(resonator: tuple[Lanes, ...], sample: float, weight: int) -> tuple[Lanes, ...]:
    real, imag, a, b, c, d, power = resonator
    a, b = (sample - imag * b) + real * a, imag * a + real * b
    c, d = (a - imag * d) + real * c, (b + imag * c) + real * d
    return real, imag, a, b, c, d, power + (c * c + d * d) * weight


@inlined
def _keep(state: State, bank: int, third: int, column: int, resonator: tuple[Lanes, ...]) -> None:
    _, _, a, b, c, d, power = resonator
    for stage, value in enumerate((a, b, c, d)):
        store(state.stages, (stage, bank, third, column), value)
    at = (bank, third, column)
    store(state.power, at, power * load(state.gain, at))
    c, d = c * load(state.leak, at), d * load(state.leak, at)
    store(state.detune, at, (b * c - a * d) / (a * a + b * b + c * c + d * d + 1e-12))


@inlined
def _ring_together(state: State, hop: Float32Array, bank: int, column: int) -> None:
    """Three independent recurrences at once hide the latency of each."""
    flat, true, sharp = (
        _resume(state, bank, 0, column),
        _resume(state, bank, 1, column),
        _resume(state, bank, 2, column),
    )
    for t in range(HOP):
        sample = hop[t] + np.float32(DENORMAL_GUARD)
        flat, true, sharp = _ring(flat, sample, t + 1), _ring(true, sample, t + 1), _ring(sharp, sample, t + 1)
    _keep(state, bank, 0, column, flat)
    _keep(state, bank, 1, column, true)
    _keep(state, bank, 2, column, sharp)


@inlined
def _ring_in_turn(state: State, hop: Float32Array, bank: int, column: int) -> None:
    for third in range(THIRDS):
        resonator = _resume(state, bank, third, column)
        for t in range(HOP):
            resonator = _ring(resonator, hop[t] + np.float32(DENORMAL_GUARD), t + 1)
        _keep(state, bank, third, column, resonator)


_ring_thirds = _ring_together if MANY_REGISTERS else _ring_in_turn


@kernel
def ring_resonators(state: State, hop: Float32Array) -> None:
    for bank in range(BANKS):
        for column in range(state.first_column, END_COLUMN, LANES):
            _ring_thirds(state, hop, bank, column)
