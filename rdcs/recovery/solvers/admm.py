"""The default solver of the paper's problems: batched Douglas-Rachford splitting. See `basis_pursuit.py`."""

from rdcs.recovery.by_interval.basis_pursuit import CONVERGED_TOL, basis_pursuit
from rdcs.recovery.by_interval.batches import Batch, Solution
from rdcs.settings.options import Recovery

_CARE = 0.65  # on the default tolerance; under any rows but scrambled ones, the same gap leaves a larger error
_SHORTEST_INTERVAL = 256  # chips, for the default stop, which judges by the statistics of the coefficients
_MULTILEVEL = ("scrambled", "wht")
_MOST_QUICK_RATIO = 0.6


def solve(batch: Batch, settings: Recovery) -> Solution:
    header = batch.sensing.device.header
    # A user's own matrix may hardly tell aliases apart, and the norm then says little of how far the optimum is.
    is_own = not header.family.draw or batch.dictionary.columns > batch.dictionary.length  # or its atoms be alike
    converges = settings.converge or is_own or header.interval < _SHORTEST_INTERVAL
    tol = settings.tol or (CONVERGED_TOL if converges else None)
    ends_soon = tol is None and header.chips in _MULTILEVEL and header.ratio <= _MOST_QUICK_RATIO
    theta = batch.theta(thorough=not ends_soon)
    care = 1 if header.chips == "scrambled" else _CARE
    return basis_pursuit(theta, batch.y, batch.bounds, batch.ranges, tol, settings.max_iter, care)
