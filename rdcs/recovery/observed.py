"""What a decoder knows: the measurement file, and a calibration if it is given one."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from rdcs.common.streams import spans
from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header, Readings
from rdcs.model.sensing.device import Device
from rdcs.recovery.offset import unit_response

_STRETCH = 1 << 15  # chips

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
    """Gives a file's measurements with the device's constants removed, and with a noise bound for each interval."""

    def __init__(
        self,
        source: Source,
        device: Device,
        bound: float | Noise | None = None,
        offset: np.ndarray | None = None,
        added: Added | None = None,
    ) -> None:
        """`bound` is kappa, or the noise that was found, or None for what the file states.

        Each channel's `offset` is taken out of the measurements.
        """
        self._added = added
        self._offset = offset if offset is not None and offset.any() else None
        self._source = source
        self._bound = bound
        self.device = device
        self.header = source.header

    def _bounds(self, y: np.ndarray, centred: np.ndarray, readings: Readings) -> np.ndarray:
        """The bound on each interval's residual: kappa ||y||, or the expected norm of its noise."""
        if isinstance(self._bound, float):
            return self._bound * np.linalg.norm(y, axis=2)
        header = self.header
        variance = y.var(axis=2)
        energy = header.branches * variance * header.noise**2 / (1 + header.noise**2)
        if readings.steps is not None:
            # A value that rounded to zero may lie far below a step. Counting those could excuse the whole signal.
            energy += np.count_nonzero(readings.values, axis=2) * readings.steps.astype(float) ** 2 / 12
        if self._bound is not None:
            counts = np.count_nonzero(y, axis=2) if header.samples else self.device.alive.sum(axis=1)
            variances = np.maximum(self._bound.steady, self._bound.relative * centred.var(axis=2, dtype=float)) * counts
            energy = np.maximum(energy, np.minimum(variances, np.vecdot(centred, centred, dtype=float)))
        return np.sqrt(energy)

    def read(self, parts: Iterable[tuple[int, int]]) -> Iterator[Observed]:
        wanted = list(parts)
        added = self._added and self._added(wanted)
        for span, readings in zip(wanted, self._source.read(wanted), strict=True):
            yield self._observed(span, readings, next(added) if added else None)

    def _observed(self, span: tuple[int, int], readings: Readings, added: np.ndarray | None = None) -> Observed:
        device = self.device
        y = readings.y if added is None else readings.y + added
        clipped = readings.clipped(self.header.full_scale)
        if device.calibration or not device.alive.all():
            y = (y - device.silence(*span)) * device.alive
            clipped = clipped * device.alive
        centred = y if self._offset is None else y - self._offset[:, None] * unit_response(device, *span)
        return Observed(centred, self._bounds(y.astype(float), centred, readings), clipped)

    def stretches(self, most: int) -> Iterator[tuple[int, Observed]]:
        """So many stretches from all over the file, each with its first interval."""
        header = self.header
        whole = max(1, header.intervals - 1)  # the last may have been filled with zeros
        parts = list(spans(whole, max(1, _STRETCH // header.interval)))
        chosen = set(np.linspace(0, len(parts) - 1, most).round().astype(int))
        for number, (span, readings) in enumerate(zip(parts, self._source.read(parts), strict=True)):
            if number in chosen:
                yield span[0], self._observed(span, readings)
