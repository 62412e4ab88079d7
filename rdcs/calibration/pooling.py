"""Hierarchical (empirical Bayes) least squares for all branches of a channel at once.

For branch b, target_b ≈ columns_b @ (common + deviation_b). Both parts have Gaussian priors around 0, whose variances
are learned from the readings by the evidence framework of MacKay (1992). A parameter that the readings do not support
therefore stays 0, and one that all branches share is fitted on all their readings. The input is a Gram matrix for each
branch, and the result is (branches, columns).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

_ROUNDS = 12
_POOLED_READINGS = 5  # as many as the typical branch's noise counts for in each one's own
_SIGNIFICANT = 3.5  # standard errors; a common value with fewer is taken as 0


class LeastSquares(NamedTuple):
    """target ≈ columns @ parameters for each branch. The first `branch_columns` may differ among branches."""

    gram: np.ndarray  # (branches, columns + 1, columns + 1), with the target last
    readings: np.ndarray  # (branches,)
    branch_columns: int
    free: np.ndarray  # (columns,): where the common value has no prior

    def holding(self, values: Mapping[int, np.ndarray | float]) -> "LeastSquares":
        """The same problem with the parameters of these columns fixed at `values`. Solving it gives 0 for them."""
        mix = np.tile(np.eye(len(self.free) + 1), (len(self.gram), 1, 1))
        for column, value in values.items():
            mix[:, column, column] = 0
            mix[:, -1, column] = np.negative(value)
        return self._replace(gram=mix @ self.gram @ mix.mT)

    def errors(self, parameters: np.ndarray) -> np.ndarray:
        """The residual energy of each branch under these (branches, columns) parameters."""
        whole = np.c_[parameters, -np.ones(len(parameters))]
        return np.maximum(np.einsum("bi,bij,bj->b", whole, self.gram, whole), 0)


def solve(problem: LeastSquares) -> np.ndarray:
    """The posterior mean of the parameters, shaped (branches, columns)."""
    gram, readings, branch_columns, free = problem
    branches = len(gram)
    size = len(free)
    sizes = np.sqrt(np.einsum("bii->i", gram).clip(0) / max(readings.sum(), 1))  # `holding` can round below 0
    sizes[sizes == 0] = 1
    gram = gram / sizes / sizes[:, None]  # now a parameter of 1 would explain all of a typical target
    noise = np.full(branches, 1e-3)
    spreads = np.full(branch_columns, float(branches > 1))
    common_spreads = np.ones(size)
    for number in range(_ROUNDS):
        weighted = gram / noise[:, None, None]
        roots = np.sqrt(spreads)
        inner = np.linalg.inv(
            weighted[:, :branch_columns, :branch_columns] * np.outer(roots, roots) + np.eye(branch_columns)
        )
        absorbed = (inner * np.outer(roots, roots)) @ weighted[
            :, :branch_columns
        ]  # the deviations that each column would cause
        reduced = np.sum(weighted - weighted[:, :, :branch_columns] @ absorbed, axis=0)
        common_roots = np.where(free, 1e3, np.sqrt(common_spreads))
        outer = np.linalg.inv(reduced[:size, :size] * np.outer(common_roots, common_roots) + np.eye(size))
        common = common_roots * (outer @ (common_roots * reduced[:size, -1]))
        deviations = absorbed @ np.r_[-common, 1]

        whole = np.tile(np.r_[common, -1], (branches, 1))
        whole[:, :branch_columns] += deviations
        determined = 1 - np.einsum("bii->bi", inner)
        errors = np.maximum(np.einsum("bi,bij,bj->b", whole, gram, whole), 0)
        spare = np.maximum(readings - determined.sum(axis=1), 1)
        noise = (errors + _POOLED_READINGS * np.median(errors / spare)) / (spare + _POOLED_READINGS) + 1e-10
        spreads = np.sum(deviations**2, axis=0) / np.maximum(determined.sum(axis=0), 1e-9)
        shares = np.maximum(1 - outer.diagonal(), 1e-9)
        common_spreads = common**2 / shares
        if number >= _ROUNDS // 2:
            common_spreads[common**2 < _SIGNIFICANT**2 * common_roots**2 * outer.diagonal() * shares] = 0
    return whole[:, :size] * sizes[-1] / sizes[:size]
