"""The paper's solver, SPGL1 (van den Berg and Friedlander, 2008), called for one interval at a time.

It minimizes ||x||_1 subject to ||y - Theta x||_2 <= bound, for Theta (M, L), by finding a root of the Pareto curve.
"""

from __future__ import annotations

import sys
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from rdcs.settings.entries import Array, Solver

if TYPE_CHECKING:
    from rdcs.recovery.by_interval.batches import Batch, Solution
    from rdcs.settings.options import Recovery

DEFAULT_TOL = 1e-4  # spgl1's own


@cache
def _library() -> Any:
    import logging

    import spgl1

    logging.getLogger("spgl1").addHandler(logging.NullHandler())  # failures are counted, not printed one by one
    return sys.modules[spgl1.spg_bpdn.__module__]


def bpdn(matrix: Any, y: Array, bound: float, max_iter: int, **options: float) -> Any:
    """`spgl1.spg_bpdn`. Version 0.0.3 grows its history one entry too little, so let it allocate all of it at once."""
    from scipy.sparse.linalg import aslinearoperator

    from rdcs.model.sensing.operators import declared_real

    module = _library()
    module._allocSize = max(getattr(module, "_allocSize", 0), max_iter + 1)
    return module.spg_bpdn(declared_real(aslinearoperator(matrix)), y, bound, iter_lim=max_iter, **options)


def solve(theta: Array, y: Array, bounds: Array, tol: float | None = None, max_iter: int | None = None) -> Solution:
    """`tol` is spgl1's `opt_tol`: the share of ||y|| by which the residual may miss its bound."""
    import numpy as np

    from rdcs.recovery.by_interval.batches import Solution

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


def _solve(batch: Batch, settings: Recovery) -> Solution:
    return batch.by_matrix(partial(solve, tol=settings.tol, max_iter=settings.max_iter))


ENTRY = Solver(name="spgl1", help="the paper's solver", shared_settings=("tol", "max_iter"), solve=_solve, batch=16)
