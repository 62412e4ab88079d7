"""Running a solver of the user's own, and checking what it returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError
from rdcs.recovery.by_interval.solution import Solution

BOUND_SLACK = 1e-4  # of ||y||: a bound missed by less counts as met


class UserFunction(NamedTuple):
    """A function of the user's. A solver takes theta (M, L), y (K, M) and bounds (K,), and returns x (K, L)."""

    name: str
    function: Callable[..., ArrayLike]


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


def within_bounds(
    matrix: np.ndarray, y: np.ndarray, bounds: np.ndarray, x: np.ndarray, clipped: np.ndarray | int = 0
) -> np.ndarray:
    """Whether each solution meets its bound. A clipped measurement may be exceeded at no cost."""
    residual = x @ matrix.T - y
    return np.linalg.norm(residual * (clipped * residual <= 0), axis=1) <= bounds + BOUND_SLACK * np.linalg.norm(
        y, axis=1
    )


class External:
    """Calls a user's solver on unscaled copies in double precision. Silent intervals are left out."""

    def __init__(self, matrix: np.ndarray, solver: UserFunction) -> None:
        self._matrix = matrix
        self._solver = solver

    def solve(self, y: np.ndarray, bounds: np.ndarray) -> Solution:
        y = y.astype(float)
        name, function = self._solver
        columns = self._matrix.shape[1]
        x = np.zeros((len(y), columns))
        live = y.any(axis=1)
        if live.any():
            solutions = function(self._matrix.copy(), y[live], bounds[live])
            x[live] = checked(solutions, (int(live.sum()), columns), f"the solver {name} returned")
        return Solution(x, within_bounds(self._matrix, y, bounds, x), np.zeros(len(y), int))
