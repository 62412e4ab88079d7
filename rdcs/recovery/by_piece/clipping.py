"""Measurements at the converter's full scale, as an active set: each is either unknown, or held as a value."""

import numpy as np

from rdcs.recovery.by_piece.system import System

# A measurement is seldom just at full scale. The less an estimate without it foresaw of it, the further beyond it lies.
_BEYOND = 0.3  # of that shortfall
# Measurements are often correlated, and then holding the worst lifts the others. Holding all would force a square wave.
_HELD_AT_ONCE = 0.04  # of an interval's


class Clipping:
    """`system` is the piece's system with the present active set."""

    def __init__(self, system: System) -> None:
        self._whole = system
        self._sides = system.piece.clipped.swapaxes(0, 1)
        self._shortfalls = np.zeros(self._sides.shape)
        self._unknown = self._sides != 0
        self.system = system.revised(system.measurements, self._unknown) if self._unknown.any() else system

    def revise(self, samples: np.ndarray, dual: np.ndarray, release: bool = True) -> bool:
        """Add the most violated constraints to the active set, and say whether there were any.

        With `release`, those that only keep the estimate down leave it. `dual` is the weighted residual of the solve.
        """
        whole = self._whole
        if not self._sides.any():
            return False
        residuals = whole.piece.residuals(whole.audible(samples * whole.scales).T).swapaxes(0, 1)
        sizes = np.abs(residuals) * self._unknown
        violated = sizes > np.quantile(sizes, 1 - _HELD_AT_ONCE, axis=2, keepdims=True)
        self._shortfalls[self._unknown] = residuals[self._unknown]
        pulls = np.stack([rows.whiten_adjoint(channel) for rows, channel in zip(self.system.rows, dual, strict=True)])
        self._unknown = np.where(self._unknown, ~violated, release & (self._sides * pulls < 0))
        self.system = whole.revised(whole.measurements + _BEYOND * self._shortfalls, self._unknown)
        return bool(violated.any())
