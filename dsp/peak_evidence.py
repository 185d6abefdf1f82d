"""`harmonic` evidence for one note: Thornburg's spectral peak likelihood (2005, §4.6). It needs no fitting.

Each peak of a short-time spectrum is linked to one harmonic of the pitch, or is spurious. Summing over all links
gives a product over peaks of a sum over harmonics (eq. 4.59), and on a logarithmic axis that sum depends only on the
distance from the pitch to the peak, so it is a table. Strong peaks count for more, and a low harmonic with no peak
counts against the pitch. The onset detector drives the onset modes, and the window never reaches back past its last onset.
"""

import math

import numpy as np

from dsp.compiling import State, floats, inlined, kernel, layout
from dsp.grid import HOP, MAX_NOTES, RATE_HZ, THIRDS, TUNINGS, Float64Array, pitch_to_hz
from dsp.mode_filter import CP, OP
from dsp.spectrum import FFT_SIZE, SPECTRUM, measure_spectrum, prepare_spectrum
from dsp.timeline import row_of

BINS = THIRDS * MAX_NOTES + TUNINGS  # thirds of a semitone, from the flattest tuning of the lowest note
HARMONICS = 12
HARMONIC_BINS = tuple(round(36 * math.log2(h)) for h in range(1, 6))
FINE = 4  # table entries to a bin
BELOW, REACH = 6, 136  # bins under and over the pitch that the table covers
PEAKS = 5.0  # how many independent peaks the spectrum is worth
TRANSIENT_HOPS, ATTACK_HOPS, SLUR_HOPS = 4, 14, 8

PEAK_EVIDENCE = layout(
    spectrum=SPECTRUM,
    before_onset=floats(FFT_SIZE // 2),
    link_table=floats(FINE * (BELOW + REACH)),
    present=floats(BINS + REACH),
    fit=floats(BINS),
    first_bin_hz=np.float64,
    window_hops=np.int64,
    since_onset=np.int64,
    caution=np.float32,
    K=floats(16),
)


def link_table(spread_bins: float = 0.9, decay: float = 0.75, spurious: float = 0.15) -> Float64Array:
    """log P(peak | pitch) / P(peak | no pitch), by distance from BELOW bins under the pitch."""
    distance, h = np.arange(FINE * (BELOW + REACH)) / FINE - BELOW, np.arange(1, HARMONICS + 1)[:, None]
    prior = decay**h / (decay**h).sum()
    linked = prior * np.exp(-0.5 * ((distance - 36 * np.log2(h)) / spread_bins) ** 2) / (spread_bins * math.sqrt(2 * math.pi))
    return np.asarray(np.log(spurious + (1 - spurious) * REACH * linked.sum(axis=0)))


def prepare_peak_evidence(state: State, lowest_note: int, a4_hz: float) -> None:
    prepare_spectrum(state.spectrum)
    state.link_table[:] = link_table()
    state.first_bin_hz = pitch_to_hz(lowest_note - TUNINGS // 2 / THIRDS, a4_hz)
    state.window_hops = np.clip(round(2.5 * RATE_HZ / state.first_bin_hz / HOP), 9, FFT_SIZE // HOP)
    state.since_onset = 1000


@inlined
def _link_peaks(state: State, peak_power: float, bins: int) -> None:
    """Fill `fit` from the spectrum."""
    spectrum, strongest, weights = state.spectrum.magnitudes, state.K[1] * math.sqrt(peak_power), state.K[7]
    for k in range(len(spectrum)):
        strongest = max(strongest, spectrum[k] - state.before_onset[k])
    for pitch in range(bins + REACH):
        state.present[pitch] = state.fit[min(pitch, bins - 1)] = 0.0
    for k in range(2, len(spectrum) - 1):
        new = spectrum[k] - state.before_onset[k]
        if new < state.K[9] * strongest or spectrum[k] <= spectrum[k - 1] or spectrum[k] < spectrum[k + 1]:
            continue
        below, here, above = math.log(spectrum[k - 1]), math.log(spectrum[k]), math.log(spectrum[k + 1])
        hz = (k + 0.5 * (below - above) / (below - 2 * here + above - 1e-6)) * RATE_HZ / FFT_SIZE
        place, weight = 36 * math.log2(hz / state.first_bin_hz), (new / strongest) ** state.K[0]
        for pitch in range(bins):
            index = round(FINE * place) - FINE * (pitch - BELOW)
            state.fit[pitch] += weight * state.link_table[index if 0 <= index < len(state.link_table) else 0]
        for near in range(max(round(place) - 2, 0), min(round(place) + 3, bins + REACH)):
            state.present[near] = max(state.present[near], min(4 * weight, 1.0))
        weights += weight
    for pitch in range(bins):
        missing = 0.0
        for h, distance in enumerate(HARMONIC_BINS):
            missing += (1 - state.present[pitch + distance]) / (h + 1)
        state.fit[pitch] = PEAKS * state.fit[pitch] / weights - state.K[3] * missing


@kernel
def weigh_peaks(state: State, front_end: State, timeline: State, now: int, evidence: State) -> None:
    row = row_of(now)
    odds = timeline.onset_odds[row] - state.K[6]
    state.since_onset = since = 0 if odds > 0 and state.since_onset > ATTACK_HOPS else state.since_onset + 1
    if since == 0:  # what rings on from before is no part of the new note
        measure_spectrum(state.spectrum, front_end.history, now - 1, state.window_hops, state.before_onset)
    for k in range(len(state.before_onset)):
        state.before_onset[k] = state.before_onset[k] * (state.K[10] if since == 0 else state.K[11]) + 1e-15
    measure_spectrum(state.spectrum, front_end.history, now, min(max(since, TRANSIENT_HOPS), state.window_hops), state.spectrum.magnitudes)
    _link_peaks(state, front_end.peak, THIRDS * timeline.notes + TUNINGS)
    trust = state.K[4] * min(since / (state.window_hops * state.K[8]), 1.0) ** 2
    for note in range(timeline.notes):
        for tuning in range(TUNINGS):
            fit = trust * (max(state.fit[THIRDS * note + tuning], state.K[12]) - state.K[5] - state.caution)
            evidence.pitched[OP, tuning, note] = fit - (3.0 if since < TRANSIENT_HOPS else 0.0 if since < ATTACK_HOPS else state.K[2])
            evidence.pitched[CP, tuning, note] = fit - (3.0 if since < ATTACK_HOPS else 0.0)
        timeline.age[row, note] = -1
        timeline.articulated[row, note] = 1.0
    evidence.unpitched[0], evidence.unpitched[1], evidence.unpitched[2] = min(odds, 5.0), 0.0 if since < ATTACK_HOPS else -0.2, 0.0
