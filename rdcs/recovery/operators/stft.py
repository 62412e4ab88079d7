"""A short-time Fourier transform, scaled so that synthesis is its adjoint and its inverse: a tight Gabor frame."""

from math import log2

import numpy as np

_TAPER = 1.6
_WINDOW_SECONDS = 0.085  # about as long as sound stays the same


def usual_window(rate: float) -> int:
    """The window that suits most music: the power of two nearest to 85 ms, within reason."""
    return 2 ** min(max(round(log2(_WINDOW_SECONDS * rate)), 7), 12)


def window(size: int, overlap: int = 2) -> np.ndarray:
    """A power of a sine, scaled so that the squares of `overlap` shifted windows add up to 1. Above 2 it is Hann's."""
    shape = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** (_TAPER if overlap == 2 else 2)
    sums = np.sum(shape.reshape(overlap, -1) ** 2, axis=0)
    return shape / np.sqrt(np.tile(sums, overlap))


def inner(one: np.ndarray, other: np.ndarray) -> float:
    """The inner product of two sets of spectra, in which a bin also stands for its negative frequency."""
    ends = slice(None, None, one.shape[-1] - 1)
    return float(2 * np.vdot(one, other).real - np.vdot(one[..., ends], other[..., ends]).real)


class Stft:
    """The transform for signals of one length, in which each sample lies in `overlap` frames."""

    def __init__(self, size: int, length: int, overlap: int = 2, dtype: type[np.floating] = np.float32) -> None:
        import scipy.fft  # which keeps single precision

        self._fft = scipy.fft
        self.size = size
        self.hop = size // overlap
        self._overlap = overlap
        self.length = length
        self.frames = -(-length // self.hop) + overlap - 1
        self.bins = size // 2 + 1
        self._window = window(size, overlap).astype(dtype)

    def analyze(self, signal: np.ndarray) -> np.ndarray:
        """Transform a (channels, length) signal to (channels, frames, bins) coefficients."""
        lead = self.size - self.hop
        padded = np.empty((len(signal), self.frames * self.hop + lead), self._window.dtype)
        padded[:, :lead] = padded[:, lead + self.length :] = 0
        padded[:, lead : lead + self.length] = signal
        row, step = padded.strides  # overlapping frames as a view, without the checks of sliding_window_view
        frames = np.ndarray(
            (len(signal), self.frames, self.size), padded.dtype, padded, 0, (row, self.hop * step, step)
        )
        return self._fft.rfft(frames * self._window, norm="ortho")

    def synthesize(self, spectra: np.ndarray) -> np.ndarray:
        """Transform (channels, frames, bins) coefficients to a (channels, length) signal."""
        frames = self._fft.irfft(spectra, norm="ortho")
        frames *= self._window
        hops = frames.reshape(len(spectra), self.frames, self._overlap, self.hop)
        count = self.frames - self._overlap + 1
        joined = hops[:, :count, -1] + hops[:, 1 : count + 1, -2]
        for later in range(2, self._overlap):
            joined += hops[:, later : count + later, -1 - later]
        return joined.reshape(len(spectra), -1)[:, : self.length]


def peakiness_db(signal: np.ndarray, window: int) -> float:
    """The l3 norm of a signal's short-time spectra. Their l2 norm is fixed, so sparser ones have the larger."""
    sizes = np.abs(Stft(window, signal.shape[1]).analyze(signal))
    return float(20 / 3 * np.log10(inner(sizes * sizes, sizes) / 2 + 1e-300))
