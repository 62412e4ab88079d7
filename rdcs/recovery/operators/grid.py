"""The time-frequency grid of a piece, and how much the measurements say about each of its bins."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft
from scipy.sparse import csr_array

from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.operators.rows import Rows
from rdcs.recovery.operators.stft import Stft, window

RESOLVED_PERIODS = 8  # of periodic chips in one window; with fewer, a bin's aliases lie everywhere


@lru_cache(16)
def _lag_window(size: int) -> np.ndarray:
    correlation = scipy.fft.irfft(np.abs(scipy.fft.rfft(window(size), 2 * size)) ** 2)[:size]
    return correlation / correlation[0]


def row_spectra(autocorrelations: np.ndarray, size: int) -> np.ndarray:
    """The power spectra of rows with these (groups, lags) autocorrelations, as a window of this size sees them.

    They are (groups, bins), and a white row of unit norm has 1 in every bin.
    """
    lags = autocorrelations[:, :size] * _lag_window(size)[: autocorrelations.shape[1]]
    return np.maximum(2 * scipy.fft.rfft(lags, size).real - lags[:, :1], 1e-7).astype(np.float32)


def _overlaps(stft: Stft, intervals: int, interval: int) -> csr_array:
    """(intervals, frames): a triangular weight by the distance between their centres."""
    reach = (interval + stft.size) / 2
    centres = MARGIN + (np.arange(intervals) + 0.5) * interval
    frames = np.ceil((centres - reach) / stft.hop).astype(int)[:, None] + np.arange(int(2 * reach / stft.hop) + 1)
    weights = np.maximum(1 - np.abs(frames * stft.hop - centres[:, None]) / reach, 0)
    weights[(frames < 0) | (frames >= stft.frames)] = 0
    every = np.arange(stft.frames)
    nearest = np.clip((every * stft.hop - MARGIN) // interval, 0, intervals - 1)  # serves frames beyond all intervals
    rows = np.r_[np.repeat(np.arange(intervals), frames.shape[1]), nearest]
    columns = np.r_[np.clip(frames, 0, stft.frames - 1).ravel(), every]
    return csr_array((np.r_[weights.ravel(), np.full(stft.frames, 1e-6)], (rows, columns)), (intervals, stft.frames))


def _averaging(weights: csr_array) -> csr_array:
    shares = weights.data / np.add.reduceat(weights.data, weights.indptr[:-1]).repeat(np.diff(weights.indptr))
    return csr_array((shares.astype(np.float32), weights.indices, weights.indptr), weights.shape)


class Grid:
    """Its methods use only arithmetic on its arrays, so that the fit can put differentiable arrays in their place.

    Rows that repeat every N chips confuse a frequency only with those that lie a multiple of 1/N away. Such
    frequencies form an alias class. For other chips, and where the window is too short to tell, there is one class.
    """

    def __init__(self, size: int, interval: int, channel_rows: list[Rows], shares: np.ndarray) -> None:
        """`size` is the window's, and `shares` the (channels, intervals, M) squared norms of the rows."""
        self.stft = stft = Stft(size, shares.shape[1] * interval + 2 * MARGIN)
        overlaps = _overlaps(stft, shares.shape[1], interval)
        self.to_intervals: Any = _averaging(overlaps)
        self.to_frames: Any = _averaging(overlaps.T.tocsr())
        # (M, groups) for each channel, and the spectra of all channels' groups, one after the other.
        self.members: Any = [np.eye(rows.groups.max() + 1, dtype=np.float32)[rows.groups] for rows in channel_rows]
        scale = np.float32(1 / (interval * len(channel_rows)))
        self.spectra: Any = [scale * row_spectra(rows.autocorrelations, size) for rows in channel_rows]
        # The share of a tone's energy that is measured, at each frequency.
        by_group = (channel.mean(axis=0) @ members for channel, members in zip(shares, self.members, strict=True))
        self.coverage: np.ndarray = np.sum([*map(np.matmul, by_group, self.spectra)], axis=0) + 1e-7
        classes = np.zeros(stft.bins, int)
        self.periodic = channel_rows[0].block.periodic
        if self.periodic and size >= RESOLVED_PERIODS * interval:
            cycles = np.arange(stft.bins) * interval / size
            classes = np.unique(np.rint(np.abs(cycles - np.rint(cycles)) * size / interval), return_inverse=True)[1]
        self.classes: Any = classes
        weights = (classes[:, None] == np.arange(classes.max() + 1)) * self.coverage[:, None]
        self.class_means: Any = weights / weights.sum(axis=0)
        self.band_mean: Any = (self.coverage / self.coverage.sum())[:, None]

    def among_aliases(self, values: np.ndarray) -> np.ndarray:
        """The mean of (frames, bins) values over each bin's alias class, weighted by coverage."""
        means = values @ self.class_means
        return means if means.shape[1] == 1 else means[:, self.classes]

    def precisions(self, weights: np.ndarray) -> np.ndarray:
        """The diagonal of Q' diag(weights) Q on the (frames, bins), for (channels, intervals, M) weights."""
        parts = zip(weights, self.members, self.spectra, strict=True)
        return sum((self.to_frames @ (channel @ members)) @ spectra for channel, members, spectra in parts)  # type: ignore[return-value]
