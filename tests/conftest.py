import os
from types import SimpleNamespace

import pytest
import soundfile
from hypothesis import settings

from bench.rig import Rig, why_missing
from rtapp.cli import commands
from tests.sounds import RATE

settings.register_profile("seeded", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("seeded")


def skip_outside_ci(reason):
    """CI installs everything, so there a missing tool is a failure."""
    if reason:
        (pytest.fail if os.environ.get("NOTEWIRE_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def _jack():
    skip_outside_ci(why_missing())


@pytest.fixture
def rig(_jack):
    # In step with its clients and with a long period, JACK drops no sound even on a busy machine.
    with Rig(period=1024, synchronous=True) as running:
        yield running


@pytest.fixture
def notewire(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        code = commands.run([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(
            code=code, out=out, errors=[line for line in err.splitlines() if "compiling" not in line]
        )

    return run


@pytest.fixture
def refusal(notewire):
    """Runs a command that must fail with one line, and gives that line."""

    def run(*words):
        result = notewire(*words)
        assert result.code != 0
        assert len(result.errors) == 1
        assert "internal error" not in result.errors[0]
        return result.errors[0]

    return run


@pytest.fixture
def saved(tmp_path):
    def save(sound, name="take.wav", rate=RATE, **options):
        soundfile.write(tmp_path / name, sound, rate, **options)
        return tmp_path / name

    return save
