"""The one sensing operator: against its adjoint, against acquisition, and against its dense form."""

import numpy as np
import pytest
from scipy.sparse.linalg import lsqr

import rdcs
from rdcs.model.sensing.kernel import MARGIN, Kernel
from rdcs.model.signals.splines import CorrectionMatrix, cross_correlation, interval_windows, overhang, wrap_edges
from tests import bench
from tests.support import adjoint, music, snr

RNG = np.random.default_rng(0)
AUDIO = music(0.1, 8000)
PROBE = np.fft.irfft(np.fft.rfft(RNG.normal(0, 0.2, 16000))[:7000], 16000)
IMPAIRMENTS = {"gain_error": 0.1, "offset": 0.01, "leak": 2}
DESIGNS = [
    *(
        {"chips": chips, "kernel_degree": degree}
        for chips in ("scrambled", "wht", "bernoulli", "markov", "serial")
        for degree in range(4)
    ),
    {"chips": "wht", "prefilter": 3, "kernel_degree": 1},
    {"chips": "lfsr"},
    {"chips": "lfsr", "ratio": 0.3},
    {"chips": "lfsr", "mixers": 4},
    {"chips": RNG.normal(size=(20, 64))},
    {"chips": RNG.choice([-1, 1], 101)},
    {"chips": RNG.choice([-1, 1], (2, 101)), "mixers": 2},
]


def named(design):
    return " ".join(f"{name}={np.shape(value) or value}" for name, value in design.items())


def passes_the_dot_test(s):
    return all(adjoint(own.matvec, own.rmatvec, s.n) for own in s.operators)


def read(s, audio, rate):
    x = s.samples(audio, rate)
    return np.stack([(own @ x[:, c]).reshape(len(s.y), -1) for c, own in enumerate(s.operators)], axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS, ids=named)
@pytest.mark.parametrize("impairments", [{}, IMPAIRMENTS], ids=["perfect", "calibrated"])
def test_it_has_an_adjoint_and_reads_what_acquisition_does(design, impairments):
    design = {"interval": 64, **design, **impairments}
    calibration = (
        rdcs.calibrate(PROBE, 8000, rdcs.measure(np.c_[PROBE, PROBE], 8000, **design)) if impairments else None
    )
    s = rdcs.sensing(rdcs.measure(AUDIO, 8000, **design), calibration=calibration)
    assert passes_the_dot_test(s)
    exact = not impairments and not design.get("kernel_degree")  # a cut kernel is known only through the spline
    assert snr(s.y, read(s, AUDIO, 8000)) > (120 if exact else 40)


@pytest.mark.parametrize("design", [{"chips": "wht", "interval": 16}, {"chips": "lfsr", "mixers": 2}], ids=named)
def test_so_does_the_whole_response_of_a_bench(design):
    impairments = {name: value for name, value in bench.IMPAIRMENTS["all of these"].items() if name != "drift"} | {
        "low_pass": 3000
    }
    device = bench.Device(8000, **design)
    sound = music(0.3, 8000, 1)[:, 0]
    s = rdcs.sensing(
        device.capture(sound, 8000, **impairments),
        calibration=rdcs.calibrate(PROBE, 8000, device.capture(PROBE, 8000, **impairments)),
    )
    assert passes_the_dot_test(s)
    assert snr(s.y[:-1], read(s, sound, 8000)[:-1]) > 20


@pytest.mark.parametrize("kernel", range(4))
@pytest.mark.parametrize("generator", range(4))
def test_kernels_are_cut_as_the_correction_matrix_cuts_them(kernel, generator):
    operator = Kernel(kernel, generator, 16, 3)
    d = np.random.default_rng(1).normal(size=operator.length)
    inside = d[MARGIN - overhang(generator) : overhang(generator) - MARGIN]
    expected = wrap_edges(CorrectionMatrix(kernel, generator, 16).apply(interval_windows(inside, 16, generator)), 16)
    samples = np.convolve(d, cross_correlation(kernel, generator), "same")
    np.testing.assert_allclose(operator.apply(samples[None])[0], expected, atol=1e-5)


@pytest.mark.parametrize("chips", ["wht", "scrambled"])
@pytest.mark.parametrize("interval", [4, 128, 4096])
def test_the_fast_transform_is_the_matrix_of_chips(chips, interval):
    taken, x = rdcs.measure([1.0], 8000, chips=chips, interval=interval, ratio=0.25), RNG.normal(size=(3, interval))
    np.testing.assert_allclose(rdcs.sensing(taken).blocks[0].apply(x), x @ taken.chips[0].T, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"basis": "dft"}, {"method": "filter"}, {"kappa": 0.02}], ids=str)
def test_recovery_through_the_fast_transform_is_that_through_the_matrix(settings):
    taken = rdcs.measure(music(0.5, 8000, 1), 8000, interval=2048, ratio=0.125)
    dense = rdcs.assemble(taken.y, taken.chips, 8000, frames=4000)
    fast, slow = (rdcs.reconstruct(own, tol=1e-4, max_iter=20000, **settings).audio for own in (taken, dense))
    assert snr(slow, fast) > 35


def test_scipys_solvers_take_it_and_the_true_samples_give_the_sound():
    s = rdcs.sensing(rdcs.measure(AUDIO, 8000, interval=64))
    x = np.stack([lsqr(own, s.y[:, c].ravel(), atol=1e-10)[0] for c, own in enumerate(s.operators)], axis=1)
    assert (s.reconstruct(x).unconverged, s.reconstruct(0 * x).unconverged) == (0, s.bounds.size)
    assert snr(AUDIO, s.reconstruct(s.samples(AUDIO, 8000)).audio) > 55
    with pytest.raises(rdcs.RdcsError, match="a column of samples for each channel"):
        s.reconstruct(x.T)
