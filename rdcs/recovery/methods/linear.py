"""The linear minimum mean-square error (LMMSE) estimate for a stationary sound whose spectrum falls.

With S the covariance of such a sound and A the sensing matrix, it is x = S A' (A S A' + noise)⁻¹ y, the Wiener
filter. It knows nothing of sparsity, so a method's lead over it is what sparsity adds.
"""

import numpy as np

from rdcs.recovery.algorithms.wiener import Stop, solve_stationary
from rdcs.recovery.operators.covariance import falling
from rdcs.recovery.problem.equalities import Equalities
from rdcs.recovery.problem.inverse import Advance, InverseProblem, Result
from rdcs.recovery.short_time import piecewise
from rdcs.settings.options import Recovery

SLOPE = 4.0  # the power falls as 1 / frequency^SLOPE above the corner of `covariance.falling`
_WINDOW = 512
_SLACK = 0.02
_TOL = 0.05
_CLIPPING_PASSES = 5


def estimate(problem: InverseProblem, advance: Advance | None = None, tol: float = _TOL) -> tuple[np.ndarray, int]:
    grid = problem.grid(_WINDOW)
    spectrum = falling(grid.stft.bins, SLOPE)
    spectrum /= (spectrum * grid.coverage).mean()  # so that it has the measurements' energy
    equalities = Equalities(problem)
    steps = 0
    for _ in range(_CLIPPING_PASSES):
        posterior = solve_stationary(equalities.problem, grid, spectrum, Stop(tol, 100), _SLACK)
        steps += posterior.steps
        if not equalities.revise(posterior):
            break
    return posterior.samples, steps


def recover(problem: InverseProblem, settings: Recovery, advance: Advance) -> Result:
    return piecewise.recover(problem, estimate, advance)
