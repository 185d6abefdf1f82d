"""What each of the two shipped scorers hears, and for how long. Both have every head; each is used for one job."""

from fitting.training import Stage

STAGES = {
    "melody": Stage(
        steps=40000,
        rate=2.5e-3,
        cooling=0.4,
        diet={
            "guitar": 17,
            "bass": 9,
            "piano": 5,
            "keys": 1,
            "bowed": 15,
            "wind": 20,
            "voice": 25,
            "plain": 8,
            "noise": 3,
        },
        wide_diet={
            "guitar": 14,
            "bass": 10,
            "piano": 24,
            "keys": 3,
            "bowed": 10,
            "wind": 10,
            "voice": 10,
            "plain": 14,
            "noise": 5,
        },
        weights={"melody": 1, "chord": 0.1, "age": 0.6, "tuning": 0.3},
    ),
    "chords": Stage(
        steps=24000,
        rate=2.5e-3,
        cooling=0.4,
        diet={
            "strums": 27,
            "pieces": 24,
            "parts": 28,
            "guitar": 5,
            "bass": 6,
            "piano": 2,
            "bowed": 2,
            "wind": 2,
            "voice": 1,
            "plain": 1,
            "noise": 2,
        },
        wide_diet={
            "strums": 6,
            "pieces": 68,
            "parts": 7,
            "guitar": 2,
            "bass": 3,
            "piano": 8,
            "keys": 1,
            "plain": 3,
            "noise": 2,
        },
        weights={"melody": 0.05, "chord": 0.5, "age": 0.3, "tuning": 0.05},
    ),
}
