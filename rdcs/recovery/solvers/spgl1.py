"""The paper's solver, SPGL1 (van den Berg and Friedlander, 2008), called for one interval at a time.

It minimizes ||x||_1 subject to ||y - Theta x||_2 <= bound, for Theta (M, L), by finding a root of the Pareto curve.
"""

import logging
import sys
from functools import partial
from typing import Any

import numpy as np
import spgl1
from scipy.sparse.linalg import aslinearoperator

from rdcs.model.sensing.operators import declared_real
from rdcs.recovery.by_interval.batches import Batch, Solution
from rdcs.settings.options import Recovery

DEFAULT_TOL = 1e-4  # spgl1's own
BATCH = 16  # intervals at once; it gains nothing from more, and the progress shows sooner

logging.getLogger("spgl1").addHandler(logging.NullHandler())  # failures are counted, not printed one by one


def bpdn(matrix: Any, y: np.ndarray, bound: float, max_iter: int, **options: float) -> Any:
    """`spgl1.spg_bpdn`. Version 0.0.3 grows its history one entry too little, so let it allocate all of it at once."""
    module: Any = sys.modules[spgl1.spg_bpdn.__module__]
    module._allocSize = max(getattr(module, "_allocSize", 0), max_iter + 1)
    return module.spg_bpdn(declared_real(aslinearoperator(matrix)), y, bound, iter_lim=max_iter, **options)


def solve_matrix(
    theta: np.ndarray, y: np.ndarray, bounds: np.ndarray, tol: float | None = None, max_iter: int | None = None
) -> Solution:
    """`tol` is spgl1's `opt_tol`: the share of ||y|| by which the residual may miss its bound."""
    tol = tol or DEFAULT_TOL
    max_iter = max_iter or max(1000, 10 * len(theta))
    scale = np.linalg.norm(theta, axis=1).max() or 1.0
    matrix = theta / scale
    norms = np.linalg.norm(y, axis=1)
    solution = Solution.zeros(len(y), theta.shape[1])
    for k in np.flatnonzero(norms > bounds):
        target, bound = y[k] / norms[k], bounds[k] / norms[k]  # spgl1's tolerances are absolute
        with np.errstate(all="ignore"):
            x, _, _, info = bpdn(matrix, target, bound, max_iter, opt_tol=tol, bp_tol=tol / 100, ls_tol=tol / 100)
        # spgl1 can report a root that misses the bound, so the residual decides.
        met = np.linalg.norm(target - matrix @ x) <= bound + 2 * tol
        solution.put(k, Solution(x * norms[k] / scale, met and info["niters"] < max_iter, info["niters"]))
    return solution


def solve(batch: Batch, settings: Recovery) -> Solution:
    return batch.by_matrix(partial(solve_matrix, tol=settings.tol, max_iter=settings.max_iter))
