"""Fast products with mixes of a bank's rows."""

from math import gcd

import numpy as np
from scipy.sparse import csr_array

_WIDTHS = (1, 2, 4, 8)
_BLOCK = 32  # running sums over so many chips are a matrix product, which is faster than cumsum
_FLIP_COST = 9  # of a sparse entry, in dense ones
_SUM_COST = 75  # of a chip's running sum, likewise


def _varying(bank: np.ndarray, width: int) -> np.ndarray:
    """Which rows change within some run of `width` chips."""
    return np.any([(bank[:, ::width] != bank[:, place::width]).any(axis=1) for place in range(width)], axis=0)


class ByRuns:
    """Most multilevel rows are constant over runs of 2 or 4 chips, and need only the sums over those runs.

    With the few other rows applied first, that about halves the work. Runs of 1 are one dense product.
    """

    def __init__(self, mixing: np.ndarray, bank: np.ndarray, width: int) -> None:
        self._width = width
        fine = _varying(bank, width)
        self._runs = bank.shape[1] // width
        self._fine = bank[fine].astype(np.float32)
        coarse = mixing.compress(~fine, axis=1) @ bank[~fine, ::width].astype(float)
        self._matrix = np.hstack([coarse, mixing[:, fine]], dtype=np.float32)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """(intervals, N) -> (intervals, rows)."""
        if self._width == 1:
            return samples @ self._matrix.T
        sums = samples
        while sums.shape[1] > self._runs:
            sums = sums[:, ::2] + sums[:, 1::2]
        return np.hstack([sums, samples @ self._fine.T]) @ self._matrix.T

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        """(intervals, rows) -> (intervals, N)."""
        parts = dual @ self._matrix
        if self._width == 1:
            return parts
        samples = parts[:, self._runs :] @ self._fine
        for place in range(self._width):
            samples[:, place :: self._width] += parts[:, : self._runs]
        return samples


class ByFlips:
    """Rows that seldom change, as markov's, need only the running sum of the samples where they do."""

    def __init__(self, mixing: np.ndarray, bank: np.ndarray) -> None:
        self._mixing = mixing.astype(np.float32)
        self._flips = csr_array(-np.diff(bank.astype(np.float32), append=np.float32(0)))
        self._by_chip = self._flips.T.tocsr()
        self._sums = np.tri(gcd(bank.shape[1], _BLOCK), dtype=np.float32)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        sums = self._sums @ samples.reshape(len(samples), -1, len(self._sums)).transpose(1, 2, 0)
        sums[1:] += np.cumsum(sums[:-1, -1:], axis=0, dtype=float)
        return (self._flips @ sums.reshape(-1, len(samples))).T @ self._mixing.T

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        sums = self._sums.T @ (self._by_chip @ (self._mixing.T @ dual.T)).reshape(-1, len(self._sums), len(dual))
        sums[:-1] += np.cumsum(sums[:0:-1, :1], axis=0, dtype=float)[::-1]
        return np.ascontiguousarray(sums.reshape(-1, len(dual)).T)


def mixed(mixing: np.ndarray, bank: np.ndarray) -> ByRuns | ByFlips:
    """The matrix `mixing @ bank` in single precision, for (intervals, ...) operands, in its cheapest form."""
    rows = len(mixing)
    interval = bank.shape[1]
    cost, width = min(
        (rows * interval / own + _varying(bank, own).sum() * (rows + interval), own)
        for own in _WIDTHS
        if interval % own == 0
    )
    flips = np.count_nonzero(bank[:, 1:] != bank[:, :-1]) + len(bank)
    if mixing.size + _FLIP_COST * flips + _SUM_COST * interval < cost:
        return ByFlips(mixing, bank)
    return ByRuns(mixing, bank, width)
