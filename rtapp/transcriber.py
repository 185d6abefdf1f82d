"""Sound in, MIDI messages out: the one object behind live input and files alike."""

import os
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
from mido import Message
from numpy.typing import ArrayLike

from dsp.compiling import State, is_cached
from dsp.engine import ENGINE, MAX_LAG_HOPS, adjust, block_kernel, new_engine, release_all
from dsp.grid import HOP_S, Float32Array
from dsp.resampler import MAX_RATE_HZ, MIN_RATE_HZ
from dsp.voices import SILENT
from rtapp.errors import NotewireError, quoted
from rtapp.midi.expression import Performer
from rtapp.presets.keys import Preset
from rtapp.presets.reading import load_preset
from rtapp.presets.voicing import bends, engine_settings, fitted_numbers

MAX_LAG_MS = round(1000 * HOP_S * MAX_LAG_HOPS)
_FLOAT32 = np.dtype(np.float32)
_CUT_OFF_S = 0.02  # the end of the input is a click, and no note starts this near it


def _within(name: str, value: Any, low: float, high: float, unit: str) -> float:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise NotewireError(f"{name} must be a number from {low} to {high} {unit}, not {quoted(value)}.")
    return float(value)


def _as_samples(block: ArrayLike) -> Float32Array:
    samples = np.asarray(block)
    if samples.size and (
        samples.dtype.kind != "f" or not (samples.ndim == 1 or (samples.ndim == 2 and samples.shape[1] <= 64))
    ):
        cure = "Pass floats from -1 to 1, shaped (frames,) or (frames, channels)."
        raise NotewireError(f"a block of {samples.dtype} shaped {samples.shape} is not sound. {cure}")
    with np.errstate(all="ignore"):
        return np.array(samples.mean(axis=1) if samples.ndim == 2 and samples.size else samples.ravel(), np.float32)


def needs_compiling(preset: Preset, poly: bool) -> bool:
    return not is_cached(block_kernel(engine_settings(preset, MIN_RATE_HZ, 0, poly)))


class Transcriber:
    """Turns a stream of samples into `mido` messages.

    `preset` is a built-in preset's name or a file's path. `lag_ms`, from 0 to 1000, adds that much delay and lets later
    sound correct each decision. `poly` listens for chords. A bad argument raises `ValueError`.

    A message's `time` is when it happened in the sound, in seconds from the first sample. The size of the blocks never
    changes the messages.
    """

    def __init__(
        self,
        preset: str | os.PathLike[str] | Preset = "auto",
        sample_rate: float = 48000,
        lag_ms: float = 0,
        poly: bool = False,
    ) -> None:
        if not isinstance(preset, str | os.PathLike | Preset):
            raise NotewireError(f"preset must be a name or a path, not {quoted(preset)}.")
        self._preset = preset if isinstance(preset, Preset) else load_preset(preset)
        self._rate_hz = round(_within("the sample rate", sample_rate, MIN_RATE_HZ, MAX_RATE_HZ, "Hz"))
        self._lag_ms, self._poly = _within("lag_ms", lag_ms, 0, MAX_LAG_MS, "ms"), bool(poly)
        self.reset()

    def reset(self) -> None:
        """Start again at time 0, as if new. This sends no note-offs: call `flush` first."""
        self._settings = engine_settings(self._preset, self._rate_hz, self._lag_ms, self._poly)
        self._performer = Performer(self._preset, self._poly, bends(self._preset, self._poly))
        self._restart_at(0)
        # Compile or load now, and not at the first note.
        self._kernel(self._engines, np.zeros(0, np.float32))
        release_all(self._engines)

    def process(self, block: ArrayLike) -> list[Message]:
        """Take float samples, of any length, and return the messages that they decide."""
        if not (type(block) is np.ndarray and block.dtype is _FLOAT32 and block.ndim == 1 and block.flags.carray):
            block = _as_samples(block)
        self._samples += len(block)
        used, count = self._kernel(self._engines, block)
        messages = self._perform(count) if count else []
        while used < len(block):
            more, count = self._kernel(self._engines, block[used:])
            used += more
            messages += self._perform(count)
        return messages

    def flush(self) -> list[Message]:
        """End the input: decide what is pending and release every note. Time goes on if more sound follows."""
        samples, end_s = self._samples, self._samples / self._rate_hz
        self._engine.logic.no_onset_after_s, self._end_s = end_s - _CUT_OFF_S, end_s
        messages = self.process(np.zeros(round(self._lag_ms / 1000 * self._rate_hz), np.float32)) + self._release()
        self._restart_at(samples)
        return messages

    def _stream(self, blocks: Iterable[Float32Array]) -> Iterator[list[Message]]:
        yield from map(self.process, blocks)
        yield self.flush()

    def _perform(self, count: int) -> list[Message]:
        return self._performer.perform(self._events[:count].tolist(), self._end_s)

    def _release(self) -> list[Message]:
        """Stop every note now, deciding nothing more."""
        self._end_s, end_s = min(self._end_s, self._samples / self._rate_hz), self._end_s
        messages, self._end_s = self._perform(release_all(self._engines)), end_s
        return messages

    def _restart_at(self, samples: int) -> None:
        """Forget the sound so far, and count on from this many samples."""
        self._engine: State = new_engine(self._settings, fitted_numbers(self._settings), samples / self._rate_hz)
        # At each call numba compares the type with the first it saw, field by field unless it is the same object.
        self._engines = np.asarray(self._engine.base).view(ENGINE)
        self._events = np.asarray(self._engine.voices.events)
        self._kernel, self._samples, self._end_s = block_kernel(self._settings), samples, np.inf

    def _adjust(self, preset: Preset) -> None:
        """Take another sensitivity or response while notes sound."""
        self._preset, self._settings = preset, engine_settings(preset, self._rate_hz, self._lag_ms, self._poly)
        adjust(self._engine, self._settings)

    def _sounding(self) -> list[tuple[int, float]]:
        """Each played note with its fine pitch. Another thread may ask, for display."""
        voices = np.asarray(self._engines)["voices"]["voice"][0]
        pairs = zip(voices["note"].tolist(), voices["tracker"]["pitch"].tolist(), strict=True)
        return sorted((self._preset.lowest + note, pitch) for note, pitch in pairs if note != SILENT)
