"""What the back ends have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np


class Solution(NamedTuple):
    """One row for each problem."""

    x: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray


class Solves(Protocol):
    def solve(self, y: np.ndarray, bounds: np.ndarray) -> Solution: ...


class Solver(ABC):
    """Solves many problems that share one (M, L) matrix. `solve` may be called from several threads."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._columns = matrix.shape[1]

    def solve(self, y: np.ndarray, bounds: np.ndarray) -> Solution:
        """Solve for each row of `y` and its bound.

        Rows are scaled to unit norm first, so that no tolerance depends on how loud the input is.
        """
        norms = np.linalg.norm(y.astype(float), axis=1)
        live = norms > bounds  # for the others, silence too, x = 0 is the answer
        whole = Solution(np.zeros((len(y), self._columns)), np.ones(len(y), bool), np.zeros(len(y), int))
        if live.any():
            part = self._solve_unit(y[live] / norms[live, None], bounds[live] / norms[live])
            whole.x[live] = part.x
            np.multiply(whole.x, norms[:, None], out=whole.x)
            whole.converged[live], whole.iterations[live] = part.converged, part.iterations
        return whole

    @abstractmethod
    def _solve_unit(self, y: np.ndarray, bounds: np.ndarray) -> Solution:
        """The same, for rows of unit norm and bounds below 1."""
