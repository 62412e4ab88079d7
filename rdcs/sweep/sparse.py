"""The test signals of section VII-A: splines whose coefficients are Q-sparse in every interval."""

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.signals.bases import Basis
from rdcs.model.signals.splines import interval_windows


def random_coefficients(intervals: int, size: int, sparsity: int, seed: int) -> np.ndarray:
    """Sparse (intervals, size) coefficients: each row has normal values at `sparsity` places drawn uniformly."""
    stream = Stream(seed, Purpose.SIGNAL)
    x = np.zeros((intervals, size))
    for row in x:
        row[stream.subset(size, sparsity)] = stream.normal(sparsity)
    return x


def largest_coefficients(d: np.ndarray, interval: int, degree: int, sparsity: int, psi: Basis) -> np.ndarray:
    """The `sparsity` largest transform coefficients of each interval's window of `d`, and zeros."""
    x = psi.analyze(interval_windows(d, interval, degree)).copy()
    np.put_along_axis(x, np.argsort(np.abs(x), axis=1)[:, :-sparsity], 0, axis=1)
    return x


def join_sparse(x: np.ndarray, interval: int, psi: Basis) -> np.ndarray:
    """One sequence whose window in interval k is Psi x[k], with the least change to the nonzeros of `x`.

    Windows longer than the interval share coefficients with their neighbours, and must agree on them.
    """
    count, size = x.shape
    shared = size - interval
    if shared and count > 1:
        ends = psi.analyze(np.eye(size)[np.r_[:shared, interval:size]])
        supports = [np.flatnonzero(row) for row in x]
        starts = np.cumsum([0, *map(len, supports)])
        mismatch = np.zeros((count - 1, shared, starts[-1]))
        for k in range(count - 1):
            mismatch[k, :, starts[k] : starts[k + 1]] = ends[shared:, supports[k]]
            mismatch[k, :, starts[k + 1] : starts[k + 2]] = -ends[:shared, supports[k + 1]]
        matrix = mismatch.reshape((count - 1) * shared, -1)
        values = x[x != 0]
        x = x.copy()
        x[x != 0] = values - np.linalg.lstsq(matrix, matrix @ values, rcond=None)[0]
    windows = psi.synthesize(x)
    return np.concatenate([windows[:, :interval].ravel(), windows[-1, interval:]])
