import numpy as np
import pytest
import scipy.fft

import rdcs
from tests.support import integrate, music, scipy_bspline, snr

METHODS = ["embedded", "filter", "joint"]


def round_trip(audio, rate=44100, measure=None, **settings):
    return rdcs.reconstruct(rdcs.measure(audio, rate, **(measure or {})), **settings)


@pytest.mark.parametrize("kernel", range(4))
@pytest.mark.parametrize("degree", range(4))
def test_a_sparse_spline_is_recovered_exactly(kernel, degree):
    rng, extra = np.random.default_rng(0), (degree + 1) // 2
    x = np.zeros(64 + 2 * extra)
    x[[1, 6, 13, 22]] = [1, -0.5, 0.8, 0.3]
    d, chips = scipy.fft.idct(x, norm="ortho"), rng.choice([-1, 1], (32, 64))

    def model(t):
        return d @ scipy_bspline(t - np.arange(-extra, 64 + extra)[:, None] - 0.5, degree)

    recorded = rdcs.assemble([integrate(model, chips, kernel, 0)], chips, 8000, kernel_degree=kernel)
    spline, t = rdcs.reconstruct(recorded, degree=degree, tol=1e-6).spline, rng.uniform(0, 64, 200)
    assert snr(model(t), spline(t / 8000)[:, 0]) > 100


@pytest.mark.parametrize("method", METHODS)
def test_the_result_scales_with_the_input(method):
    audio = music() + 1e-3 * np.random.default_rng(0).normal(size=(22050, 2))
    loud, quiet, huge = (snr(gain * audio, round_trip(gain * audio, method=method).audio) for gain in (1, 1e-4, 1e20))
    assert loud > 15
    assert quiet == pytest.approx(loud, abs=0.1)
    assert huge == pytest.approx(loud, abs=0.1)


@pytest.mark.parametrize("settings", [{"method": method} for method in METHODS] + [{"solver": "spgl1"}])
@pytest.mark.parametrize("measure", [{}, {"noise": 0.1, "bits": 8}])
def test_silence_comes_back_as_silence(settings, measure):
    result = round_trip(np.zeros((3000, 2)), measure={"interval": 128, **measure}, **settings)
    assert result.audio.shape == (3000, 2)
    assert not result.audio.any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hold", ["sinc", "zoh"])
def test_ratio_1_is_plain_generalized_sampling(method, hold):
    audio = music(rate=96000)
    assert snr(audio, round_trip(audio, 96000, {"ratio": 1, "interval": 256, "hold": hold}, method=method).audio) > 38


def test_held_frames_at_their_own_rate_come_back_exactly():
    audio = np.random.default_rng(0).normal(size=(1000, 1))
    result = round_trip(audio, 8000, {"ratio": 1, "hold": "zoh", "interval": 64}, degree=0, raw=True)
    assert snr(audio, result.audio) > 110


def test_both_solvers_give_the_same_sound():
    audio = music(0.1, channels=1)
    taken = rdcs.measure(audio, 44100, interval=128)
    ours, theirs = (rdcs.reconstruct(taken, solver=solver, kappa=0.01, tol=1e-4).audio for solver in ("admm", "spgl1"))
    assert snr(audio, ours) == pytest.approx(snr(audio, theirs), abs=0.1)


@pytest.mark.parametrize("measure", [{"noise": 0.1}, {"bits": 6}])
def test_the_default_kappa_is_the_size_of_the_error(measure):
    audio = music(0.2, channels=1)
    clean, taken = (rdcs.measure(audio, 44100, interval=256, chips="bernoulli", **more) for more in ({}, measure))
    spline = rdcs.reconstruct(taken).spline
    fitted = np.array([integrate(lambda t: spline(t / 24000)[:, 0], taken.chips[0], 0, k) for k in range(3, 13)])
    left, error = (np.linalg.norm(taken.y[3:13, 0] - y) for y in (fitted, clean.y[3:13, 0]))
    assert left == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("name", ["dft", "wavelet", "identity"])
@pytest.mark.filterwarnings("ignore:--wavelet has no effect")
def test_each_basis_recovers_what_is_sparse_in_it(name):
    n = np.arange(256)
    signals = {"dft": np.sin(np.pi * n / 16 + 1), "wavelet": (n % 128 < 48) * 1.0, "identity": (n % 50 == 7) * 1.0}
    measure = {"interval": 128, "chips": "bernoulli", "hold": "zoh"}
    result = round_trip(signals[name], 8000, measure, degree=0, raw=True, basis=name, wavelet="haar", tol=1e-6)
    assert snr(signals[name], result.audio[:, 0]) > 90


@pytest.mark.parametrize("sample_rate", [44100, 48000, 7919])
@pytest.mark.parametrize(("degree", "derivative"), [(0, 0), (1, 0), (2, 1), (3, 0), (3, 2), (3, 3)])
def test_raw_output_is_scipys_spline(degree, derivative, sample_rate):
    settings = {"degree": degree, "derivative": derivative, "sample_rate": sample_rate, "raw": True}
    result = round_trip(music(0.1), measure={"interval": 64}, **settings)
    assert len(result.audio) == np.ceil(sample_rate / 10)
    times = np.arange(len(result.audio)) / sample_rate + 1e-14
    assert snr(result.spline(times, derivative), result.audio) > 130


@pytest.mark.parametrize("sample_rate", [8000, 44100, 191_999])
@pytest.mark.parametrize("derivative", range(4))
def test_a_tone_and_its_derivatives_at_any_sample_rate(sample_rate, derivative):
    pitch = 2 * np.pi * 700
    tone, measure = np.sin(pitch * np.arange(4410) / 44100), {"ratio": 1, "interval": 64}
    result = round_trip(tone, measure=measure, method="filter", sample_rate=sample_rate, derivative=derivative)
    expected = pitch**derivative * np.sin(pitch * np.arange(len(result.audio)) / sample_rate + derivative * np.pi / 2)
    middle = slice(len(expected) // 4, -len(expected) // 4)
    assert snr(expected[middle], result.audio[middle, 0]) > 65


def test_a_lower_sample_rate_does_not_alias():
    tone = np.sin(2 * np.pi * 5000 * np.arange(8820) / 44100)
    result = round_trip(tone, measure={"ratio": 1, "interval": 64}, method="filter", sample_rate=8000)
    assert np.abs(result.audio[200:-200]).max() < 1e-3


def test_the_low_pass_removes_the_images():
    audio, measure = music(), {"ratio": 1, "interval": 64}
    raw, smooth = (snr(audio, round_trip(audio, measure=measure, degree=0, raw=raw).audio) for raw in (True, False))
    assert smooth > raw + 8


@pytest.mark.parametrize("method", ["embedded", "filter"])
def test_long_input_is_the_same_for_any_jobs(method):
    audio = music(12, channels=1)
    taken = rdcs.measure(audio, 44100, interval=64, ratio=0.75)
    one, three = (rdcs.reconstruct(taken, method=method, jobs=jobs).audio for jobs in (1, 3))
    np.testing.assert_array_equal(one, three)
    assert min(map(snr, np.split(audio, 12), np.split(one, 12))) > 15


def test_the_filter_method_names_the_one_that_serves_other_kernels():
    with pytest.raises(rdcs.RdcsError, match="--method embedded"):
        round_trip(music(0.05), measure={"kernel_degree": 1}, method="filter")


def test_giving_up_warns():
    with pytest.warns(UserWarning, match="4 of 4 intervals .* first 0, 1;"):
        assert round_trip(music(0.05), max_iter=2).unconverged == 4
