"""`InverseProblem`: the measurements of one piece as y = Q x + noise, with orthonormal rows and at unit scale.

Every built-in method is a function from a `InverseProblem` to a `Result`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.measurements import Header
from rdcs.model.sensing.kernel import MARGIN, Kernel
from rdcs.recovery.operators.aliases import STRONG
from rdcs.recovery.operators.rows import Rows
from rdcs.recovery.problem.constraints import Constraint, Ranges
from rdcs.recovery.problem.sensing import Sensing

if TYPE_CHECKING:
    from rdcs.recovery.operators.grid import Grid

_ROUNDING = 4e-8  # of measurements in single precision, relative to their size
_MOST_NOISE = 1e8  # over the sound's power; more says nothing more, and would overflow single precision
_ACCURACY = 0.03  # of a projection within an iteration
_SLACK_STEPS = 4
_POWER_STEPS = 20

Advance = Callable[[float], object]  # is told of each share of the work that is done


class Result(NamedTuple):
    samples: np.ndarray  # (channels, n): the kernel samples, in the units of the sound
    converged: np.ndarray  # (channels, intervals)
    iterations: np.ndarray | float = 0  # for each channel and interval, or for all alike


@dataclass(frozen=True, eq=False)
class InverseProblem:
    """Q takes (channels, n) kernel samples to (channels, intervals, M) whitened measurements.

    `y` holds those measurements, each channel divided by its entry of `scales`, and `noise` their variances. `shares`
    is the squared norm of each row: 1, or 0 for a row that takes no part. Nothing is computed before it is needed.
    The channels come first, as the transforms need them, whereas a `Sensing` has the axes of the measurement file.
    """

    sensing: Sensing
    noise_is_stated: bool = True  # whether the bounds come from the file or the user, and were not estimated
    wanted: np.ndarray | None = None  # the intervals in `focus`, if not all
    is_steady: bool = False  # whether its back-projection shows no event
    values: np.ndarray | None = None  # measurements that take the place of the device's, at its scale
    unknown: np.ndarray | None = None  # marks the measurements that are left out
    held_out: np.ndarray | None = None  # marks the whitened rows that are left out
    noise_factor: np.ndarray | float = 1

    @property
    def header(self) -> Header:
        return self.sensing.device.header

    @property
    def kernel(self) -> Kernel:
        return self.sensing.kernel

    @property
    def measurements(self) -> np.ndarray:
        return self.sensing.y.swapaxes(0, 1) if self.values is None else self.values

    @property
    def sides(self) -> np.ndarray:
        return self.sensing.clipped.swapaxes(0, 1)

    @property
    def focus(self) -> np.ndarray:
        """The intervals that are wanted. The others are their context."""
        return np.arange(len(self.sensing.y)) if self.wanted is None else self.wanted

    def part(self, channels: list[int], intervals: np.ndarray | None = None, focus: np.ndarray | None = None) -> Self:
        """The problem of some channels, and of some intervals laid end to end. All count within this one."""
        sensing = self.sensing if intervals is None else self.sensing.taking(intervals)
        wanted = None if intervals is None or focus is None else np.searchsorted(intervals, focus)
        return type(self)(
            sensing.of(tuple(sensing.channels[index] for index in channels)), self.noise_is_stated, wanted
        )

    @cached_property
    def rows(self) -> list[Rows]:
        marks = self.unknown
        if (lost := self.sensing.unknown) is not None:
            marks = lost.swapaxes(0, 1) if marks is None else marks | lost.swapaxes(0, 1)
        if marks is None:
            return self.sensing.rows
        pairs = zip(self.sensing.rows, marks, strict=True)
        return [rows.without(unknown) if unknown.any() else rows for rows, unknown in pairs]

    @cached_property
    def scales(self) -> np.ndarray:
        """The root mean square of each channel's least-norm samples, (channels, 1). It is 0 for silence."""
        pairs = zip(self.sensing.rows, self.sensing.y.swapaxes(0, 1).astype(float), strict=True)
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
        return (np.minimum(whitened, _MOST_NOISE) * self.noise_factor).astype(np.float32)

    @property
    def used(self) -> np.ndarray:
        return self.shares > 0

    @property
    def has_unfamiliar_aliases(self) -> bool:
        """Whether the matrix is a user's own, on which nothing was fitted, and has strong aliases."""
        return not self.header.family.draw and self.sensing.rows[0].coherence > STRONG

    def grid(self, window: int) -> "Grid":
        from rdcs.recovery.operators.grid import Grid

        return Grid(window, self.header.interval, self.rows, self.shares)

    @cached_property
    def _fade(self) -> np.ndarray:
        """The gains of the last samples, from the one in which the source falls silent."""
        end = self.sensing.sounding + MARGIN
        return np.clip(end - np.arange(int(min(end, self.sensing.n)), self.sensing.n), 0, 1)

    def audible(self, samples: np.ndarray) -> np.ndarray:
        """The samples with silence past the source's end. A model is free to go on there, and so need not fit a cut."""
        if not len(self._fade):
            return samples
        audible = samples.copy()
        audible[:, -len(self._fade) :] *= self._fade
        return audible

    def apply(self, samples: np.ndarray) -> np.ndarray:
        by_interval = zip(self.rows, self.kernel.apply(self.audible(samples)), strict=True)
        return np.stack([rows.apply(channel) for rows, channel in by_interval])

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        by_interval = np.stack([rows.adjoint(channel) for rows, channel in zip(self.rows, dual, strict=True)])
        return self.audible(self.kernel.adjoint(by_interval))

    @cached_property
    def gain(self) -> float:
        """The largest eigenvalue of Q'Q, by the power method. It exceeds 1 only for kernels that cross an edge."""
        if self.header.kernel <= 0:
            return 1
        samples = Stream(0, Purpose.TRIAL, 4).normal(len(self.y), self.sensing.n)
        for _ in range(_POWER_STEPS):
            samples = self.adjoint(self.apply(samples / (np.linalg.norm(samples) + 1e-30)))
        return float(np.linalg.norm(samples))

    def residuals(self, samples: np.ndarray) -> np.ndarray:
        """By how much the (channels, n) scaled samples miss the measurements or their ranges, in their own units."""
        return self.sensing.residuals(self.audible(samples * self.scales).T).swapaxes(0, 1)

    def excess(self, bounds: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The map from scaled samples x to x - P(x), for an algorithm that projects once in each iteration.

        P projects onto the ranges and onto these (intervals, channels) bounds.
        """
        constraints = []
        for index, rows in enumerate(self.sensing.rows):
            ranges = self.sensing.ranges and self.sensing.ranges.of(index)
            if ranges and self.unknown is not None:
                ranges = Ranges.of_clipped(0 * self.sides[index], self.unknown[index] | (ranges.low < ranges.high))
            constraints.append(Constraint(rows, self.measurements[index], bounds[:, index], ranges, np.float32))
            constraints[-1].scale(self.scales[index] + 1e-300)

        def excess(samples: np.ndarray) -> np.ndarray:
            by_interval = self.kernel.apply(self.audible(samples)).copy()
            for index, constraint in enumerate(constraints):
                image = constraint.rows.apply(by_interval[index])
                if self.held_out is not None:
                    image = np.where(self.held_out[index], constraint.centres, image)
                by_interval[index] = constraint.rows.adjoint(constraint.excess(image, _ACCURACY, _SLACK_STEPS))
            return self.audible(self.kernel.adjoint(by_interval))

        return excess

    def _with_silence(self, samples: np.ndarray) -> np.ndarray:
        """The samples with true silence wherever an interval's measurements are all 0, also beside sound."""
        if self.header.samples:  # where an interval may have no measurement at all
            return samples
        silent = np.pad(self.sensing.silent.T.repeat(self.header.interval, axis=1), ((0, 0), (MARGIN, MARGIN)), "edge")
        return np.where(silent, -self.sensing.offsets[:, None], samples)

    def within_bounds(self, estimate: np.ndarray, iterations: np.ndarray | float = 0) -> Result:
        """The result nearest to these (channels, n) unscaled samples in which each residual is within its bound."""
        estimate = self._with_silence(estimate)
        audible = self.audible(estimate)
        projected = self.sensing.project(audible.T)
        beyond = estimate - audible  # the model's continuation past the end, which spares playback an edge
        return Result(self._with_silence(projected.T + beyond), self.sensing.meets_bounds(projected).T, iterations)
