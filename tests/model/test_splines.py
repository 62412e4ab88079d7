from itertools import product

import numpy as np
import pytest
from scipy.signal import filtfilt

import rdcs
from rdcs.model.signals.splines import CorrectionMatrix, boundary_weights, bspline, cross_correlation, overhang
from rdcs.recovery.by_interval.batches import stitch
from rdcs.recovery.pipeline import streaming
from rdcs.recovery.playback import correct, exact_taps, filtered, fir_taps
from rdcs.settings.options import Recovery
from tests.support import music, quadrature, scipy_bspline, snr

DEGREES = range(4)


def dense(kernel, generator, interval):
    matrix = CorrectionMatrix(kernel, generator, interval)
    return matrix.apply(np.eye(matrix.columns)).T


@pytest.mark.parametrize("degree", range(8))
def test_bspline_matches_de_boor(degree):
    t = np.linspace(-5, 5, 400)
    np.testing.assert_allclose(bspline(t, degree), scipy_bspline(t, degree), atol=1e-12)


@pytest.mark.parametrize(
    ("degree", "scale", "taps"), [(0, 1, [1]), (1, 8, [1, 6, 1]), (2, 6, [1, 4, 1]), (3, 384, [1, 76, 230, 76, 1])]
)
def test_table_2(degree, scale, taps):
    np.testing.assert_allclose(scale * cross_correlation(0, degree), taps)


def test_equation_26():
    expected = np.diag([2 / 3] * 34) + np.diag([1 / 6] * 33, 1) + np.diag([1 / 6] * 33, -1)
    expected[:2, :2] = [[1 / 24, 1 / 12], [1 / 12, 15 / 24]]
    expected[-2:, -2:] = [[15 / 24, 1 / 12], [1 / 12, 1 / 24]]
    np.testing.assert_allclose(dense(1, 1, 32), expected, atol=1e-14)


@pytest.mark.parametrize(("kernel", "generator", "interval"), list(product(DEGREES, DEGREES, (4, 11))))
def test_correction_matrix_is_equation_25(kernel, generator, interval):
    t, weights = quadrature(0, interval, 0.5)
    s, a = (
        scipy_bspline(t - np.arange(-overhang(p), interval + overhang(p))[:, None] - 0.5, p)
        for p in (kernel, generator)
    )
    np.testing.assert_allclose(dense(kernel, generator, interval), s * weights @ a.T, atol=1e-13)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_boundary_weights_are_column_sums(degree):
    np.testing.assert_allclose(boundary_weights(degree), dense(1, degree, 16).sum(axis=0)[: 2 * overhang(degree)])


def test_equation_27():
    windows = np.arange(12.0).reshape(1, 2, 6)
    expected = [0, 1, 2, 3, 7 / 8 * 4 + 1 / 8 * 6, 1 / 8 * 5 + 7 / 8 * 7, 8, 9, 10, 11]
    np.testing.assert_allclose(stitch(windows, 4, 1)[0], expected)


def test_equation_27_holds_across_the_edge_of_two_pieces(monkeypatch):
    """`stitch` takes one piece whole. Windows that arrive in two blocks are now the pieces of a file, which overlap."""
    taken = rdcs.measure(music(0.1), 44100, interval=32)
    whole = rdcs.reconstruct(taken, solver=least_norm).audio
    monkeypatch.setattr(streaming, "_BATCH_CHIPS", 1)
    assert streaming.framing(taken.header, Recovery()).size < taken.header.intervals / 2
    np.testing.assert_allclose(rdcs.reconstruct(taken, solver=least_norm).audio, whole, atol=1e-12)


def least_norm(theta, y, bounds):
    return y @ np.linalg.pinv(theta).T


def test_iir_form_is_forward_backward_recursion():
    samples, pole = np.random.default_rng(0).normal(size=400), np.sqrt(3) - 2
    expected = filtfilt([1 - pole], [1, -pole], samples)
    np.testing.assert_allclose(filtered(samples[None], exact_taps(0, 2))[0], expected[64:-64], atol=1e-12)


@pytest.mark.parametrize(("form", "floor"), [("iir", 200), ("fir", 65)])
@pytest.mark.parametrize(("kernel", "generator"), [(0, 0), (0, 1), (0, 2), (0, 3), (3, 3)])
def test_correction_undoes_sampling_across_blocks(form, floor, kernel, generator):
    d = np.random.default_rng(1).normal(size=300_000)
    blocks = np.array_split(np.convolve(d, cross_correlation(kernel, generator), "same")[None], 7, axis=1)
    found = np.hstack(list(correct(blocks, 1, len(d), kernel, generator, form)))[0]
    assert len(found) == len(d) + 2 * overhang(generator)
    assert snr(d[100:-100], found[overhang(generator) :][100 : len(d) - 100]) > floor


def test_fir_form_has_a_short_delay():
    assert [len(fir_taps(0, degree)) // 2 for degree in DEGREES] == [0, 5, 6, 9]
