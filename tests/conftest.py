import json
from dataclasses import dataclass

import pytest
import soundfile
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from rdcs.cli.app import run
from tests.support import music

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]

    def refused(self, code, *words):
        """Whether it ended with this code and one line of error that has all these words."""
        assert self.code == code, self
        assert len(self.err.splitlines()) == 1, self
        assert "unexpected" not in self.err
        return all(word in self.err for word in words)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run a command line in this process."""

    def call(*arguments):
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return call


@pytest.fixture
def song():
    """song.wav, and its samples."""
    soundfile.write("song.wav", music(), 44100, "PCM_16")
    return soundfile.read("song.wav")[0]


@pytest.fixture
def measured(cli, song):
    """song.npz as well."""
    assert cli("measure", "song.wav", "--interval", 256).code == 0
    return song
