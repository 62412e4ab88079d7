"""The whitened matrix for chips that differ among intervals: each problem's `Runs` times the dictionary."""

from copy import copy
from typing import Self

import numpy as np
from scipy.linalg import cholesky_banded, get_lapack_funcs

from rdcs.model.sensing.runs import Runs
from rdcs.recovery.by_interval.theta import Dictionary
from rdcs.recovery.solvers.admm.whitening import Whitened

_STEP = 0.2  # of the squared pivots


class Banded(Whitened):
    """A matrix `Whitened` by the Cholesky factor of each A A', which is banded. All problems form one long band.

    That has no singular values, so the ball is replaced by the largest whitened one that surely lies inside it.
    """

    weights: np.ndarray | None = None

    def __init__(self, runs: Runs, dictionary: Dictionary, dtype: type[np.floating]) -> None:
        gram = dictionary.gram()
        self._used = runs.independent()
        self._runs = runs = runs.scaled(self._used)
        sizes = abs(runs.matrix)
        self.scale = (
            float(np.sqrt(abs(gram).sum(axis=0).max() * sizes.sum(axis=0).max() * sizes.sum(axis=1).max())) or 1
        )
        self.columns = dictionary.columns
        self.gains = np.ones(self._used.shape[1], dtype)
        self._dictionary = dictionary
        bands = runs.gram(gram) / self.scale**2
        factor = cholesky_banded(bands.reshape(-1, bands.shape[2]).T, lower=True, check_finite=False)
        self._factor = factor.T.reshape(bands.shape).astype(dtype)

    def _solve(self, values: np.ndarray, transposed: str) -> np.ndarray:
        (solve,) = get_lapack_funcs(["tbtrs"], [self._factor])
        return solve(self._factor.reshape(values.size, -1).T, values.ravel(), "L", transposed)[0].reshape(values.shape)

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return self._solve(y * self._used, "N")

    def whiten_adjoint(self, offset: np.ndarray) -> np.ndarray:
        return self._solve(offset, "T") * self._used

    def unreachable(self, y: np.ndarray) -> float:
        return 0

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._solve(self._runs.apply(self._dictionary.apply(x)), "N") / self.scale

    def adjoint(self, offset: np.ndarray, out: np.ndarray) -> None:
        out[...] = self._dictionary.adjoint(self._runs.adjoint(self._solve(offset / self.scale, "T")))

    def steps(self, free: np.ndarray) -> np.ndarray:
        return free * _STEP * self._factor[..., 0] ** 2

    def of(self, problems: np.ndarray) -> Self:
        some = copy(self)
        some._used = self._used[problems]
        some._runs = self._runs.of(problems)
        some._factor = self._factor[problems]
        return some
