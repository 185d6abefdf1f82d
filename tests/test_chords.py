from dataclasses import replace

import pytest

from rtapp.music import chord_name
from rtapp.presets.reading import load_preset
from tests.sounds import assert_all_released, hear, mix, notes_of, of_type, pitches

C_MAJOR, D_MINOR = [48, 55, 64], [50, 57, 65]


def strum(at, length, chord, spacing=0.02):
    return [(at + i * spacing, length - i * spacing, pitch) for i, pitch in enumerate(chord)]


@pytest.mark.parametrize("evidence", ["fitted", "harmonic"])
@pytest.mark.parametrize("lag_ms", [0, 250])
def test_chords_come_out_with_no_bend(evidence, lag_ms):
    messages = hear(
        mix(strum(0.3, 0.9, C_MAJOR) + strum(1.3, 0.9, D_MINOR)),
        replace(load_preset("guitar"), evidence=evidence),
        poly=True,
        lag_ms=lag_ms,
    )
    lasting = [note.pitch for note in notes_of(messages) if evidence == "fitted" or note.offset_s - note.onset_s > 0.4]
    assert sorted(lasting) == sorted(C_MAJOR + D_MINOR)
    assert not of_type(messages, "pitchwheel")
    assert_all_released(messages)


def test_a_note_struck_again_under_a_held_one_comes_out_again():
    assert pitches(
        hear(mix([(0.3, 1.5, 48), (0.5, 0.41, 64), (0.9, 0.41, 64), (1.3, 0.4, 64)]), "piano", poly=True)
    ) == [48, 64, 64, 64]


def test_each_note_has_its_own_velocity_and_release():
    low, high = notes_of(hear(mix([(0.3, 1.2, 50, 1.5), (0.4, 0.5, 66, 0.4)]), "piano", poly=True))
    assert low.velocity > high.velocity + 15
    assert (low.offset_s, high.offset_s) == pytest.approx((1.5, 0.9), abs=0.1)


def test_at_most_ten_notes_sound_at_once():
    ladder = [43, 48, 52, 57, 61, 66, 70, 75, 77, 80, 83, 86]
    messages, down, most = hear(mix(strum(0.3, 1.9, ladder, 0.07), level=0.06), "piano", poly=True), 0, 0
    for message in messages:
        down += {"note_on": 1, "note_off": -1}.get(message.type, 0)
        most = max(most, down)
    assert set(pitches(messages)) >= set(ladder) and 8 <= most <= 10


@pytest.mark.parametrize(
    ("notes", "name"),
    [
        ([48, 52, 55], "C"),
        ([45, 52, 60], "Am"),
        ([52, 55, 60], "C/E"),
        ([43, 47, 50, 53], "G7"),
        ([40, 47], "E5"),
        ([60, 61], ""),
        ([], ""),
    ],
)
def test_chords_are_named(notes, name):
    assert chord_name(notes) == name
