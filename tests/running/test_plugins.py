import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rdcs
from tests.support import integrate, music, rows, shell, snr

MINE = """
import numpy as np
open("imported", "w").close()

def least(theta, y, bounds):
    print("working")
    x = y @ np.linalg.pinv(theta).T
    theta[:] = y[:] = 0
    return x

def lazy(theta, y, bounds): return np.zeros((len(y), theta.shape[1]))
def turned(theta, y, bounds): return lazy(theta, y, bounds).T
def wild(theta, y, bounds): return lazy(theta, y, bounds) * np.nan
def forgetful(theta, y, bounds): pass
def broken(theta, y, bounds): return helper(y)
def helper(y): return y.nonsense
"""


def least(theta, y, bounds):
    return y @ np.linalg.pinv(theta).T


@pytest.fixture
def mine(cli, measured, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("mine.py").write_text(MINE)
    yield lambda name, *more: cli("reconstruct", "song.npz", "--plugin", "mine.py", "--solver", f"mine:{name}", *more)
    sys.modules.pop("mine", None)


@pytest.mark.parametrize("method", ["embedded", "filter"])
@pytest.mark.parametrize("basis", ["dct", "dft", "wavelet", "identity"])
def test_the_three_ways_in_agree(mine, method, basis):
    outcome = mine("least", "--method", method, "--basis", basis, "--subtype", "DOUBLE", "--json")
    assert (outcome.records[0]["unconverged"], set(outcome.err.split())) == (0, {"working"})
    taken, settings = rdcs.load("song.npz"), {"method": method, "basis": basis}
    p = rdcs.problem(taken, **settings)
    by_hand = p.reconstruct(np.stack([least(theta, p.y[:, c], 0) for c, theta in enumerate(p.theta)], axis=1)).audio
    assert snr(by_hand, rdcs.reconstruct(taken, solver=least, **settings).audio) > 200
    assert snr(by_hand, soundfile.read("song.reconstructed.wav")[0]) > 200


def test_theta_gives_the_integrals_of_the_spline_that_x_stands_for():
    taken = rdcs.measure(music()[:59, 0], 44100, interval=32, kernel_degree=1, rate=22050, noise=0.1)
    p = rdcs.problem(taken, kappa=0.25)
    np.testing.assert_allclose(p.bounds, 0.25 * np.linalg.norm(p.y, axis=2))
    x = np.random.default_rng(0).normal(size=(1, 1, 36))
    with pytest.warns(UserWarning, match="1 of 1 intervals .* miss their bound"):
        spline = p.reconstruct(x).spline
    np.testing.assert_allclose(integrate(lambda t: spline(t / 22050)[:, 0], taken.chips[0], 1, 0), p.theta[0] @ x[0, 0])
    with pytest.raises(rdcs.RdcsError, match=r"\(1, 1, 36\)"):
        p.reconstruct(x[0])


@pytest.mark.parametrize(("name", "words"), [("turned", "shape"), ("wild", "NaN"), ("forgetful", "NoneType")])
def test_a_bad_answer_is_one_line_and_leaves_nothing(mine, name, words):
    assert mine(name).refused(1, f"mine:{name}", words)
    assert not [name for name in os.listdir() if "reconstructed" in name or name.endswith(".part")]


@pytest.mark.parametrize("more", [[], ["b.npz", "--jobs", 2]])
def test_an_exception_shows_the_users_frames_alone(mine, more):
    shutil.copy("song.npz", "b.npz")
    outcome = mine("broken", *more)
    frames = [line for line in outcome.err.splitlines() if line.startswith("  File")]
    assert (outcome.code, [line.split()[-1] for line in frames][:2]) == (1, ["broken", "helper"])
    assert all("mine.py" in line for line in frames)
    assert "return y.nonsense" in outcome.err and "mine:broken raised AttributeError" in outcome.err


def test_missed_bounds_are_reported(mine):
    assert "94 of 94 intervals (over all channels) miss their bound" in mine("lazy").err
    assert not mine("lazy", "--kappa", 1, "--force").err


def test_wrong_names_are_refused(mine, cli):
    assert mine("nope").refused(2, "no function nope", "least")
    assert mine("least", "--method", "joint").refused(2, "joint")
    assert mine("least", "--plugin", "other.py").refused(2, "other.py")
    assert mine("least", "--plugin", "not_installed").refused(2, "not_installed")
    Path("mine.py").write_text("def least(:\n")
    outcome = mine("least")
    assert outcome.code == 2 and 'mine.py", line 1' in outcome.err


def test_only_the_flag_imports(mine):
    Path("study.toml").write_text("[reconstruct]\nsolver = 'mine:least'")
    for call in (["reconstruct", "song.npz", "--config"], ["report", "song.wav", "--config"], ["sweep"]):
        ended = shell(*call, "study.toml", text=True)
        assert (ended.returncode, "--plugin mine.py" in ended.stderr) == (2, True)
    with pytest.raises(rdcs.RdcsError, match="function itself"):
        rdcs.reconstruct(rdcs.load("song.npz"), config="study.toml")
    assert not Path("imported").exists()
    assert shell("reconstruct", "song.npz", "--config", "study.toml", "--plugin", "mine").returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("changed", ["outer.py", "mine.py"])
def test_a_sweep_does_not_mix_two_versions_of_a_plug_in(mine, changed):
    Path("outer.py").write_text("from mine import least")
    Path("study.toml").write_text("[measure]\ninterval = 64\n[reconstruct]\nsolver = ['admm', 'outer:least']")
    call = ["sweep", "study.toml", "song.wav", "--plugin", "outer.py", "--quiet"]
    assert shell(*call).returncode == shell(*call, "--trials", 2).returncode == 0
    before = rows()
    Path(changed).write_text(Path(changed).read_text() + "\nanother = 1")
    ended = shell(*call, text=True)
    assert (ended.returncode, "outer:least has changed" in ended.stderr, rows()) == (1, True, before)
