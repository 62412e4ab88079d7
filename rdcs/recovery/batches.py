"""The problems of one channel of the paper's methods, handed to a solver in the form that it can take."""

from collections.abc import Callable

import numpy as np

from rdcs.recovery.qcbp.admm import Admm
from rdcs.recovery.qcbp.external import External, UserSolver
from rdcs.recovery.qcbp.solver import Solution, Solves
from rdcs.settings.options import Recovery

# From (K, M) readings, (K,) bounds, (K, M) sides at which readings clipped, and (K, N) signs if the chips run on.
BatchSolver = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None], Solution]

_PASSES = 4


def _other_solver(matrix: np.ndarray, settings: Recovery, user: UserSolver | None) -> Solves:
    if user:
        return External(matrix, user)
    from rdcs.recovery.qcbp.spg import Spgl1

    return Spgl1(matrix, settings.tol, settings.max_iter)


def _alone(
    make: Callable[[np.ndarray], Solves], matrix: np.ndarray, y: np.ndarray, bound: float, clipped: np.ndarray
) -> Solution:
    """For a solver that knows no inequalities: leave the clipped readings out, and put back those it falls short of."""
    used = (clipped == 0) | clipped.all()
    for _ in range(_PASSES):
        solution = make(matrix[used]).solve(y[None, used], np.array([bound]))
        short = ~used & (clipped * (matrix @ solution.x[0] - y) < 0)
        if not short.any():
            break
        used |= short
    return solution


def _one_by_one(
    matrix_of: Callable[[np.ndarray | None], np.ndarray], settings: Recovery, user: UserSolver | None
) -> BatchSolver:
    """Intervals that share their matrix still go together."""

    def make(matrix: np.ndarray) -> Solves:
        return _other_solver(matrix, settings, user)

    def solve(y: np.ndarray, bounds: np.ndarray, clipped: np.ndarray, signs: np.ndarray | None) -> Solution:
        apart = (np.count_nonzero(clipped, axis=1) > 0) | (signs is not None)
        solution = make(matrix_of(None if signs is None else signs[0])).solve(y * ~apart[:, None], bounds)
        for k in np.flatnonzero(apart):
            own = _alone(make, matrix_of(None if signs is None else signs[k]), y[k], bounds[k], clipped[k])
            for whole, part in zip(solution, own, strict=True):
                whole[k] = part[0]
        return solution

    return solve


def for_repeating_chips(theta: np.ndarray, settings: Recovery, user: UserSolver | None) -> BatchSolver:
    if user or settings.solver != "admm":
        return _one_by_one(lambda _: theta, settings, user)
    admm = Admm(theta, settings.tol, settings.max_iter)
    return lambda y, bounds, clipped, _: admm.solve(y, bounds, clipped)


def for_running_chips(
    pattern: np.ndarray, shared: np.ndarray, settings: Recovery, user: UserSolver | None
) -> BatchSolver:
    """Theta is pattern @ diag(signs) @ shared."""
    from rdcs.recovery.qcbp.banded import Banded, Runs

    runs = Runs(pattern, shared)
    if user or settings.solver != "admm":
        return _one_by_one(lambda signs: runs.dense(np.asarray(signs)), settings, user)

    def solve(y: np.ndarray, bounds: np.ndarray, clipped: np.ndarray, signs: np.ndarray | None) -> Solution:
        admm = Admm(lambda dtype: Banded(runs, np.asarray(signs), dtype), settings.tol, settings.max_iter)
        return admm.solve(y, bounds, clipped)

    return solve
