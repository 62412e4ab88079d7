"""A researcher's own prior: options for a plug-in, a table of atoms, and what is said when either goes wrong."""

import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.fft
import soundfile

import rdcs
from rdcs.settings.entries import SOLVERS
from tests.support import music, rows, snr

MINE = """
import numpy as np

def scaled(s, gain=1.0, weights=None):
    return s.project(np.zeros((s.n, len(s.operators)))) * (gain if weights is None else np.load(weights))

def least(theta, y, bounds, *, ridge):
    return y @ np.linalg.solve(theta @ theta.T + ridge * np.eye(len(theta)), theta)

def echo(reference, estimate, sample_rate, value=0):
    return value
"""
STUDY = "[measure]\ninterval = 64\nduration = 0.1\n[reconstruct]\n"
SOUND = music(0.1, 8000, 1)


@pytest.fixture
def mine(cli, measured, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("priors.py").write_text(MINE)
    return lambda *call: cli(*call, "--plugin", "priors.py")


def sweep(mine, settings, *more):
    Path("study.toml").write_text(STUDY + settings)
    return mine("sweep", "study.toml", "song.wav", "-j", 1, *more)


def test_an_option_reaches_a_method_a_solver_and_a_score(mine):
    for gain in (1, 0.9):
        mine("reconstruct", "song.npz", "--method", "priors:scaled", "--option", f"gain={gain}", "-o", f"{gain}.npy")
    np.testing.assert_allclose(np.load("0.9.npy"), 0.9 * np.load("1.npy"), atol=1e-6)
    assert mine("reconstruct", "song.npz", "--solver", "priors:least", "--option", "ridge=1e-6").code == 0
    scoring = "--score", "priors:echo", "--option", "value=7.5", "--json"
    assert mine("compare", "song.wav", "song.wav", *scoring).records[0]["echo"] == 7.5


def test_options_in_python_are_data():
    seen = []

    def method(s, code, steps=1):
        seen.append((code, steps))
        return s.project(np.zeros((s.n, 1)))

    taken = rdcs.measure(SOUND, 8000, interval=64)
    rdcs.reconstruct(taken, method=method, options={"code": "__import__('os')", "steps": 3})
    assert seen == [("__import__('os')", 3)]
    with pytest.raises(rdcs.RdcsError, match="stpes"):
        rdcs.reconstruct(taken, method=method, options={"code": "", "stpes": 3})


def test_a_name_that_nothing_takes_is_refused_before_any_trial(mine):
    assert mine("reconstruct", "song.npz", "--method", "priors:scaled", "--option", "gian=2").refused(2, "gian")
    assert mine("reconstruct", "song.npz", "--option", "gain=2").refused(2, "gain")
    assert sweep(mine, "method = 'priors:scaled'\noptions.gian = [1, 2]").refused(2, "gian")
    assert not Path("study").exists()


def test_an_option_is_an_axis_and_a_built_in_method_runs_once(mine):
    assert sweep(mine, "method = ['embedded', 'priors:scaled']\noptions.gain = [1, 0.9]").code == 0
    assert [(row["method"], row["options.gain"]) for row in rows()] == [
        ("embedded", ""),
        ("priors:scaled", "1"),
        ("priors:scaled", "0.9"),
    ]
    assert len({row["snr_db"] for row in rows()}) == 3 and all(
        row["snr_diff_db"] for row in rows("study/summary.csv")[1:]
    )
    assert "options.rounds" in sweep(mine, "method = 'priors:scaled'\nrounds = [3, 10]", "--force").err


@pytest.mark.parametrize("setting", ["method = 'priors:scaled'\noptions.weights = 'w.npy'", "basis = 'w.npy'"])
def test_a_sweep_notices_that_a_named_file_has_changed(mine, setting):
    first = np.eye(68) if "basis" in setting else np.ones(1)
    np.save("w.npy", first)
    assert sweep(mine, setting).code == 0 and "1 of 1 trials are done" in sweep(mine, setting).err
    np.save("w.npy", first[::-1] * 0.9)
    assert sweep(mine, setting).refused(1, "--force")
    assert sweep(mine, setting, "--force").code == 0


def test_a_method_that_diverges_is_named(mine):
    (record,) = mine("reconstruct", "song.npz", "--method", "priors:scaled", "--option", "gain=50", "--json").records
    assert record["diverged"] and "priors:scaled diverged" in " ".join(record["warnings"])
    outcome = sweep(mine, "method = 'priors:scaled'\noptions.gain = [1, 50]")
    assert [row["diverged"] for row in rows()] == ["false", "true"]
    assert "gain 50 diverged" in outcome.err and "priors:scaled" in Path("study/summary.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("method", "length"), [("filter", 64), ("embedded", 68)])
@pytest.mark.parametrize("chips", ["scrambled", "lfsr"])
def test_the_matrix_of_the_dct_gives_what_the_dct_gives(solver, method, length, chips):
    if SOLVERS[solver].needs:
        pytest.importorskip(SOLVERS[solver].needs)
    taken = rdcs.measure(SOUND, 8000, interval=64, chips=chips)
    atoms = scipy.fft.idct(np.eye(length), norm="ortho", axis=0)
    named, table = (rdcs.reconstruct(taken, method=method, solver=solver, basis=own).audio for own in ("dct", atoms))
    assert snr(SOUND, table) == pytest.approx(snr(SOUND, named), abs=0.2 if solver == "spgl1" else 0.01)


@pytest.mark.parametrize("solver", ["admm", "omp", "fista", "iht", "spgl1"])
def test_a_signal_that_is_sparse_in_an_overcomplete_table_comes_back(solver):
    rng = np.random.default_rng(0)
    atoms = rng.normal(size=(64, 128)) / 8
    x = np.concatenate([atoms[:, rng.choice(128, 3)] @ [0.3, -0.2, 0.25] for _ in range(6)])
    taken = rdcs.measure(x, 8000, interval=64, branches=48, chips="gaussian", point_samples=True)
    assert snr(x, rdcs.reconstruct(taken, method="filter", solver=solver, basis=atoms).audio[:, 0]) > 25


def test_a_table_of_the_wrong_shape_is_told_the_right_one(cli, measured):
    np.save("atoms.npy", np.eye(256))
    assert cli("reconstruct", "song.npz", "--basis", "atoms.npy").refused(1, "(256, 256)", "(260, 260)")
    assert cli("reconstruct", "song.npz", "--basis", "atoms.npy", "--method", "filter").code == 0
    assert soundfile.info("song.reconstructed.wav").frames == len(measured)
