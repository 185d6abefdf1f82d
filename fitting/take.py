"""A generated performance: its sound, and what was played, hop by hop."""

from dataclasses import dataclass, field

import numpy as np

from dsp.grid import HOP, HOP_S, RATE_HZ, Float32Array, Float64Array
from fitting.players import Player, Random

TAKE_HOPS = 1536
TAKE_S = TAKE_HOPS * HOP_S
SPEAKS = 10**-1.9  # a note that swells begins, to a listener, once its power is this near its loudest
INAUDIBLE = 10**-3.6  # a note counts as over once its power is this far under its loudest


@dataclass
class PlayedNote:
    onset_s: float
    offset_s: float
    meant: Float64Array  # the note that the player means at each hop from the onset; a slow bend moves it
    pitch: Float64Array  # the pitch that sounds


@dataclass
class Stroke:
    """How one note is played."""

    onset_s: float
    length_s: float
    meant: Float64Array
    pitch: Float64Array
    gain_db: float = 0.0
    attack_s: float = 0.001
    release_s: float = 0.02
    slurred: bool = False
    swell_db: Float64Array | None = None


def hops_for(seconds: float) -> int:
    return int(seconds / HOP_S) + 3


@dataclass
class Take:
    family: str
    chords: bool = False
    sound: Float32Array = field(default_factory=lambda: np.zeros(TAKE_HOPS * HOP, np.float32))
    notes: list[PlayedNote] = field(default_factory=list)

    def mix(self, sound: np.ndarray, at_s: float) -> None:
        start = round(at_s * RATE_HZ)
        part = sound[max(-start, 0) : max(len(self.sound) - start, 0)]
        self.sound[max(start, 0) : max(start, 0) + len(part)] += part

    def play(self, rng: Random, player: Player, stroke: Stroke) -> None:
        sound = player.play(rng, stroke.pitch, stroke.slurred)
        sound = sound[: len(sound) // HOP * HOP]
        if len(sound) < 4 * HOP:
            return
        early_s = 0.4 * stroke.attack_s * stroke.slurred  # a slur is dated inside its cross-fade
        length_s = min(stroke.length_s + early_s, max(len(sound) / RATE_HZ - stroke.release_s, 0.01))
        t = np.arange(len(sound), dtype=np.float32) / RATE_HZ
        fall = np.clip(1 - (t - length_s) / stroke.release_s, 0, 1)
        sound = np.asarray(sound * np.minimum(t / stroke.attack_s, 1) * fall * fall, np.float32)
        if stroke.swell_db is not None:
            sound *= np.interp(t / HOP_S, np.arange(len(stroke.swell_db)), 10 ** (stroke.swell_db / 20))
        self.mix(sound * 10 ** (stroke.gain_db / 20), stroke.onset_s - early_s)
        power = (sound.reshape(-1, HOP) ** 2).mean(axis=1)
        audible_s = np.flatnonzero(power >= power.max() * INAUDIBLE)[-1] * HOP_S
        offset_s = stroke.onset_s - early_s + min(length_s + 0.25 * stroke.release_s, audible_s)
        late_s = 0.0 if stroke.slurred else int(np.argmax(power >= SPEAKS * power[:75].max())) * HOP_S
        skipped = int((early_s + late_s) / HOP_S)
        self.notes.append(PlayedNote(stroke.onset_s + late_s, offset_s, stroke.meant[skipped:], stroke.pitch[skipped:]))
