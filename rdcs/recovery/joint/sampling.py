"""From one long sequence of kernel samples to each interval's own, whose kernels are cut at its edges."""

from copy import copy

import numpy as np
from scipy.sparse import csr_array

from rdcs.model.splines import CorrectionMatrix, overhang
from rdcs.recovery.correction import impulse_response

MARGIN = 64  # samples before the first interval and after the last
_REACH = 32  # of the correction filter, to single precision


class Sampling:
    """For the box kernel this only reshapes. A wider kernel that crosses an edge leaves part of its sample to
    the interval on the other side, and the spline through the samples says how large that part is.
    """

    def __init__(self, kernel: int, generator: int, interval: int, count: int, signs: np.ndarray | None = None) -> None:
        """`signs` (channels, intervals, N) are those of chips that run on, whose kernel is the box."""
        self._interval, self._count, self.signs = interval, count, signs
        self.length = count * interval + 2 * MARGIN
        self._chips = np.arange(-overhang(kernel), overhang(kernel))
        self._crossing = self._crossing_parts(kernel, generator) if kernel else None

    def _crossing_parts(self, kernel: int, generator: int) -> csr_array:
        """For each edge and each kernel there: its part after the edge, less what plain reshaping puts there."""
        cut = CorrectionMatrix(kernel, generator, 8)
        after = cut.apply(np.eye(cut.columns))[:, : len(self._chips)].T
        taps = np.array([np.convolve(row, impulse_response(kernel, generator, _REACH)) for row in after])
        lags = np.arange(taps.shape[1]) - overhang(generator) - _REACH
        taps -= (lags == self._chips[:, None]) & (lags >= 0)
        edges = MARGIN + self._interval * np.arange(self._count + 1)
        columns = np.repeat(edges, len(taps))[:, None] + lags
        values = np.tile(taps, (len(edges), 1)).astype(np.float32)
        starts = np.arange(len(values) + 1) * len(lags)
        return csr_array((values.ravel(), columns.ravel(), starts), (len(values), self.length))

    def of(self, channel: int) -> "Sampling":
        """The same for one channel alone."""
        alone = copy(self)
        alone.signs = None if self.signs is None else self.signs[channel : channel + 1]
        return alone

    def inside(self, samples: np.ndarray) -> np.ndarray:
        """View (channels, length) as (channels, intervals, N), without the margins."""
        return samples[:, MARGIN:-MARGIN].reshape(len(samples), self._count, self._interval)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """(channels, length) -> (channels, intervals, N)."""
        own = self.inside(samples) if self.signs is None else self.inside(samples) * self.signs
        if self._crossing is not None:
            crossing = np.stack([self._crossing @ row for row in samples]).reshape(len(samples), self._count + 1, -1)
            own = own.copy()
            own[..., self._chips] -= np.diff(crossing, axis=1)
        return own

    def adjoint(self, own: np.ndarray) -> np.ndarray:
        """(channels, intervals, N) -> (channels, length)."""
        samples = np.zeros((len(own), self.length), own.dtype)
        samples[:, MARGIN:-MARGIN] = (own if self.signs is None else own * self.signs).reshape(len(own), -1)
        if self._crossing is not None:
            crossing = np.diff(np.pad(own[..., self._chips], ((0, 0), (1, 1), (0, 0))), axis=1)
            samples += np.stack([row.ravel() @ self._crossing for row in crossing])
        return samples
