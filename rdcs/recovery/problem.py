"""`Problem`: the measurements of one piece as y = Q x + noise, with orthonormal rows and at unit scale.

Every built-in method is a function from a `Problem` to a `Result`.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from rdcs.model.sensing.kernel import MARGIN, Kernel
from rdcs.recovery.constraints import ActiveSet
from rdcs.recovery.operators.rows import Rows
from rdcs.recovery.sensing import Sensing

if TYPE_CHECKING:
    from rdcs.recovery.operators.grid import Grid

_ROUNDING = 4e-8  # of measurements in single precision, relative to their size
_MOST_NOISE = 1e8  # over the sound's power; more says nothing more, and would overflow single precision
_KERNEL_STEPS = 200
_KERNEL_ACCURACY = 1e-6

Advance = Callable[[float], object]  # is told of each share of the work that is done


class Result(NamedTuple):
    samples: np.ndarray  # (channels, n): the kernel samples, in the units of the sound
    converged: np.ndarray  # (channels, intervals)
    iterations: np.ndarray | float = 0  # for each channel and interval, or for all alike


class Problem:
    """Q takes (channels, n) kernel samples to (channels, intervals, M) whitened measurements.

    `y` holds those measurements, each channel divided by its entry of `scales`, and `noise` their variances. `shares`
    is the squared norm of each row: 1, or 0 for a row that takes no part. Nothing is computed before it is needed.
    """

    def __init__(self, sensing: Sensing, noise_is_stated: bool = True) -> None:
        """`noise_is_stated` says whether the bounds come from the file or the user, and were not estimated."""
        self.sensing = sensing
        self.noise_is_stated = noise_is_stated
        self.header = sensing.device.header
        self.kernel = sensing.kernel
        self.measurements = sensing.y.swapaxes(0, 1)
        self.sides = sensing.clipped.swapaxes(0, 1)
        self.focus = np.arange(len(sensing.y))  # the intervals that are wanted; the others are their context
        self._unknown: np.ndarray | None = None
        self.held_out: np.ndarray | None = None
        self._silent_from = MARGIN + int(min(sensing.sounding, sensing.n - MARGIN))
        self._fade = np.clip(sensing.sounding + MARGIN - np.arange(self._silent_from, sensing.n), 0, 1)

    def part(
        self, channels: list[int], intervals: np.ndarray | None = None, focus: np.ndarray | None = None
    ) -> "Problem":
        """The problem of some channels, and of some intervals laid end to end. All count within this one."""
        sensing = self.sensing if intervals is None else self.sensing.taking(intervals)
        part = Problem(sensing.of(tuple(sensing.channels[index] for index in channels)), self.noise_is_stated)
        if intervals is not None and focus is not None:
            part.focus = np.searchsorted(intervals, focus)
        return part

    def _changed(self, **attributes: np.ndarray | None) -> Self:
        changed = copy(self)
        vars(changed).update(attributes, scales=self.scales)
        for name in ("rows", "y", "shares", "noise"):
            vars(changed).pop(name, None)
        return changed

    def revised(self, measurements: np.ndarray, unknown: np.ndarray | None = None) -> Self:
        """The problem for other (channels, intervals, M) measurements, without any that are marked `unknown`."""
        return self._changed(measurements=measurements, _unknown=unknown)

    def under(self, active: ActiveSet) -> Self:
        """The problem in which each clipped measurement is either unknown or an equality, as `active` has it."""
        return self.revised(self.measurements + active.overshoots, active.unknown)

    def with_noise(self, factor: np.ndarray | float) -> Self:
        """The problem with its noise variances multiplied."""
        changed = copy(self)
        changed.noise = (self.noise * factor).astype(np.float32)
        return changed

    def holding_out(self, held_out: np.ndarray) -> Self:
        """The problem without the whitened rows that are marked."""
        return self._changed(held_out=held_out)

    @cached_property
    def rows(self) -> list[Rows]:
        marks = self._unknown
        if (lost := self.sensing.unknown) is not None:
            marks = lost.swapaxes(0, 1) if marks is None else marks | lost.swapaxes(0, 1)
        if marks is None:
            return self.sensing.rows
        pairs = zip(self.sensing.rows, marks, strict=True)
        return [rows.without(unknown) if unknown.any() else rows for rows, unknown in pairs]

    @cached_property
    def scales(self) -> np.ndarray:
        """The root mean square of each channel's least-norm samples, (channels, 1). It is 0 for silence."""
        pairs = zip(self.sensing.rows, self.measurements.astype(float), strict=True)
        energies = np.array([np.sum(rows.whiten(y) ** 2) for rows, y in pairs])
        return np.sqrt(energies / (self.sensing.n - 2 * MARGIN))[:, None]

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        """(channels, intervals, ...) values in the units of the measurements, divided by `scales`."""
        return values / np.where(self.scales > 0, self.scales, 1).reshape(-1, *[1] * (values.ndim - 1))

    @cached_property
    def y(self) -> np.ndarray:
        pairs = zip(self.rows, self._scaled(self.measurements), strict=True)
        return np.stack([rows.whiten(y) for rows, y in pairs]).astype(np.float32)

    @cached_property
    def shares(self) -> np.ndarray:
        shares = np.stack([np.broadcast_to(rows.shares, self.measurements.shape[1:]) for rows in self.rows])
        return shares if self.held_out is None else shares * ~self.held_out

    @cached_property
    def noise(self) -> np.ndarray:
        scaled = self._scaled(self.measurements)
        energies = self._scaled(self.sensing.bounds.T) ** 2 + _ROUNDING**2 * np.vecdot(scaled, scaled)
        counts = np.stack(
            [np.broadcast_to((rows.gains > 0).sum(axis=1), scaled.shape[1]) for rows in self.sensing.rows]
        )
        gains = np.stack([np.broadcast_to(rows.gains, scaled.shape[1:]) for rows in self.rows])
        variances = energies / np.maximum(counts, 1)
        whitened = variances[..., None] / np.where(gains > 0, gains, np.inf)
        return np.minimum(whitened, _MOST_NOISE).astype(np.float32)

    @property
    def used(self) -> np.ndarray:
        return self.shares > 0

    def grid(self, window: int) -> "Grid":
        from rdcs.recovery.operators.grid import Grid

        return Grid(window, self.header.interval, self.rows, self.shares)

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

    def residuals(self, samples: np.ndarray) -> np.ndarray:
        """By how much the (channels, n) scaled samples miss the measurements or their ranges, in their own units."""
        return self.sensing.residuals(self.audible(samples * self.scales).T).swapaxes(0, 1)

    def _with_silence(self, samples: np.ndarray) -> np.ndarray:
        """The samples with true silence wherever an interval's measurements are all 0, also beside sound."""
        if self.header.samples:  # where an interval may have no measurement at all
            return samples
        silent = np.pad(self.sensing.silent.T.repeat(self.header.interval, axis=1), ((0, 0), (MARGIN, MARGIN)), "edge")
        return np.where(silent, -self.sensing.offsets[:, None], samples)

    def within_bounds(self, estimate: np.ndarray, iterations: np.ndarray | float = 0) -> Result:
        """The result nearest to these (channels, n) unscaled samples in which each residual is within its bound."""
        sensing = self.sensing
        estimate = self._with_silence(estimate)
        samples = self.audible(estimate).astype(float)
        beyond = estimate - samples  # the model's continuation past the end, which spares playback an edge
        norms = np.linalg.norm(self.measurements.astype(float), axis=2)
        least = 1e-7 * norms + 1e-9 * norms.max(axis=1, keepdims=True) + 1e-100
        radii = np.maximum(sensing.bounds.T * (1 - 1e-6), least)
        residuals = sensing.residuals(samples.T).swapaxes(0, 1)
        for channel, rows in enumerate(sensing.rows):
            multipliers = np.zeros(len(sensing.y))
            change = rows.adjoint(rows.excess(rows.whiten(residuals[channel]), radii[channel], multipliers, 1e-4))
            if self.header.kernel > 0:
                samples[channel] += _through_kernel(change, self.kernel, rows)
            else:
                samples[channel] += self.kernel.adjoint(change)
        return Result(self._with_silence(samples + beyond), sensing.meets_bounds(samples.T).T, iterations)


def _through_kernel(change: np.ndarray, kernel: Kernel, rows: Rows) -> np.ndarray:
    """The least change of the kernel samples that changes the measurements as `change` does in each interval.

    Kernels that are wider than the box couple the intervals through their edges.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    def through_samples(dual: np.ndarray) -> np.ndarray:
        return rows.apply(kernel.apply(kernel.adjoint(rows.adjoint(dual.reshape(len(change), -1))))).ravel()

    wanted = rows.apply(change).ravel()
    gram = LinearOperator((wanted.size, wanted.size), through_samples, dtype=float)
    dual, _ = cg(gram, wanted, rtol=_KERNEL_ACCURACY, maxiter=_KERNEL_STEPS)
    return kernel.adjoint(rows.adjoint(dual.reshape(len(change), -1)))
