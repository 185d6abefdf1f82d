"""Inputs that have tripped other converters."""

import numpy as np
import pytest

from tests.sounds import (
    PHRASE,
    RATE,
    assert_all_released,
    hear,
    melody,
    notes_of,
    of_type,
    padded,
    pitches,
    silence,
    times,
    tone,
)

SCALE = [60, 62, 64, 65, 67, 69, 71, 72]
OVERTONES = (0.7, 0.5, 0.4, 0.3, 0.2, 0.15)


@pytest.fixture(params=["named", "auto", "lagged", "harmonic"])
def listen(request, tmp_path):
    """Each input is tried with its instrument's preset, with the default, with a lag and with harmonic evidence."""

    def run(sound, preset, **options):
        if request.param == "harmonic":
            (tmp_path / "harmonic.yaml").write_text(f"extends: {preset}\nevidence: harmonic\n")
            preset = tmp_path / "harmonic.yaml"
        messages = hear(
            sound, "auto" if request.param == "auto" else preset, lag_ms=250 * (request.param == "lagged"), **options
        )
        assert_all_released(messages)
        return messages

    return run


def hum(mains_hz, seconds):
    t = times(seconds)
    sound = sum(np.sin(2 * np.pi * mains_hz * h * t) / h for h in range(1, 9))
    return (sound / sound.std() * 10 ** (-45 / 20)).astype(np.float32)


def test_a_weak_fundamental_does_not_raise_the_octave(listen):
    fade = np.exp(-2 * times(0.8))
    sound = padded(*(tone(pitch, 0.8, partials=(0.1, 1, *OVERTONES)) * fade for pitch in (40, 45)))
    assert pitches(listen(sound, "guitar")) == [40, 45]


@pytest.mark.parametrize("cents", [0, -30])
def test_a_basss_open_e_comes_once(listen, cents):
    assert pitches(listen(padded(tone(28 + cents / 100, 1.5) * np.exp(-1.5 * times(1.5))), "bass")) == [28]


def test_a_note_that_is_already_sounding_comes_once(listen):
    assert pitches(listen(np.concatenate([tone(64, 1.2)[RATE // 5 + 17 :], silence(0.3)]), "violin")) == [64]


def test_a_note_that_is_still_sounding_ends_with_the_input(listen):
    (note,) = notes_of(listen(np.concatenate([silence(0.2), tone(64, 2)[:RATE]]), "flute"))
    assert (note.pitch, note.offset_s) == (64, pytest.approx(1.2, abs=0.01))


def test_a_hard_clipped_tone_is_one_note(listen):
    assert pitches(listen(padded(np.clip(40 * tone(57, 1), -1, 1)), "guitar")) == [57]


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22050, 44100, 44101, 48000, 96000, 192000])
def test_the_sample_rate_does_not_change_the_notes(listen, rate):
    notes = notes_of(listen(melody(SCALE, rate=rate), "piano", rate=rate))
    assert [note.pitch for note in notes] == SCALE
    assert [note.onset_s for note in notes] == pytest.approx(0.3 + 0.3 * np.arange(8), abs=0.02)


def test_a_late_fundamental_gives_no_note_an_octave_high(listen):
    late = np.minimum(times(0.8) / 0.06, 1)
    assert pitches(
        listen(padded(tone(62, 0.8, partials=(late, 0.6, 0.4 * late, 0.3, 0.2 * late, 0.15), fade=0.02)), "violin")
    ) == [62]


def test_octave_leaps_with_no_gap_are_five_notes(listen):
    leaps = [57, 69, 81, 93, 105]
    assert pitches(listen(padded(tone(np.repeat(leaps, RATE * 2 // 5), 2, partials=(1, 0.4, 0.2))), "auto")) == leaps


def test_a_dying_fundamental_is_still_one_note(listen):
    t = times(2)
    sound = tone(55, 2, partials=(np.exp(-9 * t), 0.8 * np.exp(-t), 0.3 * np.exp(-3 * t), 0.2 * np.exp(-3 * t)))
    assert pitches(listen(padded(sound), "guitar")) == [55]


def test_tremolo_is_one_note_with_no_bend(listen):
    messages = listen(padded(tone(69, 2) * 10 ** (3 / 20 * np.sin(2 * np.pi * 6 * times(2)))), "flute")
    assert pitches(messages) == [69]
    assert not of_type(messages, "pitchwheel")


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_hum_is_no_note(listen, mains_hz):
    assert not pitches(listen(hum(mains_hz, 4), "bass"))
    sound = np.concatenate([silence(1), melody(), silence(2)])
    assert pitches(listen(sound + hum(mains_hz, len(sound) / RATE), "bass")) == PHRASE


def test_the_last_of_ten_minutes_of_notes_is_as_well_placed_as_the_first():
    rate = 22050
    phrase = np.concatenate([melody(PHRASE[:4], 0.4, rate), silence(7.8, rate)])
    notes = notes_of(hear(np.tile(phrase, 60), "guitar", rate))
    assert [note.pitch for note in notes] == PHRASE[:4] * 60
    expected = (0.3 + 0.4 * np.arange(4) + 10 * np.arange(60)[:, None]).ravel()
    assert [note.onset_s for note in notes] == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("damage", [np.nan, np.inf, -np.inf, 1e30])
def test_samples_that_are_not_numbers_poison_nothing(listen, damage):
    sound = melody()
    sound[1000:3000] = sound[RATE * 3 // 4] = damage
    assert pitches(listen(sound, "guitar")) == PHRASE


@pytest.mark.parametrize("level", [0, 1e-4, 0.05])
def test_noise_is_no_note(listen, level):
    assert not pitches(
        listen((level * np.random.default_rng(0).standard_normal(3 * RATE)).astype(np.float32), "guitar")
    )
