"""Sensing blocks that differ among intervals, in which each measurement is a weighted sum over a short run of chips."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rdcs.model.sensing.operators import precision

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAST_PIVOT = 0.02  # of a row's energy; with less that is new, it repeats the rows before it


def lower_bands(matrix: "csr_array", least: int = 1) -> np.ndarray:
    """A symmetric sparse matrix as (size, width): entry [i, j] couples rows i and i + j."""
    entries = matrix.tocoo()
    below = entries.row >= entries.col
    lags = entries.row[below] - entries.col[below]
    bands = np.zeros((matrix.shape[0], max(least, lags.max(initial=0) + 1)))
    bands[entries.col[below], lags] = entries.data[below]
    return bands


class Runs:
    """(..., intervals, N) -> (..., intervals, M). Reading [k, i] weighs the chips `places[k, i]` by `weights[k, i]`."""

    periodic = False

    def __init__(self, weights: np.ndarray, places: np.ndarray, interval: int) -> None:
        self.weights = weights
        self._places = np.broadcast_to(places, weights.shape)
        self.interval = interval
        self.width = weights.shape[2]
        self.roughness = np.full(weights.shape[1], 2.0)  # rows that change in time count as white

    @cached_property
    def matrix(self) -> "csr_array":
        """The blocks as one sparse matrix, shaped (intervals × M, intervals × N)."""
        from scipy.sparse import csr_array

        count, branches, width = self.weights.shape
        columns = (
            self.interval * np.arange(count, dtype=np.int32)[:, None, None] + self._places.astype(np.int32)
        ).ravel()
        starts = np.arange(0, self.weights.size + 1, width, dtype=np.int32)
        matrix = csr_array(
            (self.weights.astype(float).ravel(), columns, starts), (count * branches, count * self.interval)
        )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _single(self) -> "csr_array":
        return self.matrix.astype(np.float32)

    def _cast(self, dtype: np.dtype) -> "csr_array":
        return self._single if dtype == np.float32 else self.matrix

    @cached_property
    def energies(self) -> np.ndarray:
        return self.matrix.power(2).sum(axis=1).reshape(self.weights.shape[:2])

    @cached_property
    def is_orthogonal(self) -> bool:
        return self.gram().shape[2] == 1

    def _product(self, matrix: "csr_array", x: np.ndarray) -> np.ndarray:
        return (matrix @ x.reshape(-1, matrix.shape[1]).T).T.reshape(*x.shape[:-1], -1)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        return self._product(self._cast(precision(samples)), samples)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._product(self._cast(precision(y)).T, y)

    def of(self, intervals: np.ndarray | slice) -> "Runs":
        return Runs(self.weights[intervals], self._places[intervals], self.interval)

    def scaled(self, factors: np.ndarray) -> "Runs":
        """The blocks with each of the (intervals, M) rows multiplied by its factor."""
        return Runs(self.weights * factors[..., None], self._places, self.interval)

    def dense(self, interval: int) -> np.ndarray:
        """One interval's block as a dense (M, N) matrix."""
        block = np.zeros((self.weights.shape[1], self.interval))
        np.add.at(block, (np.arange(len(block))[:, None], self._places[interval]), self.weights[interval])
        return block

    def gram(self, between: "csr_array | None" = None) -> np.ndarray:
        """The `lower_bands` of A G A' as (intervals, M, width), for a sparse (N, N) G. A zero row gets a pivot."""
        from scipy.sparse import eye_array, kron

        left = self.matrix if between is None else self.matrix @ kron(eye_array(len(self.weights)), between, "csr")
        bands = lower_bands(left @ self.matrix.T)
        bands[bands[:, 0] == 0, 0] = bands[:, 0].max() or 1
        return bands.reshape(*self.weights.shape[:2], -1)

    def independent(self) -> np.ndarray:
        """Mark the (intervals, M) rows that are independent of earlier ones. Short runs of two mixers can coincide."""
        from scipy.linalg import cholesky_banded

        bands = self.gram().reshape(self.matrix.shape[0], -1)
        bands[:, 0] *= 1 + _LEAST_PIVOT / 20
        new = cholesky_banded(bands.T, lower=True, check_finite=False)[0] ** 2 > _LEAST_PIVOT * bands[:, 0]
        return new.reshape(self.weights.shape[:2]) & self.weights.any(axis=2)
