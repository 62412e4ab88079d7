"""The impairments of one simulated device, drawn from its seed. The drawn values never reach the measurement file."""

from fractions import Fraction
from math import ceil

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.measurements import Header
from rdcs.model.signals.resample import Response
from rdcs.model.signals.splines import overhang


class Impairments:
    """A reading is gain × the integral of (signal × chips + offset) × exp(-leak × chips until the dump)."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self.jitter = header.jitter or 0.0
        self.leak = leak = 1 / (header.leak * header.interval) if header.leak else 0.0  # a chip
        starts, stops = header.dumps
        areas = -np.expm1(-leak * (stops - starts)) / leak if leak else stops - starts
        self._gains = 1 + self._drawn(Purpose.GAIN, header.gain_error)
        self._offsets = self._drawn(Purpose.OFFSET, header.offset) * areas

    def _drawn(self, purpose: Purpose, deviation: float | None) -> np.ndarray:
        """One normal value for each branch, shaped (channels, M). A serial mixer has one for all its readings."""
        header = self._header
        count = (header.mixers or 1) if header.serial else header.branches
        drawn = np.stack([Stream(header.seed, purpose, channel).normal(count) for channel in range(header.channels)])
        return (deviation or 0) * np.tile(drawn, header.branches // count)

    def decay(self) -> np.ndarray:
        """The leak's factor (H,) for each kernel: how much of its integral is left at the dump, taken at its centre."""
        header = self._header
        extra = overhang(self._header.kernel_degree)
        chips = np.arange(-extra, header.interval + extra)
        dumps = header.dumps[1][np.clip(chips, 0, header.interval - 1) * header.branches // header.interval]
        return np.exp(-self.leak * (dumps - chips - 0.5))

    def edge_shifts(self, first: int, count: int) -> np.ndarray:
        """The delays, in chips, of `count` edges of the shared clock. Edge n opens chip n, and n starts at -2."""
        return self.jitter * Stream(self._header.seed, Purpose.JITTER, skip=first + 2).normal(count)

    def readings(self, integrals: np.ndarray) -> np.ndarray:
        """The readings that this device makes of the exact (intervals, channels, M) integrals of signal × chips."""
        return (
            self._gains * (integrals + self._offsets) if self._header.gain_error or self._header.offset else integrals
        )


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
