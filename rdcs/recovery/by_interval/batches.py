"""The problems of one channel, handed to a solver in the form that it can take."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdcs.common.activity import activity
from rdcs.model.sensing.device import Device
from rdcs.recovery.by_interval.external import External, UserFunction
from rdcs.recovery.by_interval.solution import Solution, Solve
from rdcs.recovery.by_interval.theta import theta
from rdcs.settings.entries import SOLVERS
from rdcs.settings.options import Recovery

# From (K, M) measurements, (K,) bounds, the (K, M) sides at which measurements clipped, and the first and the stopping
# interval, to the K solutions.
BatchSolver = Callable[[np.ndarray, np.ndarray, np.ndarray, tuple[int, int]], Solution]

_PASSES = 4


class Channel(NamedTuple):
    """One channel of a device."""

    device: Device
    number: int
    uncut: bool = False  # whether a solver may ignore that wide kernels are cut at the edges, if that is faster


def _one_interval(
    for_matrix: Callable[[np.ndarray], Solve], matrix: np.ndarray, y: np.ndarray, bound: float, clipped: np.ndarray
) -> Solution:
    """Serve a solver that knows no inequalities: leave the clipped measurements out, and put back those violated."""
    filled = matrix.any(axis=1) | ~matrix.any()
    used = filled & ((clipped == 0) | clipped[filled].all())
    for _ in range(_PASSES):
        solution = for_matrix(matrix[used])(y[None, used], np.array([bound]))
        violated = ~used & (clipped * (matrix @ solution.x[0] - y) < 0)
        if not violated.any():
            break
        used |= violated
    return solution


def _with_dense_matrices(
    channel: Channel, settings: Recovery, for_matrix: Callable[[np.ndarray], Solve]
) -> BatchSolver:
    """Intervals that share a matrix and have no clipped measurement go together, and the others one by one."""
    device = channel.device
    header = device.header
    with activity(f"setting up intervals of {header.interval} chips"):
        chips = device.shared(channel.number).matrix if device.periodic else np.eye(header.interval)
        shared = theta(chips, header, settings)
        together = for_matrix(shared) if device.periodic else None

    def solve(y: np.ndarray, bounds: np.ndarray, clipped: np.ndarray, span: tuple[int, int]) -> Solution:
        if together:
            apart = np.count_nonzero(clipped, axis=1) > 0
            solution = together(y * ~apart[:, None], bounds)
        else:
            apart = y.any(axis=1)
            solution = Solution.zeros(len(y), shared.shape[1])
            runs = device.runs(channel.number, *span)
        for k in np.flatnonzero(apart):
            matrix = shared if together else runs.of(slice(k, k + 1)).matrix @ shared
            for whole, part in zip(
                solution, _one_interval(for_matrix, matrix, y[k], bounds[k], clipped[k]), strict=True
            ):
                whole[k] = part[0]
        return solution

    return solve


def batch_solver(channel: Channel, settings: Recovery, user: UserFunction | None) -> BatchSolver:
    if user:
        return _with_dense_matrices(channel, settings, lambda matrix: External(matrix, user).solve)
    entry = SOLVERS[settings.solver]
    if entry.for_channel:
        return entry.for_channel(channel, settings)
    for_matrix = entry.for_matrix
    assert for_matrix
    return _with_dense_matrices(channel, settings, lambda matrix: for_matrix(matrix, settings))
