"""The problems of one channel of the paper's methods, handed to a solver in the form that it can take."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rdcs.common.activity import activity
from rdcs.model.measurements import Header
from rdcs.model.sensing.banks import Bank
from rdcs.model.sensing.device import Device
from rdcs.recovery.qcbp.admm import Admm
from rdcs.recovery.qcbp.external import External, UserFunction
from rdcs.recovery.qcbp.solver import Solution, Solves
from rdcs.recovery.qcbp.whitening import Shared, Whitened
from rdcs.recovery.theta import fast_theta, theta
from rdcs.settings.options import Recovery

# From (K, M) readings, (K,) bounds, (K, M) sides at which readings clipped, and the stretch of intervals.
BatchSolver = Callable[[np.ndarray, np.ndarray, np.ndarray, tuple[int, int]], Solution]

_PASSES = 4


def _other_solver(matrix: np.ndarray, settings: Recovery, user: UserFunction | None) -> Solves:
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
    make: Callable[[np.ndarray], Solves],
    matrix_of: Callable[[int], np.ndarray],
    apart: np.ndarray,
    problems: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> Solution:
    """The intervals that need not be solved `apart` share the first one's matrix, and still go together."""
    y, bounds, clipped = problems
    solution = make(matrix_of(0)).solve(y * ~apart[:, None], bounds)
    for k in np.flatnonzero(apart):
        for whole, part in zip(solution, _alone(make, matrix_of(int(k)), y[k], bounds[k], clipped[k]), strict=True):
            whole[k] = part[0]
    return solution


def _for_one_block(bank: Bank, header: Header, settings: Recovery, user: UserFunction | None) -> BatchSolver:
    if user or settings.solver != "admm":
        matrix = theta(bank.matrix, header, settings)
        make = partial(_other_solver, settings=settings, user=user)
        return lambda y, bounds, clipped, _: _one_by_one(
            make, lambda _: matrix, np.count_nonzero(clipped, axis=1) > 0, (y, bounds, clipped)
        )

    def whitened(dtype: type[np.floating]) -> Whitened:
        if fast := fast_theta(bank, header, settings, dtype):
            return fast
        with activity(f"factoring {header.branches} rows"):
            return Shared(theta(bank.matrix, header, settings), dtype)

    admm = Admm(whitened, settings.tol, settings.max_iter)
    return lambda y, bounds, clipped, _: admm.solve(y, bounds, clipped)


def _for_runs(device: Device, channel: int, settings: Recovery, user: UserFunction | None) -> BatchSolver:
    """Theta is an interval's runs times a shared matrix."""
    from scipy.sparse import csr_array

    from rdcs.recovery.qcbp.banded import Banded

    with activity(f"setting up intervals of {device.header.interval} chips"):
        shared = theta(np.eye(device.header.interval), device.header, settings)
        gram = shared @ shared.T
        gram = csr_array(gram * (np.abs(gram) > 1e-11))  # Psi is orthonormal, so this is the banded R R'

    def solve(y: np.ndarray, bounds: np.ndarray, clipped: np.ndarray, span: tuple[int, int]) -> Solution:
        runs = device.runs(channel, *span)
        if user or settings.solver != "admm":
            make = partial(_other_solver, settings=settings, user=user)
            apart = np.ones(len(y), bool)
            return _one_by_one(make, lambda k: runs.of(slice(k, k + 1)).matrix @ shared, apart, (y, bounds, clipped))
        return Admm(partial(Banded, runs, shared, gram), settings.tol, settings.max_iter).solve(y, bounds, clipped)

    return solve


def batch_solver(device: Device, channel: int, settings: Recovery, user: UserFunction | None) -> BatchSolver:
    if device.repeats:
        return _for_one_block(device.shared(channel), device.header, settings, user)
    return _for_runs(device, channel, settings, user)
