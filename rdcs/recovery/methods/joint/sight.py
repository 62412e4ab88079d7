"""What the rows see of each frequency."""

import numpy as np
import scipy.fft

from rdcs.common.streams import spans


def coverage(orthonormal: np.ndarray, bins: int) -> np.ndarray:
    """The share of a tone that lies in the span of these (rows, N) orthonormal rows, at so many frequencies."""
    interval = orthonormal.shape[1]
    size = max(2 * interval, 1024)
    shares = 0.0
    for start, stop in spans(len(orthonormal), 64):
        shares += (
            np.sum(np.abs(scipy.fft.rfft(orthonormal[start:stop].astype(np.float32), size)) ** 2, axis=0) / interval
        )
    return np.interp(np.linspace(0, size // 2, bins), np.arange(size // 2 + 1), shares)


def row_spectra(matrices: list[np.ndarray], window: np.ndarray) -> np.ndarray:
    """(planes, bins, rows): how each channel's (rows, N) rows fall on the bins of frames cut by `window`.

    The window's leakage is included: a preconditioner without it fails on loud tones. For two channels
    a third plane holds the cross-spectrum of the rows of equal index.
    """
    size = len(window)
    interval = matrices[0].shape[1]
    reach = min(size, interval)
    lag_weights = scipy.fft.irfft(np.abs(scipy.fft.rfft(window, 2 * size)) ** 2)[:reach]
    lag_weights *= 4 / size / lag_weights[0]  # each lag stands for its negative too, and so does each bin
    lag_weights[0] /= 2
    planes = np.empty((2 * len(matrices) - 1, size // 2 + 1, len(matrices[0])), np.float32)
    for start, stop in spans(planes.shape[2], 32):
        spectra = [scipy.fft.rfft(matrix[start:stop].astype(float), 2 * interval) for matrix in matrices]
        pairs = [(own, own) for own in spectra] + [(own, spectra[0]) for own in spectra[1:]]
        correlations = scipy.fft.irfft([(one * other.conj()).real for one, other in pairs])[..., :reach]
        planes[..., start:stop] = scipy.fft.rfft(correlations * lag_weights, size).real.swapaxes(1, 2)
    planes[:, [0, -1]] /= 2
    np.maximum(planes[: len(matrices)], 1e-12, out=planes[: len(matrices)])
    return planes


class Aliases:
    """Rows that repeat every N chips mix a frequency with those 1/N apart, and with no other.

    Where N is small the rows are far from uncorrelated, and their variances alone say much too little of what they
    can tell apart. But each such class is then a small problem, and is solved exactly.
    """

    def __init__(self, matrix: np.ndarray, window: int) -> None:
        rows, interval = matrix.shape
        classes = -(-window // (2 * interval)) + 1
        cycles = np.linspace(0, 0.5 / interval, classes)[:, None] + np.arange(interval) / interval
        self._bins = np.rint(np.abs(cycles - np.rint(cycles)) * window).astype(int)
        tones = np.exp(2j * np.pi * cycles[..., None] * np.arange(interval)) @ matrix.T / np.sqrt(interval)
        self._outer = (tones[..., :, None] * tones[..., None, :].conj()).reshape(classes, interval, rows * rows)
        order = np.argsort(self._bins, axis=None, kind="stable")
        self._places = order[
            np.minimum(np.searchsorted(self._bins.ravel()[order], np.arange(window // 2 + 1)), len(order) - 1)
        ]

    def certainty(self, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The share of each of these (frames, bins) variances that rows with this (rows,) noise explain."""
        own = variance[:, self._bins].swapaxes(0, 1).astype(float)
        rows = len(noise)
        covariance = (own @ self._outer).reshape(*own.shape[:2], rows, rows)
        covariance[..., range(rows), range(rows)] += noise + 1e-9 * own.max(axis=2, keepdims=True)
        explained = (np.linalg.inv(covariance).reshape(*own.shape[:2], -1) @ self._outer.conj().mT).real * own
        return np.clip(explained.swapaxes(0, 1).reshape(len(variance), -1)[:, self._places], 0, 1).astype(np.float32)
