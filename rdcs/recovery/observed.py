"""What a decoder knows: the measurement file, and a calibration if it is given one."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from rdcs.model.calibration import Calibration
from rdcs.model.chips import Design
from rdcs.model.measurements import Header, Readings


class Source(Protocol):
    """Measurements, in memory or in a file."""

    @property
    def header(self) -> Header: ...

    @property
    def design(self) -> Design: ...

    def read(self, spans: Iterable[tuple[int, int]]) -> Iterator[Readings]:
        """The readings of each of these consecutive stretches of intervals, from the first on."""
        ...


class Observed(NamedTuple):
    y: np.ndarray  # (intervals, channels, M)
    bounds: np.ndarray  # (intervals, channels): on ||y - Theta x||
    clipped: np.ndarray  # like y: +1 where the true value is y or more, -1 where it is y or less, and else 0


def _bounds(y: np.ndarray, readings: Readings, header: Header, kappa: float | None) -> np.ndarray:
    """kappa ||y||, or the error to be expected."""
    if kappa is not None:
        return kappa * np.linalg.norm(y, axis=2)
    energy = header.branches * y.var(axis=2) * header.noise**2 / (1 + header.noise**2)
    if readings.steps is not None:
        # A value that rounded to zero may lie far below a step. Counting those could excuse the whole signal.
        energy += np.count_nonzero(readings.values, axis=2) * readings.steps.astype(float) ** 2 / 12
    return np.sqrt(energy)


class Observer:
    """`clipped` counts the readings that have passed through it."""

    def __init__(self, source: Source, kappa: float | None, calibration: Calibration | None = None) -> None:
        self._source, self._kappa, self._calibration = source, kappa, calibration
        self.header, self.design, self.clipped = source.header, source.design, 0
        if calibration:
            calibration.check_serves(self.header, self.design)

    def bank(self, channel: int) -> np.ndarray:
        """(M, N), as the device applies it. For chips that run on, it is to be multiplied by `design.signs`."""
        bank = self.design.bank(channel)
        return bank * self._calibration.weights(self.header, channel) if self._calibration else bank

    def read(self, spans: Iterable[tuple[int, int]]) -> Iterator[Observed]:
        for readings in self._source.read(spans):
            y, clipped = readings.y, readings.clipped(self.header.full_scale)
            self.clipped += int(np.count_nonzero(clipped))
            if self._calibration:
                alive = ~self._calibration.dead
                y, clipped = (y - self._calibration.constants(self.header)) * alive, clipped * alive
            yield Observed(y, _bounds(y.astype(float), readings, self.header, self._kappa), clipped)
