"""The default solver of the paper's problems: batched Douglas-Rachford splitting. See `basis_pursuit.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.settings.entries import Solver
from rdcs.settings.schema import Setting
from rdcs.settings.values import switch

if TYPE_CHECKING:
    from rdcs.recovery.by_interval.batches import Batch, Solution
    from rdcs.settings.options import Recovery

_CARE = 0.65  # on the default tolerance; under any rows but scrambled ones, the same gap leaves a larger error
_SHORTEST_INTERVAL = 256  # chips, for the default stop, which judges by the statistics of the coefficients
_MULTILEVEL = ("scrambled", "wht")
_MOST_QUICK_RATIO = 0.6


def _solve(batch: Batch, settings: Recovery) -> Solution:
    from rdcs.recovery.by_interval.basis_pursuit import CONVERGED_TOL, basis_pursuit

    header = batch.sensing.device.header
    # A user's own matrix may hardly tell aliases apart, and the norm then says little of how far the optimum is.
    is_own = not header.family.draw or batch.dictionary.columns > batch.dictionary.length  # or its atoms be alike
    converges = settings.value("converge") or is_own or header.interval < _SHORTEST_INTERVAL
    tol = settings.tol or (CONVERGED_TOL if converges else None)
    ends_soon = tol is None and header.chips in _MULTILEVEL and header.ratio <= _MOST_QUICK_RATIO
    theta = batch.theta(thorough=not ends_soon)
    care = 1 if header.chips == "scrambled" else _CARE
    return basis_pursuit(theta, batch.y, batch.bounds, batch.ranges, tol, settings.max_iter, care)


ENTRY = Solver(
    name="admm",
    help="batched Douglas-Rachford splitting",
    shared_settings=("tol", "max_iter"),
    settings={"converge": Setting(switch, "", "Let admm go on to the least l1 norm, as a tol of 0.004 does.")},
    solve=_solve,
)
