"""What a decoder knows: the measurement file, and a calibration if it is given one."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from rdcs.common.streams import spans
from rdcs.model.chips.design import Design
from rdcs.model.converter import cell_edges, relative_error
from rdcs.model.measurements import Header, Readings
from rdcs.model.sensing.device import Device
from rdcs.recovery.problem.sensing import Sensing

COARSE_BITS = 6
_STRETCH = 1 << 15  # chips


class Source(Protocol):
    """Measurements, in memory or in a file."""

    @property
    def header(self) -> Header: ...

    @property
    def design(self) -> Design: ...

    @property
    def clipped(self) -> int: ...

    def read(self, spans: Iterable[tuple[int, int]]) -> Iterator[Readings]:
        """The readings of each of these consecutive stretches of intervals, from the first on."""
        ...


class Piece(NamedTuple):
    sensing: Sensing
    kept: slice  # of its intervals; the rest is overlap with its neighbours


class Noise(NamedTuple):
    """A reading's noise has the variance `steady`, or `relative` times that of its interval's readings if larger."""

    steady: np.ndarray  # (channels,)
    relative: np.ndarray
    overall: float  # on the scale of --noise
    is_stated: bool = False  # whether it follows from the file's settings
    constants: np.ndarray | None = None  # (channels, M): what the branches add to every interval, besides that noise


class Observer:
    """Gives a file's measurements in pieces, less the device's constants, with a noise bound for each interval."""

    def __init__(
        self,
        source: Source,
        device: Device,
        bound: float | Noise | None = None,
        offset: np.ndarray | None = None,
        degree: int = 3,
    ) -> None:
        """`bound` is kappa, or the noise that was found, or None for what the file states.

        Each channel's `offset` is taken out of the measurements. `degree` is that of the spline to be recovered.
        """
        self._degree = degree
        self._offset = offset if offset is not None and offset.any() else None
        self._source = source
        self._bound = bound
        self.device = device
        self.header = header = source.header
        # Cells say more than a noise variance only if they are coarse, and if nothing else disturbs the measurements.
        # Signs alone would leave the scale free.
        is_clean = bound is None and not (header.noise or header.impaired or header.full_scale or device.calibration)
        self._has_coarse_cells = is_clean and 1 < (header.bits or 0) <= COARSE_BITS

    def _bounds(self, y: np.ndarray, centred: np.ndarray, readings: Readings) -> np.ndarray:
        """The bound on each interval's residual: kappa ||y||, or the expected norm of its noise."""
        if isinstance(self._bound, float):
            return self._bound * np.linalg.norm(y.astype(float), axis=2)
        header = self.header
        energy = np.zeros(y.shape[:2])
        if header.noise:
            energy += header.branches * y.var(axis=2, dtype=float) * header.noise**2 / (1 + header.noise**2)
        if header.quantizer == "rms" and header.bits:
            energy += relative_error(header.bits) * np.vecdot(y, y, dtype=float)
        elif readings.steps is not None:
            # A value that rounded to zero may lie far below a step. Counting those could excuse the whole signal.
            energy += np.count_nonzero(readings.values, axis=2) * readings.steps.astype(float) ** 2 / 12
        if self._bound is not None:
            counts = np.count_nonzero(y, axis=2) if header.samples else self.device.alive.sum(axis=1)
            variances = np.maximum(self._bound.steady, self._bound.relative * centred.var(axis=2, dtype=float)) * counts
            energy = np.maximum(energy, np.minimum(variances, np.vecdot(centred, centred, dtype=float)))
        return np.sqrt(energy)

    def _sensing(self, first: int, readings: Readings) -> Sensing:
        device = self.device
        y = readings.y
        lost = np.isnan(y) if self.header.lost else None
        span = first, first + len(y)
        clipped = readings.clipped(self.header.clipping_levels)
        if device.calibration or not device.alive.all():
            y = (y - device.silence(*span)) * device.alive
            clipped = clipped * device.alive
        if self.header.quantizer == "rms" and self.header.bits:
            y = y / np.float32(1 - relative_error(self.header.bits))  # the quantizer's linear gain (Bussgang)
        constants = self._bound.constants if isinstance(self._bound, Noise) else None
        is_quantizers = isinstance(self._bound, Noise) and self._bound.is_stated
        if constants is not None and not is_quantizers:
            y = y - constants * y.any(axis=2, keepdims=True)
        if lost is not None:
            y = np.where(lost, 0, y)
        channels = tuple(range(self.header.channels))
        sensing = Sensing(y, np.zeros(y.shape[:2]), clipped, device, self._degree, first, channels)
        sensing = replace(sensing, removed=self._offset, lost=lost)
        if self._has_coarse_cells and readings.steps is not None:
            low, high = cell_edges(readings.values, readings.steps, self.header.bits or 0, self.header.quantizer)
            sensing = replace(sensing, below=low - y, above=high - y)
        centred = y if self._offset is None else y - self._offset[:, None] * sensing.unit_response
        if constants is not None and is_quantizers:  # sound dithers a quantizer, so an interval has only a share
            shares = np.vecdot(centred, constants) / (np.vecdot(constants, constants) + 1e-30)
            centred = centred - np.clip(shares, 0, 1)[..., None] * constants * (y != 0)
        return replace(sensing, y=centred, bounds=self._bounds(y, centred, readings))

    def _read(self, intervals: int, size: int, overlap: int) -> Iterator[tuple[int, Readings, slice]]:
        """The first interval, the readings and the kept part of each piece. The file is read once, from its start."""
        kept = list(spans(intervals, size))
        ends = [min(stop + overlap, intervals) for _, stop in kept]
        held: list[Readings] = []
        for (start, stop), end, fresh in zip(kept, ends, self._source.read(pairwise([0, *ends])), strict=True):
            first = max(start - overlap, 0)
            readings = Readings.joined([*held, fresh]).last(end - first)
            held = [readings.last(2 * overlap)] if overlap else []
            yield first, readings, slice(start - first, stop - first)

    def pieces(self, size: int, overlap: int = 0) -> Iterator[Piece]:
        """The whole file in equal pieces that keep at most `size` intervals, and take `overlap` more on each side."""
        for first, readings, kept in self._read(self.header.intervals, size, overlap):
            yield Piece(self._sensing(first, readings), kept)

    def sample(self, most: int) -> Iterator[Sensing]:
        """So many short stretches from all over the file."""
        whole = max(1, self.header.intervals - 1)  # the last may have been filled with zeros
        size = max(1, _STRETCH // self.header.interval)
        chosen = set(np.linspace(0, -(-whole // size) - 1, most).round().astype(int))
        for number, (first, readings, _) in enumerate(self._read(whole, size, 0)):
            if number in chosen:
                yield self._sensing(first, readings)
