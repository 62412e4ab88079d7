"""The default solver. `splitting.py` has the algorithm, and `structure.py` chooses the form of its matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.settings.entries import Solver

if TYPE_CHECKING:
    from rdcs.recovery.by_interval.batches import BatchSolver, Channel
    from rdcs.settings.options import Recovery


def _for_channel(channel: Channel, settings: Recovery) -> BatchSolver:
    from rdcs.recovery.solvers.admm.structure import batch_solver

    return batch_solver(channel, settings)


ENTRY = Solver(
    name="admm",
    help="batched Douglas-Rachford splitting",
    shared_settings=("tol", "max_iter"),
    for_channel=_for_channel,
)
