"""What the measurements ask of an estimate: a bound on each interval's residual, and a range for some values.

A measurement that clipped says only that the true value lies in a range. Every algorithm that projects takes those
ranges through a `Constraint`. The Wiener estimate takes only equalities, and has `equalities.py` for them.
"""

from typing import NamedTuple

import numpy as np

from rdcs.recovery.operators.rows import Rows

_OVERSTEP = 1.5  # times the step to a line's minimum; exact steps would zigzag (Raydan and Svaiter, 2002)


class Ranges(NamedTuple):
    """Each true value lies from y + `low` to y + `high`. Both are shaped like y, and are 0 for an equality."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of_clipped(cls, sides: np.ndarray, lost: np.ndarray | bool = False) -> "Ranges":
        """`sides` is +1 where the true value is y or more, -1 where it is y or less, and 0 elsewhere."""
        return cls(np.where((sides < 0) | lost, -np.inf, 0), np.where((sides > 0) | lost, np.inf, 0))

    def of(self, index: int) -> "Ranges":
        """The (intervals, M) ranges of one channel of a `Sensing`."""
        return Ranges(self.low[:, index], self.high[:, index])

    def residuals(self, differences: np.ndarray) -> np.ndarray:
        """What is left of y - prediction when each measurement may be any value in its range."""
        return differences + np.clip(-differences, self.low, self.high)


class Constraint:
    """The set {x: ||y - A x|| <= bound in each interval} of one channel, for y anywhere in its ranges.

    With A = W⁻¹ Q, the projection of x onto the set is x - Q' excess(Q x). The measurements' places in their ranges are
    slack variables, which minimize that excess. They stay from call to call, so an iteration needs few steps for them.
    """

    def __init__(
        self,
        rows: Rows,
        y: np.ndarray,
        bounds: np.ndarray,
        ranges: Ranges | None,
        dtype: type[np.floating],
        slack: np.ndarray | None = None,
    ) -> None:
        """`y`, `ranges` and the first `slack` are (intervals, M). `scale` can bring the whitened values near 1."""
        self.rows = rows
        self._slack = np.zeros(y.shape) if slack is None else slack
        self.centres, unreachable = rows.nearest(y + self._slack)
        self._dtype = dtype
        energies = np.vecdot(y, y, dtype=float)
        self.feasible = unreachable <= bounds**2 + 1e-10 * energies
        self.movement = np.zeros(len(y))  # the energy of the last step of the slack variables

        # Aim a little inside the ball, so that rounding does not carry the answer out of it.
        rounding = 8 * np.finfo(dtype).eps * np.sqrt(energies)
        radii = np.sqrt(np.maximum(bounds**2 - unreachable, 0)) * (1 - 200 * np.finfo(dtype).eps) - rounding
        self._radii = np.maximum(radii, rounding / 8 + 1e-12 * radii.max()) if (radii > 0).any() else None
        self._multipliers = np.zeros(len(y), dtype)
        self._ranges = ranges
        self._steps = np.ones((len(y), 1))

    def scale(self, scales: np.ndarray) -> None:
        """Make this the constraint on x / scales, for one scale or a column of one for each interval."""
        self.centres = (self.centres / scales).astype(self._dtype)
        if self._radii is not None:
            self._radii = self._radii / scales.ravel()
        if self._ranges is not None:
            self._ranges = Ranges(self._ranges.low / scales, self._ranges.high / scales)

    def excess(self, image: np.ndarray, accuracy: float = 0.003, steps: int = 1) -> np.ndarray:
        """The part of the whitened measurements Q x that the set does not allow. `image` is overwritten.

        The slack variables take so many `steps` at most, and stop at one that is `accuracy` times the excess.
        """
        image -= self.centres
        if self._ranges is None:
            return self._beyond_bounds(image, accuracy)
        if self.rows.is_orthogonal:  # each slack variable is then a problem of its own, which one step solves
            self._move(image, *self._direction(image))
            return self._beyond_bounds(image, accuracy)
        excess = self._beyond_bounds(image, accuracy).copy()
        for _ in range(steps):
            self._descend(image, excess, accuracy)
            excess = self._beyond_bounds(image, accuracy).copy()
            if np.all(self.movement <= accuracy**2 * np.vecdot(excess, excess)):
                break
        return excess

    def _beyond_bounds(self, offset: np.ndarray, accuracy: float) -> np.ndarray:
        return offset if self._radii is None else self.rows.excess(offset, self._radii, self._multipliers, accuracy)

    def _direction(self, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A projected gradient step of the slack variables, and that step whitened."""
        assert self._ranges
        gradient = self.rows.energies * self.rows.whiten_adjoint(excess)
        change = np.clip(self._slack + self._steps * gradient, *self._ranges) - self._slack
        return change, self.rows.whiten(change.astype(excess.dtype))

    def _descend(self, offset: np.ndarray, excess: np.ndarray, accuracy: float) -> None:
        """One step of the spectral projected gradient method (Birgin, Martínez and Raydan, 2000)."""
        change, moved = self._direction(excess)
        slope = np.vecdot(moved, excess)[:, None]
        curvature = slope - np.vecdot(moved, self._beyond_bounds(offset - moved, accuracy))[:, None]
        is_curved = curvature > 1e-6 * np.abs(slope)
        length = np.divide(_OVERSTEP * slope, curvature, out=np.ones_like(slope), where=is_curved).clip(0, 1)
        self._move(offset, length * change, length * moved)
        size = np.vecdot(change, change / (self.rows.energies + 1e-300))[:, None]
        np.divide(size, curvature, out=self._steps, where=is_curved)

    def _move(self, offset: np.ndarray, change: np.ndarray, moved: np.ndarray) -> None:
        self._slack += change
        self.centres += moved
        offset -= moved
        self.movement = np.vecdot(moved, moved)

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
