"""What the solvers have in common."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Solution(NamedTuple):
    """The solutions of a batch of problems, with one row for each."""

    x: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray

    @classmethod
    def zeros(cls, problems: int, columns: int) -> "Solution":
        """The solution for silence."""
        return cls(np.zeros((problems, columns)), np.ones(problems, bool), np.zeros(problems, int))


# From (K, M) measurements and (K,) bounds to the solutions of K problems that share one (M, L) matrix.
Solve = Callable[[np.ndarray, np.ndarray], Solution]


def at_unit_norm(
    solve: Callable[[np.ndarray, np.ndarray, np.ndarray], Solution], y: np.ndarray, bounds: np.ndarray, columns: int
) -> Solution:
    """Solve for each row of `y` and its bound, scaled to unit norm so that no tolerance depends on how loud it is.

    `solve` is given such rows, their bounds, which are below 1, and a mask of which rows they are.
    """
    norms = np.linalg.norm(y.astype(float), axis=1)
    live = norms > bounds  # for the others, silence too, x = 0 is the answer
    whole = Solution.zeros(len(y), columns)
    if live.any():
        part = solve(y[live] / norms[live, None], bounds[live] / norms[live], live)
        whole.x[live] = part.x
        np.multiply(whole.x, norms[:, None], out=whole.x)
        whole.converged[live] = part.converged
        whole.iterations[live] = part.iterations
    return whole
