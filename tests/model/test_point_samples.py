"""y = Φx on plain samples: the families that serve it, listed positions, and samples out as arrays."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.fft
import scipy.io
import scipy.stats
import soundfile

import rdcs
from rdcs.model.chips.design import DRAWN_FAMILIES
from tests.support import music, snr

X = music(0.25, 8000).astype(np.float32).astype(float)


@pytest.mark.parametrize("hold", ["sinc", "zoh"])
@pytest.mark.parametrize("interval", [64, 2048])
@pytest.mark.parametrize("chips", DRAWN_FAMILIES)
def test_y_is_phi_x_with_phi_as_it_is_exported(cli, chips, interval, hold):
    soundfile.write("x.wav", X, 8000, "FLOAT")
    flags = ["--chips", chips, "--interval", interval, "--ratio", "1/8", "--hold", hold, "--point-samples"]
    assert cli("measure", "x.wav", *flags).code == cli("chips", "x.npz", "-o", "phi.npy").code == 0
    phi, taken = np.load("phi.npy"), rdcs.load("x.npz")
    x = np.pad(X, ((0, -len(X) % interval), (0, 0))).T
    if chips == "random":
        expected = np.take_along_axis(x, phi, 1).reshape(2, len(taken.y), -1)
    elif chips == "lfsr":
        expected = (x * phi[:, : x.shape[1]]).reshape(2, len(taken.y), -1, 8).sum(axis=3)
    else:
        expected = x.reshape(2, -1, interval) @ phi.astype(float).mT
    assert taken.header.point_samples
    np.testing.assert_allclose(taken.y.swapaxes(0, 1), expected, atol=2e-7 * np.abs(expected).max())


def test_at_another_rate_a_chip_takes_the_value_of_the_continuous_signal():
    t = np.arange(8000) / 44100
    taken = rdcs.measure(np.sin(2 * np.pi * 3000 * t), 44100, chips="random", interval=64)
    times = taken.chips[0] / 24000
    np.testing.assert_allclose(taken.y.ravel()[50:2000], np.sin(2 * np.pi * 3000 * times)[50:2000], atol=1e-5)


def test_jitter_moves_the_moment_of_a_point_sample():
    tone = np.sin(2 * np.pi * 0.05 * np.arange(20000))
    clean, shaken = (rdcs.measure(tone, 8000, chips="random", **own).y for own in ({}, {"jitter": 0.1}))
    assert snr(clean, shaken) == pytest.approx(-20 * np.log10(2 * np.pi * 0.05 * 0.1), abs=0.5)


def test_the_new_families_are_what_they_say():
    def chips(family):
        return rdcs.measure(np.ones(64 * 400), 8000, chips=family, interval=64, ratio=0.25).chips[0]

    assert scipy.stats.kstest(chips("gaussian").ravel(), "norm").pvalue > 0.01
    spread = chips("spread").astype(float)
    np.testing.assert_array_equal(spread @ spread.T, 64 * np.eye(16))
    assert np.mean(np.abs(np.fft.rfft(spread)[:, 17:]) ** 2) == pytest.approx(64, rel=0.25)
    places = chips("random").reshape(400, 16) - 64 * np.arange(400)[:, None]
    assert (np.diff(places) > 0).all() and len(np.unique(places, axis=0)) == 400
    assert scipy.stats.chisquare(np.bincount(places.ravel())).pvalue > 0.01


@pytest.mark.parametrize("ending", ["npy", "csv", "mat"])
def test_sparse_frames_come_back_exactly(cli, ending):
    rng = np.random.default_rng(0)
    sparse = rng.permuted(np.pad(rng.normal(0, 9, (6, 10)), ((0, 0), (0, 246))), axis=1)
    x, phi = scipy.fft.idct(sparse, norm="ortho"), rng.normal(size=(100, 256))
    np.save("y.npy", x @ phi.T), np.save("phi.npy", phi)
    assert cli("assemble", "y.npy", "phi.npy", "--rate", "8k", "--point-samples").code == 0
    assert cli("reconstruct", "y.npz", "--method", "filter", "--tol", "1e-6", "-o", f"x.{ending}").code == 0
    read = {"npy": np.load, "csv": lambda name: np.loadtxt(name, ndmin=2), "mat": lambda n: scipy.io.loadmat(n)["x"]}
    assert np.abs(x).max() > 1 and snr(x.reshape(-1, 1), read[ending](f"x.{ending}")) > 90


def test_arrays_are_frames_by_channels_however_many_blocks_they_take(cli):
    taken = rdcs.measure(music(3.5, channels=3), 44100, interval=64, ratio=1)
    rdcs.save(taken, "m.npz")
    for name in ("x.npy", "x.mat", "x.csv"):
        assert cli("reconstruct", "m.npz", "-o", name).code == 0
    for found in (np.load("x.npy"), scipy.io.loadmat("x.mat")["x"], np.loadtxt("x.csv", delimiter=",")):
        np.testing.assert_allclose(found, rdcs.reconstruct(taken).audio, atol=1e-12)
    assert cli("reconstruct", "m.npz", "-o", "y.npy", "--subtype", "PCM_16").refused(2, "--subtype")


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("method", ["embedded", "filter", "joint"])
def test_samples_that_survive_come_back_unchanged(method, degree):
    kept = np.random.default_rng(0).permutation(len(X))[:1200]
    result = rdcs.reconstruct(rdcs.assemble(X[kept], at=kept, rate=8000, frames=len(X)), method=method, degree=degree)
    assert snr(X[kept], result.audio[kept]) > 80 and snr(X, result.audio) > 15
    assert snr(X[kept], result.spline(kept / 8000)) > 80


@pytest.mark.parametrize("form", ["columns", "rows", "numbered", "one table"])
def test_positions_come_from_any_table(cli, form):
    kept = np.r_[3:700, 900:2000]
    names = ["values.csv", "--at", "at.csv"]
    if form == "one table":
        np.savetxt("both.csv", np.c_[kept, X[kept]], delimiter=",", header="n,left,right", comments="")
        names = ["both.csv:left,right", "--at", "both.csv:n"]
    shaped = {"rows": lambda a: np.atleast_2d(a.T), "numbered": lambda a: np.c_[np.arange(len(a)), a]}.get(
        form, np.array
    )
    np.savetxt("values.csv", shaped(X[kept]), delimiter=","), np.savetxt("at.csv", shaped(kept), "%d", ",")
    assert cli("assemble", *names, "--rate", 8000, "-o", "m.npz").code == 0
    taken = rdcs.load("m.npz")
    np.testing.assert_array_equal(taken.y, X[kept])
    np.testing.assert_array_equal(taken.chips, [kept, kept])
    assert (taken.header.frames, taken.header.ratio) == (2000, len(kept) / 2000)


def test_exported_positions_go_back_in(cli, song):
    cli("measure", "song.wav", "--chips", "random", "--interval", 64), cli("chips", "song.npz", "-o", "at.csv")
    assert cli("assemble", "song.npz:y", "--at", "at.csv", "--rate", "24k", "--interval", 64, "-o", "m.npz").code == 0
    ours, theirs = (
        rdcs.reconstruct(rdcs.load(name), method="embedded", sample_rate=24000).audio for name in ("song.npz", "m.npz")
    )
    assert snr(ours[:11900], theirs[:11900]) > 60


@pytest.mark.parametrize(
    ("positions", "words"),
    [
        ("5 9 5 20", "5 is repeated, in entries 1 and 3"),
        ("5 9.5 12 20", "9.5, in entry 2, is no whole number"),
        ("5 -9 12 20", "negative"),
        ("5 9 100 20", "100, in entry 3, is past the last sample, 99"),
        ("5 9 20", "do not fit"),
    ],
)
def test_impossible_positions_are_named(cli, positions, words):
    Path("at.csv").write_text(positions.replace(" ", "\n"))
    Path("values.csv").write_text("0.1\n-0.2\n0.3\n0.05")
    assert cli("assemble", "values.csv", "--at", "at.csv", "--rate", "8k", "--frames", 100).refused(1, words)


@pytest.mark.filterwarnings("ignore:.*a second cannot give sound")
def test_listed_samples_cost_what_they_hold_and_not_what_they_span():
    kept = np.r_[:3000, 10**10]
    tracemalloc.start()
    rdcs.save(rdcs.assemble(np.sin(kept), at=kept, rate=48000), "m.npz")
    assert rdcs.load("m.npz").header.frames == 10**10 + 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6 and Path("m.npz").stat().st_size < 50_000


@pytest.mark.parametrize("settings", [{"kernel_degree": 1}, {"prefilter": 3}, {"leak": 2}, {"point_samples": False}])
def test_settings_that_single_samples_cannot_have(settings):
    with pytest.raises(rdcs.RdcsError, match="leave out"):
        rdcs.measure(X, 8000, chips="random", **settings)
