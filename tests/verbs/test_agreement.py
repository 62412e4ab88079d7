"""A command, its Python function and a sweep's row give one result, on drawn combinations of settings."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rdcs
from rdcs.settings.options import Acquisition, Recovery
from tests.combinations import COMMON, MEASURE, RECOVERY, Space, flags_of, words
from tests.support import music, rows, shell

RATE = 16000
OF_THE_OUTPUT = dict.fromkeys(("sample_rate", "subtype", "derivative", "chips_from", "bipolar"), ())
DRAWN = list(Space([Acquisition, Recovery], COMMON | RECOVERY | MEASURE | OF_THE_OUTPUT).sparse(3, 24))


@pytest.mark.slow
@pytest.mark.parametrize("row", DRAWN, ids=lambda row: " ".join(words({name: row[home, name] for home, name in row})))
def test_command_function_and_sweep_agree(cli, row):
    soundfile.write("a.wav", music(0.15, RATE), RATE, "FLOAT")
    Path("study.toml").write_text("[sweep]\n")
    sound = soundfile.read("a.wav")[0]
    measuring, recovering = {"interval": 64} | flags_of(row, Acquisition), flags_of(row, Recovery)
    swept = cli("sweep", "study.toml", "a.wav", *words(measuring | recovering), "-j", 1)
    commands = cli("measure", "a.wav", *words(measuring)), cli("reconstruct", "a.npz", *words(recovering))
    with warnings.catch_warnings(action="ignore"):
        if any(outcome.code for outcome in commands):
            assert swept.code
            with pytest.raises(rdcs.RdcsError):
                rdcs.reconstruct(rdcs.measure(sound, RATE, **measuring), **recovering)
            return
        taken = rdcs.measure(sound, RATE, **measuring)
        audio = rdcs.reconstruct(taken, **recovering).audio
        scores = rdcs.compare(sound, audio, RATE, taken)
    np.testing.assert_array_equal(rdcs.load("a.npz").y, taken.y)
    np.testing.assert_allclose(soundfile.read("a.reconstructed.wav", always_2d=True)[0], audio, atol=1e-6)
    (compared,) = cli("compare", "a.wav", "a.reconstructed.wav", "--measurements", "a.npz", "--json").records
    (trial,) = rows()
    for key in ("snr_db", "downsample_snr_db"):
        if (ours := getattr(scores, key)) is not None and ours < 100:
            assert compared[key] == pytest.approx(ours, abs=0.01)
            assert float(trial[key]) == pytest.approx(ours, abs=1 if taken.header.noise else 0.01)  # it draws its own


def test_a_mono_estimate_is_scored_against_the_mix_either_way(cli, song):
    cli("measure", "song.wav", "--mono", "--interval", 64), cli("reconstruct", "song.npz", "-o", "x.npy")
    np.savez("both.npz", x=(estimate := np.load("x.npy")), other=np.ones(9))
    (record,) = cli("compare", "song.wav", "both.npz:x", "--measurements", "song.npz", "--json").records
    assert rdcs.compare(song, estimate, 44100, rdcs.load("song.npz")).snr_db == pytest.approx(record["snr_db"])


@pytest.mark.slow
@pytest.mark.parametrize("design", ["", "--chips markov", "--chips lfsr", "--chips gaussian --interval 128"])
def test_worker_processes_give_the_same_sound_to_a_script_without_a_guard(design):
    soundfile.write("a.wav", music(36, 4000, 1), 4000, "FLOAT")
    shell("measure", "a.wav", *design.split())
    Path("script.py").write_text(
        "import rdcs\nprint('ran')\n"
        "one, two = (rdcs.reconstruct(rdcs.load('a.npz'), method='joint', jobs=jobs).audio for jobs in (1, 2))\n"
        "assert (one == two).all()"
    )
    ended = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "ran\n", "")
