"""A user's own solver or method as one of ours, with checks on what it returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError
from rdcs.recovery.constraints import Ranges
from rdcs.recovery.intervals import Batch, Solution
from rdcs.recovery.problem import Advance, Problem, Result
from rdcs.recovery.sensing import BOUND_SLACK, Sensing


class UserFunction(NamedTuple):
    """A function of the user's. It gets unscaled copies in double precision, and no silent interval or piece."""

    name: str
    function: Callable[..., ArrayLike]

    def as_solver(self, batch: Batch, settings: object) -> Solution:
        """The function takes theta (M, L), y (K, M) and bounds (K,), and returns x (K, L)."""
        return batch.by_matrix(self._solve)

    def _solve(self, theta: np.ndarray, y: np.ndarray, bounds: np.ndarray) -> Solution:
        x = self.function(theta.copy(), y.copy(), bounds.copy())
        x = checked(x, (len(y), theta.shape[1]), f"the solver {self.name} returned")
        return Solution(x, within_bounds(theta, y, bounds, x), np.zeros(len(y), int))

    def as_method(self, problem: Problem, settings: object, advance: Advance) -> Result:
        """The function takes a `Sensing`, and returns its (n, channels) samples."""
        sensing = problem.sensing
        x = np.zeros((sensing.n, len(sensing.channels)))
        if sensing.y.any():
            given = sensing.with_measurements(sensing.y.astype(float))
            x = checked_samples(self.function(given), sensing, f"the method {self.name} returned")
        advance(1)
        return Result(x.T, sensing.meets_bounds(x).T)


def checked(
    x: object, shape: tuple[int, ...], subject: str, axes: str = "a row of coefficients for each interval"
) -> np.ndarray:
    """`x` as finite real numbers of this shape. `subject` starts the refusal, as in "the solver f returned"."""
    try:
        array = np.asarray(x.toarray() if hasattr(x, "toarray") else x)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        what = "complex numbers" if array.dtype.kind == "c" else type(x).__name__
        raise RdcsError(f"{subject} {what}; it must be real numbers of shape {shape}")
    if array.shape != shape:
        raise RdcsError(f"{subject} shape {array.shape}; it must be {shape}, {axes}")
    if not (np.abs(array) < 1e100).all():
        raise RdcsError(f"{subject} NaN or infinite values; look for a division by zero, or a step that is too long")
    return array.astype(float)


def checked_samples(x: object, sensing: Sensing, subject: str) -> np.ndarray:
    return checked(x, (sensing.n, len(sensing.channels)), subject, "a column of samples for each channel")


def within_bounds(
    theta: np.ndarray, y: np.ndarray, bounds: np.ndarray, x: np.ndarray, clipped: np.ndarray | None = None
) -> np.ndarray:
    """Whether each solution meets its bound. A clipped measurement may be exceeded at no cost."""
    residuals = y - x @ theta.T
    if clipped is not None:
        residuals = Ranges.of_clipped(clipped).residuals(residuals)
    return np.linalg.norm(residuals, axis=1) <= bounds + BOUND_SLACK * np.linalg.norm(y, axis=1)
