"""Fast single-precision products with a dense bank: its Gram matrix, and the operator `mixing @ bank`."""

from math import gcd

import numpy as np

from rdcs.model.sensing.banks import Dense
from rdcs.model.sensing.operators import Operator

_BLOCK = 32  # running sums over so many chips are a matrix product, which is faster than cumsum
_FLIP_COST = 9  # of a sparse entry, in dense ones
_SUM_COST = 75  # of a chip's running sum, likewise


def gram_of(matrix: np.ndarray) -> np.ndarray:
    """A A' in double precision. Sums of ±1 are exact in single precision too, which is faster."""
    exact = matrix.astype(np.float32 if matrix.dtype == np.int8 else float, copy=False)
    return (exact @ exact.T).astype(float, copy=False)


class RunningSums:
    """Rows that seldom change, as markov's do, need only the running sum of the samples at the places where they do."""

    def __init__(self, mixing: np.ndarray, bank: np.ndarray) -> None:
        from scipy.sparse import csr_array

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


def cheapest_product(mixing: np.ndarray, bank: np.ndarray, is_lower: bool = False) -> Operator:
    """The product, for (intervals, ...) operands in single precision. `is_lower` says that `mixing` is triangular."""
    flips = np.count_nonzero(bank[:, 1:] != bank[:, :-1]) + len(bank)
    if mixing.size + _FLIP_COST * flips + _SUM_COST * bank.shape[1] < bank.size:
        return RunningSums(mixing, bank)
    if is_lower:  # which halves the work, and single precision does so again
        from scipy.linalg.blas import strmm

        return Dense(strmm(1, mixing.T.astype(np.float32), bank.T.astype(np.float32), side=1, overwrite_b=True).T)
    return Dense((mixing @ bank).astype(np.float32))
