"""The paper's solver: spectral projected gradients on the Pareto curve (van den Berg and Friedlander, 2008)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.settings.entries import Array, Solver

if TYPE_CHECKING:
    from rdcs.recovery.by_interval.solution import Solve
    from rdcs.settings.options import Recovery


def _for_matrix(theta: Array, settings: Recovery) -> Solve:
    from rdcs.recovery.solvers.spgl1.driver import Spgl1

    return Spgl1(theta, settings.tol, settings.max_iter).solve


ENTRY = Solver(
    name="spgl1", help="the paper's solver", shared_settings=("tol", "max_iter"), for_matrix=_for_matrix, batch=16
)
