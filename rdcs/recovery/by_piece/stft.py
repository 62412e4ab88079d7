"""A short-time Fourier transform with half overlap, scaled so that synthesis is its adjoint and its inverse."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

_TAPER = 1.6


def window(size: int) -> np.ndarray:
    """A power of a sine, scaled so that the squares of overlapping windows add up to 1."""
    shape = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** _TAPER
    return shape / np.hypot(shape, np.roll(shape, size // 2))


def inner(one: np.ndarray, other: np.ndarray) -> float:
    """The inner product of two sets of spectra, in which a bin also stands for its negative frequency."""
    ends = slice(None, None, one.shape[-1] - 1)
    return float(2 * np.vdot(one, other).real - np.vdot(one[..., ends], other[..., ends]).real)


class Stft:
    """The transform for float32 signals of one length."""

    def __init__(self, size: int, length: int) -> None:
        self.size = size
        self.hop = size // 2
        self._length = length
        self.frames = -(-length // self.hop) + 1
        self.bins = self.hop + 1
        self._window = window(size).astype(np.float32)

    def analyze(self, signal: np.ndarray) -> np.ndarray:
        """Transform a (channels, length) signal to (channels, frames, bins) coefficients."""
        padded = np.zeros((len(signal), (self.frames + 1) * self.hop), np.float32)
        padded[:, self.hop : self.hop + self._length] = signal
        frames = sliding_window_view(padded, self.size, axis=1)[:, :: self.hop] * self._window
        return scipy.fft.rfft(frames, norm="ortho")

    def synthesize(self, spectra: np.ndarray) -> np.ndarray:
        """Transform (channels, frames, bins) coefficients to a (channels, length) signal."""
        frames = scipy.fft.irfft(spectra, norm="ortho")
        frames *= self._window
        joined = frames[:, :-1, self.hop :] + frames[:, 1:, : self.hop]
        return joined.reshape(len(spectra), -1)[:, : self._length]
