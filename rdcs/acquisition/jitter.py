"""What a chip's integral gains and loses when the edges of the clock come early or late."""

from fractions import Fraction
from math import ceil

import numpy as np

from rdcs.model.signals.resample import Response

_MOST_DEVIATIONS = 9  # no normal draw of `Stream` is larger


class Slivers:
    """The integrals of the signal from where each edge is due to where it comes.

    A kernel is a box smoothed by the B-spline of one degree less, so `point` is the response of that smoothing.
    None stands for held frames under the box kernel, whose integral is a broken line.
    """

    def __init__(self, point: Response | None, frames_per_chip: Fraction, jitter: float) -> None:
        self._point = point
        self._width = float(frames_per_chip)
        self.reach = (point.reach if point else 0) + ceil(_MOST_DEVIATIONS * jitter * self._width) + 2  # frames
        self._rule = np.polynomial.legendre.leggauss(3 + ceil(8 * jitter * self._width))

    def integrate(self, frames: np.ndarray, first_edge: float, shifts: np.ndarray) -> np.ndarray:
        """The integrals (channels, edges). The first edge is due at `first_edge` in `frames`, the rest a chip apart."""
        due = first_edge + self._width * np.arange(len(shifts))
        moved = self._width * shifts
        if self._point is None:
            knots = np.arange(frames.shape[1] + 1)
            areas = np.pad(np.cumsum(frames, axis=1), ((0, 0), (1, 0)))
            return (
                np.stack([np.interp(due + moved, knots, area) - np.interp(due, knots, area) for area in areas])
                / self._width
            )
        total = np.zeros((len(frames), len(shifts)))
        for node, weight in zip(*self._rule, strict=True):
            total += weight * self.values(frames, first_edge, shifts * (node + 1) / 2)
        return total * shifts / 2

    def values(self, frames: np.ndarray, first_edge: float, shifts: np.ndarray) -> np.ndarray:
        """The signal itself at the moments when those edges come, as a sampler with jitter takes it."""
        assert self._point
        samples, phases = np.divmod(first_edge + self._width * (np.arange(len(shifts)) + shifts), 1)
        return self._point.at(frames, samples.astype(np.intp) - self._point.reach, phases)
