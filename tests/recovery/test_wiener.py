"""The parts that the methods on pieces share: orthonormal rows, the time-frequency grid, and the Wiener estimate."""

import numpy as np
import pytest

import rdcs
from rdcs.model.chips.design import DRAWN_FAMILIES
from rdcs.model.sensing.banks import Dense
from rdcs.recovery.algorithms.wiener import Stop, solve, weighting
from rdcs.recovery.operators import covariance
from rdcs.recovery.operators.grid import row_spectra
from rdcs.recovery.operators.stft import Stft
from rdcs.recovery.problem.inverse import InverseProblem
from tests.support import adjoint, music, snr

TWICE = np.vstack([np.random.default_rng(0).normal(size=(6, 32))] * 2)
DESIGNS = [*({"chips": chips} for chips in DRAWN_FAMILIES), {"chips": "lfsr", "mixers": 4}, {"chips": TWICE}]


@pytest.mark.parametrize("length", [5, 640, 1001])
def test_the_stft_is_a_tight_frame(length):
    stft, rng = Stft(64, length), np.random.default_rng(0)
    signal = rng.normal(size=(2, length))
    spectra = stft.analyze(signal)
    np.testing.assert_allclose(stft.synthesize(spectra), signal, atol=1e-5)
    other = stft.analyze(rng.normal(size=(2, length))) * rng.normal(size=spectra.shape)
    twice_but_the_ends = np.r_[1, np.full(31, 2), 1]
    assert np.vdot(spectra * twice_but_the_ends, other).real == pytest.approx(
        np.vdot(signal, stft.synthesize(other)), abs=1e-3
    )


def test_covariance_fields_are_hermitian_matrices():
    rng = np.random.default_rng(3)
    vectors = rng.normal(size=(2, 5)) + 1j * rng.normal(size=(2, 5))
    field, matrix = covariance.outer(vectors).mean(axis=1, keepdims=True), vectors @ vectors.conj().T / 5
    values, directions = np.linalg.eigh(matrix / (matrix.trace().real / 2))
    expected = directions * values**0.6 @ directions.conj().T @ vectors
    np.testing.assert_allclose(covariance.multiplier(covariance.shape_of(field, 0.6, 0))(vectors), expected, atol=1e-6)


@pytest.mark.parametrize("interval", [4096, 3000, 2049])
def test_rows_that_seldom_flip_are_applied_by_running_sums(interval):
    bank = rdcs.measure([0.0], 44100, rate=44100, chips="markov", ratio=0.3, flip_rate=600, interval=interval).chips[0]
    x = np.random.default_rng(0).normal(size=(3, interval))
    fast = Dense(bank)
    assert fast.cost < bank.size / 3
    assert snr(x @ bank.T, fast.apply(x.astype(np.float32))) > 120 and snr(x @ bank.T, fast.apply(x)) > 280
    assert adjoint(fast.apply, fast.adjoint, x.shape, 1e-6)


def test_shrinking_a_covariance_adds_precisions():
    vectors = np.random.default_rng(0).normal(size=(2, 5, 2)) @ [1, 1j]
    field, matrix = covariance.outer(vectors).mean(axis=1, keepdims=True), vectors @ vectors.conj().T / 5
    expected = np.linalg.solve(np.linalg.inv(matrix) + 3 * np.eye(2), vectors)
    np.testing.assert_allclose(covariance.multiplier(covariance.shrunk(field, 3))(vectors), expected)


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: str(design)[:30])
@pytest.mark.parametrize("clipped", [False, True])
def test_whitened_rows_give_the_least_norm_solution(design, clipped):
    rng = np.random.default_rng(0)
    piece = rdcs.sensing(rdcs.measure(rng.normal(size=96), 8000, interval=32, **design))
    (block,), x = piece.blocks, rng.normal(size=(3, 32))
    unknown = clipped & (rng.random(piece.y[:, 0].shape) < 0.2)
    rows = piece.rows[0].without(unknown)
    found = rows.adjoint(rows.whiten(block.apply(x) + 5 * unknown))
    for k, kept in enumerate(~unknown):
        matrix = (block.matrix if piece.device.periodic else block.dense(k))[kept].astype(float)
        np.testing.assert_allclose(found[k], np.linalg.pinv(matrix, 1e-6) @ matrix @ x[k], atol=1e-4)
    assert adjoint(rows.apply, rows.adjoint, x.shape, 1e-8)


@pytest.mark.parametrize("kernel", range(4))
@pytest.mark.parametrize("interval", [4, 32])
def test_dot_tests(kernel, interval):
    piece = rdcs.sensing(rdcs.measure(np.ones((int(4.3 * interval), 2)), 8000, interval=interval, kernel_degree=kernel))
    problem = InverseProblem(piece)
    assert adjoint(problem.apply, problem.adjoint, (2, piece.n), 1e-6)


@pytest.mark.parametrize("size", [16, 256])
def test_row_spectra_are_the_mean_power_in_the_frames(size):
    row = np.random.default_rng(2).normal(size=64)
    shifted = np.array([np.pad(row, (shift, size - shift)) for shift in range(size // 2)])
    power = (np.abs(Stft(size, 64 + size).analyze(shifted)) ** 2).sum(axis=1).mean(axis=0)
    found = row_spectra(np.correlate(row, row, "full")[None, 63:], size)[0]
    np.testing.assert_allclose(found, size * power, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("chips", ["scrambled", "markov", "spread", "lfsr"])
def test_the_solve_converges_to_the_gaussian_posterior_mean(chips):
    rng = np.random.default_rng(0)
    piece = rdcs.sensing(rdcs.measure(rng.normal(size=256), 8000, interval=32, chips=chips, noise=0.2))
    problem = InverseProblem(piece)
    grid = problem.grid(64)
    stft, identity = grid.stft, np.eye(piece.n, dtype=np.float32)
    field = rng.lognormal(0, 1.5, (1, stft.frames, stft.bins)).astype(np.float32)
    prior = stft.synthesize(field * stft.analyze(identity)).astype(float)
    matrix = np.stack([problem.apply(column[None]).ravel() for column in identity], axis=1).astype(float)
    slack = np.broadcast_to(
        weighting(grid, field[0], problem.shares, problem.noise, 0.2).slack, problem.y.shape
    ).ravel()
    dual = np.linalg.solve(matrix @ prior @ matrix.T + np.diag(slack + problem.noise.ravel()), problem.y.ravel())
    expected = prior @ matrix.T @ dual + matrix.T @ (slack * dual)
    assert snr(expected, solve(problem, grid, field, Stop(1e-10, 200), slack=0.2).samples[0]) > 70


def test_the_linear_method_is_the_closed_form_for_its_spectrum():
    taken = rdcs.measure(music(0.13, 8000, 1), 8000, interval=64, chips="gaussian", point_samples=True)
    phi = np.kron(np.eye(16), taken.chips[0])
    lags = np.fft.irfft((np.linspace(0, 1, 8193) + 0.02) ** -4)
    prior = lags[np.abs(np.arange(1024)[:, None] - np.arange(1024))]
    expected = prior @ phi.T @ np.linalg.solve(phi @ prior @ phi.T, taken.y[:16].ravel())
    assert snr(expected[:900], rdcs.reconstruct(taken, method="linear").audio[:900, 0]) > 30
