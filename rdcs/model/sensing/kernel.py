"""The operator from one long sequence of kernel samples to each interval's samples, with kernels cut at its edges."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rdcs.model.sensing.operators import precision
from rdcs.model.signals.splines import CorrectionMatrix, impulse_response, overhang

MARGIN = 64  # samples before the first interval and after the last
_REACH = 32  # of the correction filter, to single precision


@cache
def _crossing_taps(kernel: int, generator: int) -> np.ndarray:
    """The taps that correct each kernel at an interval's edge: its part after the edge, less what reshaping gives."""
    chips = np.arange(-overhang(kernel), overhang(kernel))
    cut = CorrectionMatrix(kernel, generator, 8)
    after = cut.apply(np.eye(cut.columns))[:, : len(chips)].T
    taps = np.array([np.convolve(row, impulse_response(kernel, generator, _REACH)) for row in after])
    lags = np.arange(taps.shape[1]) - overhang(generator) - _REACH
    return taps - ((lags == chips[:, None]) & (lags >= 0))


class Kernel:
    """The operator from (..., length) kernel samples to (..., intervals, N).

    For the box kernel and for point samples this only reshapes. A wider kernel that crosses an edge leaves part of its
    sample to the interval on the other side, and the spline through the samples says how large that part is.
    """

    def __init__(self, kernel: int, generator: int, interval: int, count: int) -> None:
        self._interval = interval
        self._count = count
        self.length = count * interval + 2 * MARGIN
        self._chips = np.arange(-overhang(kernel), overhang(kernel))
        self._taps = _crossing_taps(kernel, generator) if kernel > 0 else None
        self._first = MARGIN - overhang(generator) - _REACH  # the sample under the first tap at the first edge

    def inside(self, samples: np.ndarray) -> np.ndarray:
        """A view of the samples by interval, without the margins."""
        return samples[..., MARGIN:-MARGIN].reshape(*samples.shape[:-1], self._count, self._interval)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        by_interval = self.inside(samples)
        if self._taps is not None:
            windows = sliding_window_view(samples[..., self._first :], self._taps.shape[1], axis=-1)
            crossing = windows[..., :: self._interval, :][..., : self._count + 1, :] @ self._taps.T.astype(
                precision(by_interval)
            )
            by_interval = by_interval.copy()
            by_interval[..., self._chips] -= np.diff(crossing, axis=-2)
        return by_interval

    def adjoint(self, by_interval: np.ndarray) -> np.ndarray:
        samples = np.zeros((*by_interval.shape[:-2], self.length), by_interval.dtype)
        self.inside(samples)[...] = by_interval
        if self._taps is not None:
            zero = np.zeros((), by_interval.dtype)
            crossing = np.diff(by_interval[..., self._chips], axis=-2, prepend=zero, append=zero)
            for lag, taps in enumerate(np.moveaxis(crossing @ self._taps.astype(by_interval.dtype), -1, 0)):
                samples[..., self._first + lag :: self._interval][..., : self._count + 1] += taps
        return samples
