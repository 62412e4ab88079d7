"""A researcher's own method, chips and score, in every command that takes them."""

import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import soundfile

import rdcs
from tests.support import integrate, music, on_terminal, rows, snr

MINE = """
import numpy as np

def least(s):
    gram = s.device.header.interval
    return np.stack([A.T @ s.y[:, c].ravel() / gram for c, A in enumerate(s.operators)], axis=1)

def turned(s): return least(s).T
def broken(s): return s.nonsense
def peak(reference, estimate, sample_rate): return np.abs(reference - estimate).max()
def wordy(reference, estimate, sample_rate): return "good"
"""
RACE = "[sweep]\ntrials = 3\n[measure]\ninterval = 64\nduration = 0.2\n[reconstruct]\n"


@pytest.fixture
def mine(cli, measured, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("research.py").write_text(MINE)
    return lambda *call: cli(*call, "--plugin", "research.py")


def test_a_method_is_given_pieces_and_they_are_stitched_without_a_seam():
    taken, lengths = rdcs.measure(music(14, 6000), 6000, interval=64), []

    def least(s):
        lengths.append(s.n / s.rate)
        return np.stack([own.T @ s.y[:, c].ravel() / 64 for c, own in enumerate(s.operators)], axis=1)

    pieced = rdcs.reconstruct(taken, method=least)
    assert len(lengths) > 2 and max(lengths) < 6
    whole = rdcs.sensing(taken)
    assert snr(whole.reconstruct(least(whole)).audio, pieced.audio) > 120 and not pieced.unconverged


def test_a_method_from_a_file_keeps_the_rules_of_solvers(cli, mine):
    call = ["reconstruct", "song.npz", "--method"]
    assert cli(*call, "research:least").refused(2, "--plugin")
    assert mine(*call, "research:turned").refused(1, "research:turned", "shape")
    assert "s.nonsense" in mine(*call, "research:broken").err
    assert not Path("song.reconstructed.wav").exists()
    (record,) = mine(*call, "research:least", "--json", "--check").records
    assert (record["method"], record["solver"], record["unconverged"]) == ("research:least", None, 0)
    true = snr(*(soundfile.read(name)[0] for name in ("song.wav", "song.reconstructed.wav")))
    assert record["estimated_snr_db"] == pytest.approx(true, abs=4)


def test_a_score_is_a_key_a_column_and_a_plot(mine, measured):
    soundfile.write("half.wav", measured / 2, 44100, "FLOAT")
    call = ["compare", "song.wav", "half.wav", "--score"]
    assert mine(*call, "research:peak", "--json").records[0]["peak"] == np.abs(measured).max() / 2
    assert mine(*call, "research:wordy").refused(1, "research:wordy", "one finite number")
    Path("study.toml").write_text(RACE + "method = ['embedded', 'research:least']")
    assert mine("sweep", "study.toml", "song.wav", "--score", "research:peak", "-j", 1).code == 0
    assert all(float(row["peak"]) > 0 for row in rows()) and Path("study/peak.png").exists()
    call = ["report", "song.wav", "--duration", 0.2, "--method", "research:least", "--score", "research:peak", "--json"]
    versions = mine(*call).records[0]["versions"]
    assert len(versions) == 6 and all(own["peak"] > 0 for own in versions)


def test_a_race_gives_paired_differences_within_80_columns(song):
    Path("study.toml").write_text(RACE + "method = ['embedded', 'joint']\nsolver = ['admm']\nrounds = 1")
    shown = on_terminal("sweep", "study.toml", "song.wav", "-j", 1).split("\x1b[2K")[-1].splitlines()
    assert max(map(len, shown[:-1])) <= 80 and sum("joint" in line for line in shown) == 1
    assert not any("joint" in line and "admm" in line for line in shown)
    first, second = ([float(row["snr_db"]) for row in rows() if row["method"] == own] for own in ("embedded", "joint"))
    expected = [np.mean(second) - np.mean(first), *scipy.stats.ttest_rel(second, first).confidence_interval()]
    summary = rows("study/summary.csv")[1]
    assert [float(summary[f"snr_diff{end}_db"]) for end in ("", "_low", "_high")] == pytest.approx(expected, abs=0.01)


def test_own_chips_are_integrated_like_any():
    matrix = np.random.default_rng(0).normal(size=(5, 24))
    taken = rdcs.measure(np.sin(0.3 * np.arange(900)), 8000, chips=matrix)
    np.testing.assert_allclose(taken.y[10, 0], integrate(lambda t: np.sin(0.3 * t), matrix, 0, 10), atol=1e-4)


@pytest.mark.parametrize("design", ["--interval 64", "--chips lfsr --taps 9,5", "--chips lfsr --taps 9,5 --mixers 2"])
def test_exported_chips_measure_the_same_with_the_same_flaws(cli, song, design):
    call = ["measure", "song.wav", "--mono", "--noise", 0.1, "--gain-error", "5%"]
    cli(*call, *design.split(), "-o", "a.npz")
    cli("chips", "a.npz", "-o", "chips.csv")
    outcome = cli(*call, "--chips-from", "chips.csv", *design.split()[4:], "-o", "b.npz")
    assert (outcome.code, outcome.err) == (0, "")
    assert snr(rdcs.load("a.npz").y, rdcs.load("b.npz").y) > 100


def test_a_sweep_races_files_of_chips_against_a_family(cli, song):
    np.save("mine.npy", rdcs.measure(song, 44100, interval=64, chips="wht").chips)
    shared = "[measure]\ninterval = 64\nchips = 'wht'\nchips_from = ['none', 'mine.npy']"
    Path("study.toml").write_text(shared)
    ours, theirs = cli("sweep", "study.toml", "song.wav", "-j", 1, "--json").records
    assert theirs["chips_from"] == "mine.npy" and theirs["snr_db"] == pytest.approx(ours["snr_db"], abs=0.01)
