"""Fast products with mixes of a bank's rows."""

import numpy as np

_WIDTHS = (1, 2, 4, 8)


def _varying(bank: np.ndarray, width: int) -> np.ndarray:
    """Which rows change within some run of `width` chips."""
    return np.any([(bank[:, ::width] != bank[:, place::width]).any(axis=1) for place in range(width)], axis=0)


class Mixed:
    """The matrix `mixing @ bank` in single precision, for (intervals, ...) operands.

    Most multilevel rows are constant over runs of 2 or 4 chips, and need only the sums over those runs. With the few
    other rows applied first, that about halves the work. Any other bank has runs of 1, and one dense product.
    """

    def __init__(self, mixing: np.ndarray, bank: np.ndarray) -> None:
        rows = len(mixing)
        interval = bank.shape[1]
        varying = {width: _varying(bank, width) for width in _WIDTHS if interval % width == 0}
        self._width = width = min(
            varying, key=lambda own: rows * interval / own + varying[own].sum() * (rows + interval)
        )
        fine = varying[width]
        self._runs = interval // width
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
