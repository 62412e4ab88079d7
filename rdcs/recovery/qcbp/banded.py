"""A matrix of its own for each problem: sums over runs of a shared matrix's rows, times that problem's signs."""

from copy import copy
from typing import Self

import numpy as np
from scipy.linalg import cholesky_banded, get_lapack_funcs

_REACH = 4  # rows of the shared matrix that lie further apart are orthogonal, for splines up to the cubic
_STEP = 0.2  # of the Gram matrix's diagonal


class Runs:
    """A[k] = pattern @ diag(signs[k]) @ shared, where each column of the pattern has one nonzero, in rising rows."""

    def __init__(self, pattern: np.ndarray, shared: np.ndarray) -> None:
        self.owners = np.abs(pattern).argmax(axis=0)
        self.starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        self.shared = pattern.sum(axis=0)[:, None] * shared

    def dense(self, signs: np.ndarray) -> np.ndarray:
        """(M, L), for one problem."""
        return np.add.reduceat(signs[:, None] * self.shared, self.starts)

    def gram(self, signs: np.ndarray) -> np.ndarray:
        """The diagonals of each A A': entry [k, i, j] couples rows i and i + j."""
        size, owners = len(self.owners), self.owners
        bands = np.zeros((len(signs), len(self.starts), _REACH + 1))
        for lag in range(min(_REACH + 1, size)):
            apart = owners[lag:] - owners[: size - lag]
            products = signs[:, lag:] * signs[:, : size - lag] * np.vecdot(self.shared[lag:], self.shared[: size - lag])
            for distance in np.unique(apart):
                both_ways = 2 if lag and not distance else 1
                own = np.pad(products * (both_ways * (apart == distance)), ((0, 0), (0, lag)))
                bands[..., distance] += np.add.reduceat(own, self.starts, axis=1)
        return bands


class Banded:
    """`Whitened` by the Cholesky factor of each A A', which is banded. All problems make one long band.

    That has no singular values, so the ball is replaced by the largest whitened one that surely lies inside it.
    """

    def __init__(self, runs: Runs, signs: np.ndarray, dtype: type[np.floating]) -> None:
        self._runs, self._signs = runs, signs.astype(dtype)
        bands = runs.gram(signs)
        magnitudes = np.abs(runs.shared @ runs.shared[len(runs.shared) // 2]).sum()
        self.scale = float(np.sqrt(magnitudes * np.bincount(runs.owners).max()))
        self.columns, self.gains = runs.shared.shape[1], np.ones(len(runs.starts), dtype)
        self._shared, bands = (runs.shared / self.scale).astype(dtype), bands / self.scale**2
        self._diagonal = bands[..., 0]
        factor = cholesky_banded(bands.reshape(-1, _REACH + 1).T, lower=True, check_finite=False)
        self._factor = factor.T.reshape(bands.shape).astype(dtype)

    def _solve(self, values: np.ndarray, transposed: str) -> np.ndarray:
        (solve,) = get_lapack_funcs(["tbtrs"], [self._factor])
        return solve(self._factor.reshape(-1, _REACH + 1).T, values.ravel(), "L", transposed)[0].reshape(values.shape)

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return self._solve(y, "N")

    def whiten_adjoint(self, offset: np.ndarray) -> np.ndarray:
        return self._solve(offset, "T")

    def unreachable(self, y: np.ndarray) -> float:
        return 0

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.whiten(np.add.reduceat(x @ self._shared.T * self._signs, self._runs.starts, axis=1))

    def adjoint(self, offset: np.ndarray, out: np.ndarray) -> None:
        np.matmul(self.whiten_adjoint(offset).take(self._runs.owners, axis=1) * self._signs, self._shared, out=out)

    def steps(self, free: np.ndarray) -> np.ndarray:
        return free * _STEP * self._diagonal

    def of(self, problems: np.ndarray) -> Self:
        some = copy(self)
        some._signs, some._factor, some._diagonal = (
            own[problems] for own in (self._signs, self._factor, self._diagonal)
        )
        return some
