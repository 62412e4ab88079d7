"""A user's own solver or method as one of ours, with checks on what it returns.

The function gets unscaled copies in double precision, and no silent interval or piece.
"""

import numpy as np

from rdcs.model.numbers import checked
from rdcs.recovery.by_interval.batches import Batch, Solution
from rdcs.recovery.problem.constraints import Ranges
from rdcs.recovery.problem.inverse import Advance, InverseProblem, Result
from rdcs.recovery.problem.sensing import BOUND_SLACK
from rdcs.running.plugins import UserFunction


def as_solver(user: UserFunction, batch: Batch, settings: object) -> Solution:
    """The function takes theta (M, L), y (K, M) and bounds (K,), and returns x (K, L)."""

    def solve(theta: np.ndarray, y: np.ndarray, bounds: np.ndarray) -> Solution:
        x = user.function(theta.copy(), y.copy(), bounds.copy())
        x = checked(x, (len(y), theta.shape[1]), f"the solver {user.name} returned")
        return Solution(x, within_bounds(theta, y, bounds, x), np.zeros(len(y), int))

    return batch.by_matrix(solve)


def as_method(user: UserFunction, problem: InverseProblem, advance: Advance) -> Result:
    """The function takes a `Sensing`, and returns its (n, channels) samples."""
    sensing = problem.sensing
    x = np.zeros((sensing.n, len(sensing.channels)))
    if sensing.y.any():
        given = sensing.with_measurements(sensing.y.astype(float))
        x = sensing.checked(user.function(given), f"the method {user.name} returned")
    advance(1)
    return Result(x.T, sensing.meets_bounds(x).T)


def within_bounds(
    theta: np.ndarray, y: np.ndarray, bounds: np.ndarray, x: np.ndarray, clipped: np.ndarray | None = None
) -> np.ndarray:
    """Whether each solution meets its bound. A clipped measurement may be exceeded at no cost."""
    residuals = y - x @ theta.T
    if clipped is not None:
        residuals = Ranges.of_clipped(clipped).residuals(residuals)
    return np.linalg.norm(residuals, axis=1) <= bounds + BOUND_SLACK * np.linalg.norm(y, axis=1)
