"""`harmonic` evidence for one note: Thornburg's spectral peak likelihood (2005, §4.6). It needs no fitting.

Each peak of the middle resonator bank is linked to one harmonic of the pitch, or is spurious. Summing over all links
gives a product over peaks of a sum over harmonics (eq. 4.59), and on a logarithmic axis that sum depends only on the
distance from the pitch to the peak, so it is a table. Strong peaks count for more, and a low harmonic with no peak
counts against the pitch. The onset detector drives the onset modes.
"""

import math

import numpy as np

from dsp.compiling import State, floats, inlined, kernel, layout
from dsp.front_end import RISE
from dsp.grid import COLUMN_OF_NOTE_0, COLUMNS, THIRDS, TUNINGS, Float64Array
from dsp.mode_filter import CP, OP
from dsp.resonators import END_COLUMN, MIDDLE
from dsp.timeline import row_of

BINS = THIRDS * COLUMNS
HARMONICS = 10
HARMONIC_BINS = tuple(round(36 * math.log2(h)) for h in range(1, 6))
FINE = 4  # table entries to a bin
REACH = 128  # bins above the pitch that the table covers
PEAKS = 5.0  # how many independent peaks the spectrum is worth
TRANSIENT_HOPS, ATTACK_HOPS, SLUR_HOPS = 6, 14, 8

# K holds the tunable numbers while they are being chosen
PEAK_EVIDENCE = layout(
    link_table=floats(FINE * (REACH + 4)),
    spectrum=floats(BINS),
    present=floats(BINS),
    fit=floats(BINS),
    since_onset=np.int64,
    caution=np.float32,
    K=floats(16),
)


def link_table(spread_bins: float = 0.8, decay: float = 0.8, spurious: float = 0.15) -> Float64Array:
    """log P(peak | pitch) / P(peak | no pitch), by distance from four bins under the pitch."""
    distance, h = np.arange(FINE * (REACH + 4)) / FINE - 4, np.arange(1, HARMONICS + 1)[:, None]
    prior = decay**h / (decay**h).sum()
    linked = prior * np.exp(-0.5 * ((distance - 36 * np.log2(h)) / spread_bins) ** 2) / (spread_bins * math.sqrt(2 * math.pi))
    return np.asarray(np.log(spurious + (1 - spurious) * REACH * linked.sum(axis=0)))


def prepare_peak_evidence(state: State) -> None:
    state.link_table[:] = link_table()
    state.since_onset = 1000
    state.K[:10] = 0.3, 2.0, 0.7, 2.0, 0.3, 3.0, 1.0, 0.5, 1.5, 0


@inlined
def _link_peaks(state: State, front_end: State, first: int, end: int) -> None:
    """Fill `fit` for the pitch bins from `first` to `end`."""
    banks, spectrum, strongest = front_end.resonators, state.spectrum, 1e-3 * front_end.peak
    for at in range(THIRDS * banks.first_column, THIRDS * END_COLUMN):
        spectrum[at], state.present[at] = banks.power[MIDDLE, at % THIRDS, at // THIRDS], 0.0
        strongest = max(strongest, spectrum[at])
    for pitch in range(first, end):
        state.fit[pitch] = 0.0
    weights = state.K[7]
    for at in range(max(THIRDS * banks.first_column + 3, first - 12), THIRDS * END_COLUMN - 3):
        power = spectrum[at]
        if power <= spectrum[at - 1] or power < spectrum[at + 1] or power < 1e-3 * strongest:
            continue
        prominence = min(max(math.log(power / (0.5 * (spectrum[at - 3] + spectrum[at + 3]) + 1e-20)), 0.0), 1.0)
        # A resonator that is only ringing down shows a note that has ended.
        alive = math.exp(state.K[1] * min(front_end.image[RISE + MIDDLE, at % THIRDS, at // THIRDS], state.K[9]))
        weight = (power / strongest) ** state.K[0] * prominence * alive
        below, here, above = math.log(spectrum[at - 1] + 1e-20), math.log(power), math.log(spectrum[at + 1] + 1e-20)
        place = round(FINE * (at + 0.5 * (below - above) / (below - 2 * here + above - 1e-6)))
        for pitch in range(first, end):
            index = place - FINE * (pitch - 4)
            state.fit[pitch] += weight * state.link_table[index if 0 <= index < len(state.link_table) else 0]
        for near in range(at - 1, at + 2):
            state.present[near] = max(state.present[near], min(4 * weight, 1.0))
        weights += weight
    for pitch in range(first, end):
        missing = 0.0
        for h, distance in enumerate(HARMONIC_BINS):
            missing += (1 - state.present[pitch + distance]) / (h + 1) if pitch + distance < THIRDS * END_COLUMN else 0.0
        state.fit[pitch] = PEAKS * state.fit[pitch] / weights - state.K[3] * missing


@kernel
def weigh_peaks(state: State, front_end: State, timeline: State, now: int, evidence: State) -> None:
    first = THIRDS * (timeline.lowest_note + COLUMN_OF_NOTE_0) + 1 - TUNINGS // 2
    _link_peaks(state, front_end, first, first + THIRDS * timeline.notes + TUNINGS)
    row = row_of(now)
    odds = timeline.onset_odds[row] - state.K[6]
    struck = odds > 0 and state.since_onset > ATTACK_HOPS
    state.since_onset = 0 if struck else state.since_onset + 1
    since = state.since_onset
    # Just after an onset the resonators still show the note before it.
    trust = state.K[4] * min(since / (TRANSIENT_HOPS * state.K[8]), 1.0) ** 2
    for note in range(timeline.notes):
        for tuning in range(TUNINGS):
            fit = trust * (max(state.fit[first + THIRDS * note + tuning], -2.0) - state.K[5] - state.caution)
            evidence.pitched[OP, tuning, note] = fit - (3.0 if since < TRANSIENT_HOPS else 0.0 if since < ATTACK_HOPS else state.K[2])
            evidence.pitched[CP, tuning, note] = fit - (3.0 if since < ATTACK_HOPS else 0.0)
        timeline.age[row, note] = since + 1 if since < 3 * ATTACK_HOPS else SLUR_HOPS
        timeline.articulated[row, note] = 1.0
    evidence.unpitched[0], evidence.unpitched[1], evidence.unpitched[2] = min(odds, 5.0), 0.0 if since < ATTACK_HOPS else -0.2, 0.0
