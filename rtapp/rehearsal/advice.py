"""The few things most worth practising, in plain words."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rtapp.music import note_name
from rtapp.rehearsal.beats import Beat
from rtapp.rehearsal.verdicts import Judged

MOST, MOST_OF_A_KIND = 6, 3
OUT_OF_TUNE_CENTS, LEAST_TRIES = 12, 3
OFF_PACE = 0.05


class Advice(NamedTuple):
    weight: float
    text: str
    time_s: float | None = None


class BarTempo(NamedTuple):
    bar: int
    time_s: float
    bpm: float


def _sharp(cents: float) -> str:
    return f"{abs(cents):.0f} cents {'sharp' if cents > 0 else 'flat'}"


def _bars(first: int, last: int) -> str:
    return f"Bar {first}" if first == last else f"Bars {first}–{last}"


def bar_tempi(beats: Sequence[Beat], bars: Sequence[int]) -> list[BarTempo]:
    """By the median beat of each bar, so that a pause or a fermata is not a change of tempo."""
    lengths, tempi = np.diff([beat.time_s for beat in beats]), []
    for bar, group in groupby(range(len(lengths)), key=bars.__getitem__):
        members = list(group)
        tempi.append(BarTempo(bar, beats[members[0]].time_s, 60 / float(np.median(lengths[members]))))
    return tempi


def cents_by_note(judged: Sequence[Judged]) -> dict[int, list[tuple[float, float]]]:
    """The onset and cents of each try at each note."""
    tries: dict[int, list[tuple[float, float]]] = {}
    for one in judged:
        if one.note.cents is not None and one.verdict in (None, "correct"):
            tries.setdefault(one.note.pitch, []).append((one.note.onset_s, one.note.cents))
    return dict(sorted(tries.items()))


def _intonation(judged: Sequence[Judged], a4_hz: float) -> Iterator[Advice]:
    tries = cents_by_note(judged)
    every = [cents for _, cents in sorted(one for note in tries.values() for one in note)]
    if len(every) < LEAST_TRIES:
        return
    overall = float(np.median([np.median([cents for _, cents in note]) for note in tries.values()]))
    overall *= abs(overall) >= 8
    if overall:
        yield Advice(abs(overall) / 6, f"The whole take is {_sharp(overall)} of A4 = {a4_hz:g} Hz.")
    if (
        len(every) >= 18
        and abs(drift := float(np.median(every[-len(every) // 3 :]) - np.median(every[: len(every) // 3])))
        >= OUT_OF_TUNE_CENTS
    ):
        yield Advice(abs(drift) / 6, f"The pitch drifts {_sharp(drift)} from the start to the end.")
    for pitch, note in tries.items():
        side = np.sign(np.median([cents - overall for _, cents in note]))
        off = [(time_s, cents - overall) for time_s, cents in note if side * (cents - overall) >= OUT_OF_TUNE_CENTS]
        if len(off) >= LEAST_TRIES and len(off) >= 0.6 * len(note):
            typical = float(np.median([cents for _, cents in off]))
            text = (
                f"{note_name(pitch)} is {_sharp(typical)} in {len(off)} of "
                f"{len(note)} tries{', against your other notes' * bool(overall)}."
            )
            yield Advice(abs(typical) / 12 * min(len(off), 9) ** 0.5, text, off[0][0])


def _pace(tempi: Sequence[BarTempo]) -> Iterator[Advice]:
    if len(tempi) < 4:
        return
    usual = float(np.median([bar.bpm for bar in tempi]))
    sides = [np.sign(bar.bpm - usual) * (abs(bar.bpm / usual - 1) >= 0.7 * OFF_PACE) for bar in tempi]
    # A bar's number less its place changes at a restart, a repeat or a skip, and a run ends there.
    for (side, _), places in groupby(range(len(tempi)), key=lambda place: (sides[place], tempi[place].bar - place)):
        run = [tempi[place] for place in places]
        change = abs(float(np.mean([bar.bpm for bar in run])) / usual - 1)
        closing = side < 0 and run[-1] is tempi[-1] and len(run) <= 2  # slowing at the end is music
        if side and len(run) >= 2 and change >= OFF_PACE and not closing:
            text = (
                f"{_bars(run[0].bar, run[-1].bar)} {'rush' if side > 0 else 'drag'} by "
                f"{100 * change:.0f} %, against your usual {usual:.0f} beats a minute."
            )
            yield Advice(25 * change * min(len(run), 6) ** 0.5, text, run[0].time_s)


def _mistakes(judged: Sequence[Judged]) -> Iterator[Advice]:
    by_bar: dict[int, list[Judged]] = {}
    for one in judged:
        if one.verdict not in (None, "correct") and one.bar is not None:
            by_bar.setdefault(one.bar, []).append(one)
    for bar, faults in by_bar.items():
        counts = Counter(fault.verdict for fault in faults)
        what = " and ".join(f"{count} {verdict} note{'s' * (count > 1)}" for verdict, count in counts.items())
        first = next((fault for fault in faults if fault.verdict == "wrong"), faults[0])
        detail = (
            f"{note_name(first.note.pitch)} for {note_name(first.written.pitch)}"
            if first.verdict == "wrong" and first.written
            else note_name(first.note.pitch)
        )
        yield Advice(
            1.5 + len(faults) + counts["wrong"],
            f"Bar {bar} has {what} ({detail}{', …' * (len(faults) > 1)}).",
            faults[0].note.onset_s,
        )


def advise(judged: Sequence[Judged], tempi: Sequence[BarTempo], a4_hz: float) -> list[Advice]:
    def weightiest(items: Iterator[Advice] | list[Advice], count: int) -> list[Advice]:
        return sorted(items, key=lambda advice: -advice.weight)[:count]

    kinds = (_mistakes(judged), _intonation(judged, a4_hz), _pace(tempi))
    return weightiest([advice for kind in kinds for advice in weightiest(kind, MOST_OF_A_KIND)], MOST) or [
        Advice(0, "Nothing stands out in this take.")
    ]
