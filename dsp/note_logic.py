"""From beliefs to notes: when to send one, when to strike it again, when to bend instead, and when to let go.

A note goes out when its belief passes a threshold, not when it becomes the likeliest: that is what lets a player trade
delay for certainty.
"""

from dataclasses import dataclass

import numpy as np

from dsp.compiling import State, doubles, floats, inlined, kernel, layout
from dsp.grid import HOP_S, MAX_NOTES
from dsp.history import mean_power
from dsp.lanes import LANES, at_least, at_most, largest, load, splat, store
from dsp.timeline import row_of
from dsp.voices import MAX_VOICES, SILENT, start_voice, stop_voice

STIRRING = 0.15  # a belief in an attack above this marks where the attack begins
SNAP_HOPS = 5  # an onset this close to one of the detector's takes the detector's time
SLIDE_SPEED = 0.06  # semitones a hop; a fingered step is faster
DRIFT_RATE = 0.001  # the centre of tuning follows about four seconds of notes


@dataclass(frozen=True)
class LogicSettings:
    threshold: float = 0.8
    release_ms: float = 24.0  # a note ends after this long without belief
    repeat_ms: float = 56.0  # the same note is not struck twice within this
    bend_range: float = 0.0  # semitones that a note may bend before it is another; 0 without bend
    floor_db: float = -80.0


NOTE_LOGIC = layout(
    stirring=floats(MAX_NOTES),  # hops for which the note has seemed to be in its attack
    articulated=floats(MAX_NOTES),  # a fading peak of the evidence's own view
    last_onset=doubles(MAX_NOTES),
    last_sent=doubles(MAX_NOTES),
    last_heard=doubles(MAX_NOTES),
    threshold=np.float64,
    release_hops=np.int64,
    repeat_hops=np.float64,
    bend_range=np.float64,
    floor=np.float64,
    latest_onset=np.float64,
    no_onset_after_s=np.float64,
    tuning_centre=np.float64,
    K=floats(16),
    now=np.int64,
)


def set_logic(state: State, settings: LogicSettings) -> None:
    state.threshold, state.bend_range, state.floor = settings.threshold, settings.bend_range, 10 ** (settings.floor_db / 10)
    state.release_hops, state.repeat_hops = round(settings.release_ms / 1000 / HOP_S), settings.repeat_ms / 1000 / HOP_S


def prepare_note_logic(state: State) -> None:
    state.last_onset[:] = state.last_sent[:] = state.last_heard[:] = state.latest_onset = -1000
    state.no_onset_after_s = np.inf
    state.K[:16] = 0.2, 250, 4, 6, 0.0, 20, 1, 0.98, 30, 4, 0.8, 8, 1, 0.1, 25, 0


@inlined
def _watch(state: State, timeline: State, row: int) -> float:
    """Update what is kept for each note; return the highest belief in any."""
    highest = splat(0.0)
    for note in range(0, timeline.notes, LANES):
        fresh = load(timeline.fresh, (row, note))
        store(state.stirring, note, (load(state.stirring, note) + 1.0) * at_most(at_least((fresh - STIRRING) * 1e6, 0.0), 1.0))
        fading = load(state.articulated, note) * 0.97 + 1e-9
        store(state.articulated, note, at_least(fading, load(timeline.articulated, (row, note))))
        highest = at_least(highest, fresh + load(timeline.held, (row, note)))
    return largest(highest)


@inlined
def _date(state: State, timeline: State, note: int, hop: int, newest: int) -> float:
    """The onset, in hops: from the evidence or the path, moved to the detector's onset if one is near."""
    age = timeline.age[row_of(hop), note]
    guess = hop + 1 - (age if age >= 0 else max(state.stirring[note], 1.0))
    onset, best = guess, 0.0
    for near in range(max(int(guess) - SNAP_HOPS, 0), min(int(guess) + SNAP_HOPS, newest) + 1):
        odds = min(timeline.onset_odds[row_of(near)], 10.0) - abs(near - guess)
        if odds > best:
            onset, best = near + timeline.onset_place[row_of(near)], odds
    return float(min(max(onset, 0.0), hop + 1.0))


@inlined
def _speaks_at(state: State, timeline: State, history: State, onset: float) -> float:
    """A note that swells begins, to a listener, when it nears its level, and not at its first trace."""
    first, loudest = int(onset), 0.0
    if timeline.onset_odds[row_of(first)] > state.K[5]:
        return onset
    last = min(first + 50, history.hops - 1)
    for hop in range(first + 5, last + 1):
        power = mean_power(history, hop, 6)
        if hop > first + 12 and power < 0.7 * mean_power(history, hop - 3, 6) and power < 0.5 * loudest:
            break
        loudest = max(loudest, power)
    for hop in range(min(first + int(state.K[14]), last - 2), first, -1):
        if mean_power(history, hop + 2, 5) < state.K[13] * loudest:
            return hop + 1.0
    return onset


@inlined
def _is_new_attack(state: State, timeline: State, note: int, hop: int, onset: float) -> bool:
    """Whether this is another attack than the one last sent for the note."""
    if onset < max(state.last_onset[note] + state.repeat_hops, state.last_sent[note]):
        return False
    if hop - state.stirring[note] >= state.last_sent[note]:
        return True
    # The belief in an attack never fell, as in fast repeats: only a young attack that the detector heard will do.
    return bool(0 <= timeline.age[row_of(hop), note] < state.K[3] and timeline.onset_odds[row_of(int(onset))] > state.K[4])


@inlined
def _send(state: State, voices: State, timeline: State, history: State, voice: State, note: int, onset: float, hop: int) -> None:
    if voices.start_s + onset * HOP_S < state.no_onset_after_s and mean_power(history, min(hop + 2, history.hops - 1), 3) > state.floor:
        start_voice(voices, timeline, history, voice, note, (_speaks_at(state, timeline, history, onset) if state.K[13] and not voices.chords else onset) + state.K[15], hop)
        state.last_onset[note], state.last_sent[note], state.latest_onset = onset, hop, onset


@inlined
def _release_if_doubted(state: State, voices: State, timeline: State, voice: State, hop: int) -> None:
    belief = timeline.fresh[row_of(hop), voice.heard] + timeline.held[row_of(hop), voice.heard]
    voice.doubted = voice.doubted + 1 if belief < 0.3 else 0
    state.last_heard[voice.heard] = hop
    if voice.doubted > state.release_hops:
        stop_voice(voices, timeline, voice, hop + 1.0 - voice.doubted, False)


@inlined
def _was_bent_to(state: State, timeline: State, voice: State, note: int) -> bool:
    if voice.note == SILENT or not state.bend_range or abs(note - voice.heard) > 1:
        return False
    tracker = voice.tracker
    followed = abs(tracker.pitch - timeline.lowest_note - note) < 0.6 and tracker.residual < 0.2 * tracker.power
    return bool(state.articulated[note] < state.K[0] or (followed and voice.speed < SLIDE_SPEED * state.K[5]))


@inlined
def _best_guess(state: State, timeline: State, row: int, note: int) -> int:
    """Which key an attack near `note` is on, or SILENT while it is too early to say.

    The scorer's newest view decides, since a sum over the attack would be led astray by a scoop. The older the attack,
    the less sure that view needs to be.
    """
    if timeline.age[row, note] < 0:
        return note
    chances, guess, nearby = timeline.articulated[row], note, 1e-9
    for other in range(max(note - 2, 0), min(note + 3, timeline.notes)):
        nearby += chances[other]
        guess = other if chances[other] > chances[guess] else guess
    needed = state.K[7] - (state.K[7] - 0.4) * min(timeline.age[row, guess] / state.K[8], 1.0) ** state.K[9]
    if state.latest_onset > state.now - timeline.age[row, guess] - state.K[11]:
        needed = max(needed, state.K[10])
    return guess if chances[guess] > needed * nearby and chances[guess] > state.K[0] else SILENT


@inlined
def _answer_attack(state: State, voices: State, timeline: State, history: State, hop: int) -> None:
    row, voice, note, attack = row_of(hop), voices.voice[0], 0, 0.0
    for other in range(timeline.notes):
        note = other if timeline.fresh[row, other] > timeline.fresh[row, note] else note
    for other in range(max(note - 1, 0), min(note + 2, timeline.notes)):
        attack += timeline.fresh[row, other]
    state.now = hop
    guess = _best_guess(state, timeline, row, note) if attack > state.threshold else SILENT
    if guess == SILENT or state.articulated[guess] < state.K[0]:
        return
    onset = _date(state, timeline, guess, hop, history.hops - 1)
    if guess == voice.note or hop - state.last_sent[guess] < 32:
        if not _is_new_attack(state, timeline, guess, hop, onset) and not (guess != voice.note and onset > state.latest_onset + 8):
            return
    _send(state, voices, timeline, history, voice, guess, max(onset, min(state.latest_onset + 1, hop + 1)), hop)


@inlined
def _follow_belief(state: State, voices: State, timeline: State, history: State, hop: int) -> None:
    """Deal with a note that the filter is sure of though no attack was answered: a bend, or a note that crept in."""
    row, voice, note = row_of(hop), voices.voice[0], 0
    while note < timeline.notes - 1 and timeline.held[row, note] + timeline.fresh[row, note] < 0.5:
        note += 1
    if voice.note != SILENT and note == voice.heard:
        return
    near = voice.note != SILENT and abs(note - voice.heard) <= state.K[12]
    if near and (state.bend_range or note == voice.note or hop - state.last_sent[voice.note] < 32):
        voice.heard = note
    elif timeline.held[row, note] > state.threshold and (near or (hop - state.last_heard[note] > state.K[1] and state.K[6] > 0)):
        _send(state, voices, timeline, history, voice, note, max(hop - 16.0, state.latest_onset + 1), hop)


@kernel
def decide_melody(state: State, voices: State, timeline: State, history: State, hop: int) -> None:
    voice, surest = voices.voice[0], _watch(state, timeline, row_of(hop))
    if surest > state.threshold / 3:
        _answer_attack(state, voices, timeline, history, hop)
    if surest > state.threshold:
        _follow_belief(state, voices, timeline, history, hop)
    if voice.note == SILENT:
        return
    pitch = voice.tracker.pitch - timeline.lowest_note
    if state.bend_range and voice.heard != voice.note and abs(pitch - voice.note) > state.bend_range + 0.5 and abs(pitch - voice.heard) < 0.7:
        _send(state, voices, timeline, history, voice, voice.heard, float(hop), hop)
    state.tuning_centre += DRIFT_RATE * (min(max(pitch - voice.heard, -0.5), 0.5) - state.tuning_centre)
    _release_if_doubted(state, voices, timeline, voice, hop)


@inlined
def _voice_for(voices: State, note: int) -> State:
    """The voice that has the note, else a free one, else the oldest."""
    chosen = 0
    for i in range(MAX_VOICES):
        if voices.voice[i].note == note:
            return voices.voice[i]
        if voices.voice[chosen].note != SILENT and (voices.voice[i].note == SILENT or voices.voice[i].onset < voices.voice[chosen].onset):
            chosen = i
    return voices.voice[chosen]


@kernel
def decide_chords(state: State, voices: State, timeline: State, history: State, hop: int) -> None:
    row, started = row_of(hop), 0
    _watch(state, timeline, row)
    for note in range(timeline.notes):
        if timeline.fresh[row, note] > state.threshold and state.articulated[note] > state.K[0] and started < MAX_VOICES:
            onset = _date(state, timeline, note, hop, history.hops - 1)
            if _is_new_attack(state, timeline, note, hop, onset):
                _send(state, voices, timeline, history, _voice_for(voices, note), note, onset, hop)
                started += 1
    for i in range(MAX_VOICES):
        voice = voices.voice[i]
        if voice.note != SILENT:
            bent_to = round(voice.tracker.pitch) - timeline.lowest_note
            if state.bend_range and 0 <= bent_to < timeline.notes and abs(bent_to - voice.note) <= state.bend_range:
                if timeline.held[row, bent_to] > 0.5 > timeline.held[row, voice.heard] and hop - state.last_heard[bent_to] > 2:
                    voice.heard = bent_to
            _release_if_doubted(state, voices, timeline, voice, hop)
