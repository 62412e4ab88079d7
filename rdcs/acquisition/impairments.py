"""The impairments of one simulated device, drawn from its seed. The drawn values never reach the measurement file."""

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.measurements import Header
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
