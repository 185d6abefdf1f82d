"""Tracked beats as a MIDI tempo map: the notes keep their times, and the bar lines move to meet them."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from mido import MetaMessage

from rtapp.midi.files import TICKS_PER_BEAT
from rtapp.rehearsal.beats import Beat, beats_in_bar

SHORTEST_LEAD_S = 0.02
SLOWEST_TEMPO = 0xFFFFFF  # microseconds a quarter note: the most that the file can hold


def tempo_map(beats: list[Beat], meter: str) -> tuple[Callable[[float], int], list[tuple[int, MetaMessage]]]:
    """The tick for any time, and the conductor track."""
    (count, compound), (numerator, denominator) = beats_in_bar(meter), map(int, meter.split("/"))
    beat_ticks = TICKS_PER_BEAT * 4 * (3 if compound else 1) // denominator
    first, period_s = beats[0], beats[1].time_s - beats[0].time_s
    # The time before the first beat is filled with just enough beats to put that one in its place in the bar.
    lead = first.number - 1 + count * max(round((first.time_s / period_s - first.number + 1) / count), 0)
    lead += count * (lead == 0 and first.time_s > SHORTEST_LEAD_S)
    times = [0.0] * (lead > 0) + [max(first.time_s, SHORTEST_LEAD_S) * (lead > 0)] + [beat.time_s for beat in beats[1:]]
    ticks = [0] * (lead > 0) + [(lead + i) * beat_ticks for i in range(len(beats))]
    conductor = [(0, MetaMessage("time_signature", numerator=numerator, denominator=denominator))]
    for (start, start_s), (end, end_s) in pairwise(zip(ticks, times, strict=True)):
        tempo = round(1e6 * (end_s - start_s) * TICKS_PER_BEAT / (end - start))
        conductor.append((start, MetaMessage("set_tempo", tempo=min(tempo, SLOWEST_TEMPO))))
    last_pace, time_knots, tick_knots = beat_ticks / (times[-1] - times[-2]), np.array(times), np.array(ticks, float)

    def tick_at(seconds: float) -> int:
        return math.floor(np.interp(seconds, time_knots, tick_knots) + max(seconds - times[-1], 0) * last_pace + 0.5)

    return tick_at, conductor
