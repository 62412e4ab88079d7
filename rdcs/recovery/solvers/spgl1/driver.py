"""The paper's solver, SPGL1 (van den Berg and Friedlander, 2008), called for one interval at a time.

It minimizes ||x||_1 subject to ||y - Theta x||_2 <= bound, for Theta (M, L), by finding a root of the Pareto curve.
"""

import logging
import sys
from typing import Any

import numpy as np
import spgl1
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from rdcs.model.sensing.operators import declared_real
from rdcs.recovery.by_interval.solution import Solution, at_unit_norm

DEFAULT_TOL = 1e-4  # spgl1's own

logging.getLogger("spgl1").addHandler(logging.NullHandler())  # failures are counted, not printed one by one


def real_operator(matrix: np.ndarray | LinearOperator) -> LinearOperator:
    return declared_real(aslinearoperator(matrix))


def bpdn(operator: LinearOperator, y: np.ndarray, bound: float, max_iter: int, **options: float) -> Any:
    """`spgl1.spg_bpdn`. Version 0.0.3 grows its history one entry too little, so let it allocate all of it at once."""
    module: Any = sys.modules[spgl1.spg_bpdn.__module__]
    module._allocSize = max(getattr(module, "_allocSize", 0), max_iter + 1)
    return spgl1.spg_bpdn(operator, y, bound, iter_lim=max_iter, **options)


class Spgl1:
    """Solves by spgl1. `tol` is spgl1's `opt_tol`: the share of ||y|| by which the residual may miss its bound."""

    def __init__(self, matrix: np.ndarray, tol: float | None = None, max_iter: int | None = None) -> None:
        self._columns = matrix.shape[1]
        self._tol = tol or DEFAULT_TOL
        self._max_iter = max_iter or max(1000, 10 * len(matrix))
        self._scale = np.linalg.norm(matrix, axis=1).max() or 1.0
        self._matrix = matrix / self._scale

    def solve(self, y: np.ndarray, bounds: np.ndarray) -> Solution:
        return at_unit_norm(self._solve_unit, y, bounds, self._columns)

    def _solve_unit(self, y: np.ndarray, bounds: np.ndarray, _: np.ndarray) -> Solution:
        x = np.empty((len(y), self._columns))
        iterations = np.empty(len(y), int)
        operator = real_operator(self._matrix)
        tolerances = {"opt_tol": self._tol, "bp_tol": self._tol / 100, "ls_tol": self._tol / 100}
        for row, (target, bound) in enumerate(zip(y, bounds, strict=True)):
            with np.errstate(all="ignore"):
                x[row], _, _, info = bpdn(operator, target, bound, self._max_iter, **tolerances)
            iterations[row] = info["niters"]
        # spgl1 can report a root that misses the bound, so the residual decides.
        met = np.linalg.norm(y - x @ self._matrix.T, axis=1) <= bounds + 2 * self._tol
        return Solution(x / self._scale, met & (iterations < self._max_iter), iterations)
