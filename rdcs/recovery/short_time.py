"""What the methods on short-time spectra have in common: scaled samples in, and a result within its bounds out."""

from collections.abc import Callable

import numpy as np

from rdcs.recovery.algorithms.wiener import Posterior
from rdcs.recovery.constraints import ActiveSet
from rdcs.recovery.problem import Advance, Problem, Result

# From a problem to its (channels, n) scaled samples, and the iterations that they took.
Estimator = Callable[[Problem, Advance], tuple[np.ndarray, int]]

# A measurement is seldom just at full scale. The less an estimate without it foresaw of it, the further beyond it lies.
_BEYOND = 0.3  # of that shortfall
# Measurements are often correlated, and then holding the worst lifts the others. Holding all would force a square wave.
_HELD_AT_ONCE = 0.04  # of an interval's


class Equalities:
    """A problem for the Wiener estimate, which takes only equalities. `problem` has the present active set."""

    def __init__(self, whole: Problem) -> None:
        self._whole = whole
        self._active = ActiveSet(whole.sides, _HELD_AT_ONCE) if whole.sides.any() else None
        self.problem = whole.revised(whole.measurements, self._active.unknown) if self._active else whole

    def revise(self, posterior: Posterior, release: bool = True) -> bool:
        """Revise the active set by this estimate, and say whether it violated any inequality."""
        whole, active = self._whole, self._active
        if active is None:
            return False
        multipliers = None
        if release:
            pairs = zip(self.problem.rows, posterior.dual, strict=True)
            multipliers = np.stack([rows.whiten_adjoint(dual) for rows, dual in pairs])
        violated = active.revise(whole.residuals(posterior.samples), multipliers)
        self.problem = whole.revised(whole.measurements + _BEYOND * active.shortfalls, active.unknown)
        return violated


def recover(problem: Problem, estimate: Estimator, advance: Advance) -> Result:
    if not problem.scales.any():
        advance(1)
        return problem.within_bounds(np.zeros((len(problem.scales), problem.sensing.n)))
    scaled, iterations = estimate(problem, advance)
    return problem.within_bounds(scaled * problem.scales, iterations)
