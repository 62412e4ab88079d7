"""Prior covariances that do not change in time."""

import numpy as np

from rdcs.recovery.by_piece.grid import Grid

CORNER = 0.02  # of the band; below it a falling spectrum is flat


def falling(bins: int, exponent: float) -> np.ndarray:
    """A power spectrum that falls as 1 / frequency^exponent above its corner, with a mean of 1."""
    spectrum = (np.linspace(0, 1, bins, dtype=np.float32) + CORNER) ** -exponent
    return spectrum / spectrum.mean()


def stationary(spectrum: np.ndarray, channels: int, grid: Grid) -> np.ndarray:
    """The covariance field of independent channels that have this spectrum, on any number of bins, in every frame."""
    field = np.zeros((channels**2, grid.stft.frames, grid.stft.bins), np.float32)
    places = np.linspace(0, len(spectrum) - 1, grid.stft.bins)
    field[:channels] = np.exp(np.interp(places, np.arange(len(spectrum)), np.log(spectrum)))
    return field
