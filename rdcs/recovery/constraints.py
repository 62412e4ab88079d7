"""What the measurements ask of an estimate: a bound on each interval's residual, and inequalities.

A measurement that clipped says only that the true value lies in a range. `Ranges` describes those ranges. Basis pursuit
on single intervals takes them through a `Constraint`, and every other algorithm through an `ActiveSet`.
"""

from typing import NamedTuple

import numpy as np

from rdcs.recovery.operators.rows import Rows

# A measurement is seldom just at full scale. The less an estimate without it foresaw of it, the further beyond it lies.
_BEYOND = 0.3  # of that shortfall
# Measurements are often correlated, and then holding the worst lifts the others. Holding all would force a square wave.
_HELD_AT_ONCE = 0.04  # of an interval's


class Ranges(NamedTuple):
    """Each true value lies from y + `low` to y + `high`. Both are shaped like y, and are 0 for an equality."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of_clipped(cls, sides: np.ndarray, lost: np.ndarray | bool = False) -> "Ranges":
        """`sides` is +1 where the true value is y or more, -1 where it is y or less, and 0 elsewhere."""
        return cls(np.where((sides < 0) | lost, -np.inf, 0), np.where((sides > 0) | lost, np.inf, 0))

    def residuals(self, differences: np.ndarray) -> np.ndarray:
        """What is left of y - prediction when each measurement may be any value in its range."""
        return differences + np.clip(-differences, self.low, self.high)


class Constraint:
    """The set {x: ||y - A x|| <= bound in each interval} of one channel, for y anywhere in its ranges.

    With A = W⁻¹ Q, the projection of x onto the set is x - Q' excess(Q x). The measurements' places in their ranges are
    slack variables, for which each call takes a projected gradient step. For orthogonal rows that step is exact.
    """

    def __init__(
        self, rows: Rows, y: np.ndarray, bounds: np.ndarray, ranges: Ranges | None, dtype: type[np.floating]
    ) -> None:
        """`y` and `ranges` are (intervals, M). Call `scale` before use, to bring the whitened measurements near 1."""
        y = y.astype(float)
        self.rows = rows
        self.centres = rows.whiten(y)
        self._dtype = dtype
        unreachable = rows.unreachable(y)
        energies = np.vecdot(y, y)
        self.feasible = unreachable <= bounds**2 + 1e-10 * energies
        self.movement = np.zeros(len(y))  # the energy of the last step of the slack variables
        # Aim a little inside the ball, so that rounding does not carry the answer out of it.
        rounding = 8 * np.finfo(dtype).eps * np.sqrt(energies)
        radii = np.sqrt(np.maximum(bounds**2 - unreachable, 0)) * (1 - 2e-5) - rounding
        self._radii = np.maximum(radii, rounding / 8 + 1e-12 * radii.max()) if (radii > 0).any() else None
        self._multipliers = np.zeros(len(y), dtype)
        self._ranges = ranges
        if ranges is not None:
            self._steps = rows.steps(ranges.high > ranges.low)
            self._slack = np.zeros(y.shape)

    def scale(self, scales: np.ndarray) -> None:
        """Make this the constraint on x / scales, for one scale or a column of one for each interval."""
        self.centres = (self.centres / scales).astype(self._dtype)
        if self._radii is not None:
            self._radii = self._radii / scales.ravel()
        if self._ranges is not None:
            self._ranges = Ranges(self._ranges.low / scales, self._ranges.high / scales)

    def excess(self, image: np.ndarray, accuracy: float = 0.003) -> np.ndarray:
        """The part of the whitened measurements Q x that the set does not allow. `image` is overwritten."""
        image -= self.centres
        if self._ranges is not None:
            slack = np.clip(self._slack + self._steps * self.rows.whiten_adjoint(image), *self._ranges)
            moved = self.rows.whiten(slack - self._slack)
            self._slack = slack
            self.movement = np.vecdot(moved, moved)
            self.centres += moved
            image -= moved
        if self._radii is None:
            return image
        return self.rows.excess(image, self._radii, self._multipliers, accuracy)

    def keep(self, intervals: np.ndarray, rows: Rows) -> None:
        """Go on with only these intervals, which have these rows."""
        self.rows = rows
        self.centres = self.centres[intervals]
        self.movement = self.movement[intervals]
        self._multipliers = self._multipliers[intervals]
        if self._radii is not None:
            self._radii = self._radii[intervals]
        if self._ranges is not None:
            self._ranges = Ranges(self._ranges.low[intervals], self._ranges.high[intervals])
            self._steps = self._steps[intervals]
            self._slack = self._slack[intervals]


class ActiveSet:
    """Clipped measurements for an algorithm that takes only equalities: each is either `unknown`, or held as a value.

    Arrays have the M measurements of an interval on their last axis.
    """

    def __init__(self, sides: np.ndarray, is_gradual: bool = False) -> None:
        """A gradual set takes only the worst violations in each revision, and holds them somewhat beyond full scale."""
        self._sides = sides
        self._held_at_once = _HELD_AT_ONCE if is_gradual else 1
        self._beyond = _BEYOND if is_gradual else 0
        self.unknown = sides != 0
        self.overshoots = np.zeros(sides.shape)  # how far beyond its value each is held

    def revise(self, residuals: np.ndarray, multipliers: np.ndarray | None = None) -> bool:
        """Add the most violated constraints to the active set, and say whether there were any.

        With the Lagrange `multipliers` of the last solve, the constraints that only keep the estimate down leave it.
        """
        violations = np.maximum(self._sides * residuals, 0) * self.unknown
        violated = violations > np.quantile(violations, 1 - self._held_at_once, axis=-1, keepdims=True)
        self.overshoots[self.unknown] = self._beyond * (self._sides * violations)[self.unknown]
        released = False if multipliers is None else self._sides * multipliers < 0
        self.unknown = np.where(self.unknown, ~violated, released)
        return bool(violated.any())
