"""What a decoder knows: the measurement file, and a calibration if it is given one."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from rdcs.model.chips import Design
from rdcs.model.measurements import Header, Readings
from rdcs.model.sensing.device import Device

# From stretches of intervals, to what is added to the readings of each.
Added = Callable[[list[tuple[int, int]]], Iterator[np.ndarray]]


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


class Noise(NamedTuple):
    """A reading's noise has the variance `steady`, or `relative` times that of its interval's readings if larger."""

    steady: np.ndarray  # (channels,)
    relative: np.ndarray
    overall: float  # on the scale of --noise


class Observer:
    """Gives the readings of a device as its operators would."""

    def __init__(
        self, source: Source, device: Device, bound: float | Noise | None = None, added: Added | None = None
    ) -> None:
        """`bound` is kappa, or the noise that was found, or None for what the file states."""
        self._added = added
        self._source = source
        self._bound = bound
        self.device = device
        self.header = source.header

    def _bounds(self, y: np.ndarray, readings: Readings) -> np.ndarray:
        """kappa ||y||, or the error to be expected."""
        if isinstance(self._bound, float):
            return self._bound * np.linalg.norm(y, axis=2)
        header = self.header
        variance = y.var(axis=2)
        energy = header.branches * variance * header.noise**2 / (1 + header.noise**2)
        if readings.steps is not None:
            # A value that rounded to zero may lie far below a step. Counting those could excuse the whole signal.
            energy += np.count_nonzero(readings.values, axis=2) * readings.steps.astype(float) ** 2 / 12
        if self._bound is not None:
            found = np.maximum(self._bound.steady, self._bound.relative * variance) * self.device.alive.sum(axis=1)
            energy = np.maximum(energy, np.minimum(found, np.vecdot(y, y)))
        return np.sqrt(energy)

    def read(self, spans: Iterable[tuple[int, int]]) -> Iterator[Observed]:
        wanted = list(spans)
        device = self.device
        added = self._added and self._added(wanted)
        for span, readings in zip(wanted, self._source.read(wanted), strict=True):
            y = readings.y + next(added) if added else readings.y
            clipped = readings.clipped(self.header.full_scale)
            if device.calibration or not device.alive.all():
                y = (y - device.silence(*span)) * device.alive
                clipped = clipped * device.alive
            yield Observed(y, self._bounds(y.astype(float), readings), clipped)
