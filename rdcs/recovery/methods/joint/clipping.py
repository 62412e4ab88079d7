"""Readings at the converter's full scale, as an active set: each is either unknown, or held as a value."""

import numpy as np

from rdcs.recovery.methods.joint.posterior import Posterior
from rdcs.recovery.methods.joint.system import Scaled, System

# A reading is seldom just at full scale. The less an estimate without it foresaw of it, the further beyond it lies.
_BEYOND = 0.4  # of that shortfall
# Readings are often correlated, and then holding the worst lifts the others. Holding all would force a square wave.
_HELD_AT_ONCE = 0.04  # of an interval's


class Clipping:
    """`y` is for the rows, as in `Scaled`, and `unknown` marks (channels, intervals, M) readings."""

    def __init__(self, system: System, scaled: Scaled) -> None:
        self._system = system
        self._scaled = scaled
        self._sides = system.piece.clipped.swapaxes(0, 1)
        self._shortfalls = np.zeros(self._sides.shape)
        self.y = scaled.y
        self.unknown = self._sides != 0

    def revise(self, found: Posterior, release: bool) -> bool:
        """Hold those that this estimate falls furthest short of, and say whether there were any.

        With `release`, let go of those that only keep it down.
        """
        system = self._system
        y, _, scales, _ = self._scaled
        if not self._sides.any():
            return False
        residuals = system.piece.residuals(system.heard(found.samples * scales).T).swapaxes(0, 1)
        sizes = np.abs(residuals) * self.unknown
        short = sizes > np.quantile(sizes, 1 - _HELD_AT_ONCE, axis=2, keepdims=True)
        self._shortfalls[self.unknown] = residuals[self.unknown]
        pulls = np.stack([rows.mix_adjoint(own) for rows, own in zip(system.rows, found.dual, strict=True)])
        self.unknown = np.where(self.unknown, ~short, release & (self._sides * pulls < 0))
        beyond = np.stack([rows.mix(own) for rows, own in zip(system.rows, self._shortfalls, strict=True)])
        self.y = (y + _BEYOND * beyond / np.where(scales > 0, scales, 1)[..., None]).astype(np.float32)
        return bool(short.any())
