import numpy as np
import pytest
from scipy.optimize import linprog

import rdcs
from rdcs.recovery.by_interval.batches import Batch, dictionary_of
from rdcs.recovery.solvers.admm import solve
from rdcs.recovery.solvers.spgl1 import solve_matrix as spgl1
from rdcs.settings.options import Recovery
from tests.support import admm, music, snr

both = pytest.mark.parametrize("solver", [admm, spgl1])


@pytest.fixture
def problem():
    """A matrix with unequal singular values, and measurements of compressible vectors."""
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(40, 90)) * np.linspace(3, 1, 90)
    return matrix, rng.normal(size=(6, 90)) ** 3 @ matrix.T


def residuals(matrix, y, solution):
    return np.linalg.norm(y - solution.x @ matrix.T, axis=1)


def l1(solution):
    return np.abs(solution.x).sum(axis=1)


@pytest.mark.parametrize("tol", [5e-3, 1e-4])
def test_basis_pursuit_is_within_tol_of_the_linear_program(problem, tol):
    matrix, y = problem
    optima = [linprog(np.ones(180), A_eq=np.hstack([matrix, -matrix]), b_eq=row).fun for row in y]
    found = admm(matrix, y, np.zeros(6), tol, 50_000)
    assert found.converged.all()
    np.testing.assert_allclose(l1(found), optima, rtol=tol)
    assert (residuals(matrix, y, found) < 1e-5 * np.linalg.norm(y, axis=1)).all()


@pytest.mark.parametrize("kappa", [1e-3, 0.05, 0.6])
def test_the_two_solvers_agree(problem, kappa):
    matrix, y = problem
    bounds = kappa * np.linalg.norm(y, axis=1)
    ours, theirs = (solver(matrix, y, bounds, 1e-6, 5000) for solver in (admm, spgl1))
    assert np.median(l1(theirs) / l1(ours)) < 1.002  # now and then spgl1 overshoots the root
    assert (l1(ours) <= l1(theirs) * (1 + 2e-4)).all()
    assert np.median(np.linalg.norm(ours.x - theirs.x, axis=1) / np.linalg.norm(ours.x, axis=1)) < 0.1


@pytest.mark.parametrize("max_iter", [1, 3, None])
@pytest.mark.parametrize("kappa", [1e-4, 1e-2, 0.5])
def test_admm_meets_the_bound_whenever_it_stops(problem, kappa, max_iter):
    matrix, y = problem
    bounds = kappa * np.linalg.norm(y, axis=1)
    assert (residuals(matrix, y, admm(matrix, y, bounds, max_iter=max_iter)) <= bounds).all()


def test_denoising_is_soft_thresholding():
    y = np.array([[5.0, -3, 0.5, 0]])
    found = admm(np.eye(4), y, np.array([1.5]), 1e-8)
    np.testing.assert_allclose(found.x, [[4, -2, 0, 0]], atol=1e-3)


@both
def test_sparse_vectors_come_back_at_any_scale(solver, problem):
    matrix, _ = problem
    x = np.zeros((4, 90))
    x[:3, [3, 20, 41, 77]] = np.outer([1, 1e-20, 1e20], [1, -2, 0.5, 3])
    found = solver(matrix, x @ matrix.T, np.zeros(4), 1e-6)
    assert found.converged.all()
    assert (np.abs(found.x - x).max(axis=1) <= 1e-4 * np.abs(x).max(axis=1)).all()


@both
def test_giving_up_is_reported(solver, problem):
    matrix, y = problem
    found = solver(matrix, y, np.zeros(6), max_iter=2)
    assert not found.converged.any()
    assert (found.iterations == 2).all()


def test_a_batch_may_mix_bounds(problem):
    matrix, y = problem
    norms = np.linalg.norm(y, axis=1)
    bounds = np.array([0, 0.1, 0, 1, 2, 1e-9]) * norms
    found = admm(matrix, y, bounds)
    assert found.converged.all()
    assert (residuals(matrix, y, found) <= bounds + 1e-5 * norms).all()
    assert not found.x[3:5].any()


def test_repeated_rows_are_solved_and_contradictions_reported(problem):
    matrix, y = problem
    matrix, y = np.vstack([matrix, matrix[:1]]), np.hstack([y, y[:, :1]])
    y[0, -1] += 50
    found = admm(matrix, y, np.zeros(6))
    assert found.converged.tolist() == [False] + [True] * 5
    assert (residuals(matrix, y, found)[1:] < 1e-2).all()


def test_spgl1_survives_a_limit_of_ten_thousand_iterations():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(12, 30)) * np.logspace(0, -7, 12)[:, None]
    solution = spgl1(matrix, rng.normal(size=(1, 12)), np.zeros(1), 1e-14, 10_000)
    assert (solution.iterations[0], solution.converged[0]) == (10_000, False)


@pytest.mark.parametrize("chips", ["scrambled", "spread", "bernoulli"])
@pytest.mark.parametrize("basis", ["dct", "dft", "wavelet"])
@pytest.mark.parametrize("max_iter", [1, 4, 6, 7, None])
@pytest.mark.parametrize("kappa", [None, 0.01])
def test_a_run_that_is_cut_short_meets_its_bounds(chips, basis, max_iter, kappa):
    sound = np.cumsum(np.random.default_rng(0).standard_normal(2048)) / 200
    taken = rdcs.measure(sound, 8000, chips=chips, interval=256)
    problem = rdcs.problem(taken, basis=basis, kappa=kappa)
    settings = Recovery.layered({"basis": basis, "max_iter": max_iter})
    batch = Batch(rdcs.sensing(taken, kappa=kappa), dictionary_of(taken.header, settings))
    y, bounds = problem.y[:, 0], problem.bounds[:, 0]
    x = solve(batch, settings).x
    assert (np.linalg.norm(y - x @ problem.theta[0].T, axis=1) <= bounds + 1e-5 * np.linalg.norm(y, axis=1)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("design", [{}, {"ratio": 0.25}, {"chips": "lfsr"}, {"chips": "bernoulli"}], ids=str)
def test_the_default_stop_costs_tones_at_most_1_db(seed, design):
    hertz = np.random.default_rng(seed).uniform(100, 5000, seed + 1)
    tones = np.sin(2 * np.pi * np.arange(12000)[:, None] / 24000 * hertz).mean(axis=1, keepdims=True)
    taken = rdcs.measure(tones, 24000, **design)
    default, converged = (snr(tones, rdcs.reconstruct(taken, converge=flag).audio) for flag in (None, True))
    assert default > converged - 1


@pytest.mark.parametrize("middle", [1000, 1234.5, 1250])
def test_the_default_stop_keeps_three_tones_that_converge_slowly(middle):
    tones = np.sin(2 * np.pi * np.arange(44100)[:, None] / 44100 * [440, middle, 3100]).mean(axis=1, keepdims=True)
    taken = rdcs.measure(tones, 44100)
    default, converged = (snr(tones, rdcs.reconstruct(taken, converge=flag).audio) for flag in (None, True))
    assert default > converged - 1


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [0.03, 0.125, 0.25, 0.5, 0.9])
@pytest.mark.parametrize("chips", ["scrambled", "spread", "serial"])
def test_the_default_stop_does_not_outlast_convergence(cli, chips, ratio):
    rdcs.save(rdcs.measure(music(0.3, channels=1), 44100, chips=chips, ratio=ratio), "m.npz")
    command = ["reconstruct", "m.npz", "--json", "--force"]
    default, converged = (cli(*command, *flags).records[0]["mean_iterations"] for flags in ([], ["--converge"]))
    assert default < 1.1 * converged
