"""The measurements of one piece as a linear system y = Q x + noise, with orthonormal rows and at unit scale."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.by_piece.sensing import Sensing
from rdcs.recovery.rows.orthonormal import Rows, rows_of

_ROUNDING = 4e-8  # of measurements in single precision, relative to their size


class System:
    """It takes (channels, length) kernel samples to (channels, intervals, M) whitened measurements.

    `y` holds those measurements, each channel divided by its entry of `scales`, and `noise` their variances. `shares`
    is the squared norm of each row: 1, or 0 for a row that takes no part.
    """

    def __init__(self, piece: Sensing) -> None:
        self.piece = piece
        self.kernel = piece.kernel
        self.header = header = piece.device.header
        span = piece.first, piece.first + len(piece.y)
        self.all_rows = [rows_of(piece.device, channel, *span) for channel in piece.channels]
        self.measurements = piece.y.swapaxes(0, 1).astype(float)
        whitened = np.stack([rows.whiten(y) for rows, y in zip(self.all_rows, self.measurements, strict=True)])
        self.scales = np.sqrt(np.sum(whitened**2, axis=(1, 2)) / (len(piece.y) * header.interval))[:, None]
        self._divisors = np.where(self.scales > 0, self.scales, 1)[..., None]
        self._held: np.ndarray | np.bool_ = np.False_
        self._take(self.all_rows, self.measurements)
        self._silent_from = MARGIN + int(min(piece.sounding, len(piece.y) * header.interval + MARGIN))
        self._fade = np.clip(piece.sounding + MARGIN - np.arange(self._silent_from, piece.n), 0, 1)

    def _take(self, all_rows: Sequence[Rows], measurements: np.ndarray) -> None:
        self.rows = all_rows
        scaled = measurements / self._divisors
        self.y = np.stack([rows.whiten(y) for rows, y in zip(all_rows, scaled, strict=True)]).astype(np.float32)
        shape = self.y.shape[1:]
        self.shares = np.stack([np.broadcast_to(rows.shares, shape) for rows in all_rows]) * ~self._held
        gains = np.stack([np.broadcast_to(rows.gains, shape) for rows in all_rows])
        energies = (self.piece.bounds.T[..., None] / self._divisors) ** 2
        energies += _ROUNDING**2 * np.sum(scaled**2, axis=2, keepdims=True)
        counts = np.stack([np.count_nonzero(rows.gains, axis=1, keepdims=True) for rows in self.all_rows])
        self.noise = (energies / np.maximum(counts, 1) / np.where(gains > 0, gains, np.inf)).astype(np.float32)

    def revised(self, measurements: np.ndarray, unknown: np.ndarray | None = None) -> Self:
        """The system for other (channels, intervals, M) measurements, without any that are marked `unknown`."""
        system = copy(self)
        all_rows = self.all_rows
        if unknown is not None:
            all_rows = [
                rows.without(marks) if marks.any() else rows for rows, marks in zip(all_rows, unknown, strict=True)
            ]
        system._take(all_rows, measurements)
        return system

    def holding_out(self, held: np.ndarray) -> Self:
        """The system without the whitened rows that are marked `held`."""
        system = copy(self)
        system._held = held
        system.shares = self.shares * ~held
        return system

    @property
    def used(self) -> np.ndarray:
        return self.shares > 0

    def audible(self, samples: np.ndarray) -> np.ndarray:
        """The samples with silence past the source's end. A model is free to go on there, and so need not fit a cut."""
        if not len(self._fade):
            return samples
        audible = samples.copy()
        audible[:, self._silent_from :] *= self._fade
        return audible

    def apply(self, samples: np.ndarray) -> np.ndarray:
        by_interval = zip(self.rows, self.kernel.apply(self.audible(samples)), strict=True)
        return np.stack([rows.apply(channel) for rows, channel in by_interval])

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        by_interval = np.stack([rows.adjoint(channel) for rows, channel in zip(self.rows, dual, strict=True)])
        return self.audible(self.kernel.adjoint(by_interval))
