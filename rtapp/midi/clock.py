"""MIDI clock: 24 pulses a beat, steered smoothly toward the tracked beat."""

from mido import Message

PULSES = 24
STEERING = 0.25  # the largest change of pace made to get back in phase
MOST_AT_ONCE = 2  # after a stall, missed pulses are dropped and not sent in a burst


class Clock:
    """`follow` may be called from any thread; the worker calls the rest."""

    def __init__(self) -> None:
        self._beat: tuple[float, float] | None = None
        self._position = self._checked_at = 0.0  # in beats
        self._running = False

    def follow(self, beat_s: float, period_s: float) -> None:
        """A beat falls at `beat_s` in the sound, and the others a period apart."""
        self._beat = beat_s, period_s

    def due(self, now: float, sound_s: float) -> list[Message]:
        """`now` is a steady clock; `sound_s` is how much sound has been heard, which moves in steps."""
        if self._beat is None:
            return []
        (beat_s, period_s), elapsed, self._checked_at = self._beat, now - self._checked_at, now
        phase = (sound_s - beat_s) / period_s % 1
        if not self._running:
            self._running = phase < 0.1
            return [Message("start"), Message("clock")] if self._running else []
        behind = (phase - self._position + 0.5) % 1 - 0.5
        before = int(self._position * PULSES)
        self._position += elapsed / period_s * (1 + min(max(behind, -STEERING), STEERING))
        return [Message("clock")] * min(int(self._position * PULSES) - before, MOST_AT_ONCE)

    def stop(self) -> list[Message]:
        return [Message("stop")] * self._running
