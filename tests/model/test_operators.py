"""A dot test for every operator, and the bases against SciPy and PyWavelets."""

from itertools import product

import numpy as np
import pytest
import pywt
import scipy.fft

from rdcs.model.signals import splines
from rdcs.model.signals.bases import basis
from rdcs.recovery.by_interval.theta import Dictionary
from tests.support import adjoint, integrate, scipy_bspline

BASES = ["dct", "dft", "wavelet", "identity"]
PAIRS = list(product(range(4), range(4)))


@pytest.mark.parametrize(("name", "size"), list(product(BASES, [4, 5, 37, 1024, 1026, 1028])))
def test_bases_are_orthonormal(name, size):
    psi = basis(name)
    x = np.random.default_rng(1).normal(size=(3, size))
    assert adjoint(psi.synthesize, psi.analyze, x.shape)
    np.testing.assert_allclose(psi.analyze(psi.synthesize(x)), x, atol=1e-9)


@pytest.mark.parametrize("size", [4, 5, 1028])
def test_dct_is_scipys(size):
    d = np.random.default_rng(2).normal(size=size)
    np.testing.assert_allclose(basis("dct").analyze(d), scipy.fft.dct(d, norm="ortho"), atol=1e-12)


def test_a_tone_has_two_fourier_coefficients():
    tone = np.cos(2 * np.pi * 17 * np.arange(1026) / 1026 + 1)
    assert np.count_nonzero(np.abs(basis("dft").analyze(tone)) > 1e-9) == 2


def test_wavelet_is_the_periodic_dwt():
    d = np.random.default_rng(3).normal(size=64)
    expected = np.concatenate(pywt.wavedec(d, "haar", "periodization"))
    np.testing.assert_allclose(basis("wavelet", "haar").analyze(d), expected, atol=1e-12)


@pytest.mark.parametrize(("kernel", "generator"), PAIRS)
def test_correction_matrix(kernel, generator):
    matrix = splines.CorrectionMatrix(kernel, generator, 16)
    assert adjoint(matrix.apply, matrix.adjoint, (2, matrix.columns))


@pytest.mark.parametrize("degree", range(4))
def test_edges_and_windows(degree):
    extra = 2 * splines.overhang(degree)
    assert adjoint(lambda x: splines.repeat_edges(x, degree), lambda y: splines.wrap_edges(y, 8), (2, 8))
    assert adjoint(lambda x: splines.interval_windows(x, 8, degree), lambda y: splines.join_windows(y, 8), 40 + extra)


@pytest.mark.parametrize(("kernel", "generator"), PAIRS)
@pytest.mark.parametrize("name", BASES)
def test_sensing_matrix_integrates_the_model(kernel, generator, name):
    rng, extra = np.random.default_rng(4), splines.overhang(generator)
    chips, x = rng.choice([-1, 1], (5, 16)), rng.normal(size=16 + 2 * extra)
    d, centres = basis(name).synthesize(x), np.arange(-extra, 16 + extra)[:, None] + 0.5
    expected = integrate(lambda t: d @ scipy_bspline(t - centres, generator), chips, kernel, 0)
    np.testing.assert_allclose(Dictionary(kernel, generator, 16, name).theta(chips) @ x, expected, atol=1e-9)
