"""The linear minimum mean-square error (LMMSE) estimate for a stationary sound whose spectrum falls.

With S the covariance of such a sound and A the sensing matrix, it is x = S A' (A S A' + noise)⁻¹ y, the Wiener
filter. It knows nothing of sparsity, so a method's lead over it is what sparsity adds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from rdcs.settings.entries import Array, Method

if TYPE_CHECKING:
    from rdcs.recovery.by_piece.system import System
    from rdcs.recovery.task import Task

SLOPE = 4.0  # the power falls as 1 / frequency^SLOPE above the corner of `stationary.falling`
_WINDOW = 512
_SLACK = 0.02
_CLIPPING_PASSES = 5


def _estimate(system: System, advance: Callable[[float], object]) -> tuple[Array, int]:
    from rdcs.recovery.by_piece.clipping import Clipping
    from rdcs.recovery.by_piece.grid import Grid
    from rdcs.recovery.by_piece.posterior import Stop, solve
    from rdcs.recovery.by_piece.stationary import falling, stationary

    grid = Grid(system, _WINDOW)
    spectrum = falling(grid.stft.bins, SLOPE)
    field = stationary(spectrum / (spectrum * grid.coverage).mean(), 1, grid)  # with the measurements' energy
    clipping = Clipping(system)
    steps = 0
    for _ in range(_CLIPPING_PASSES):
        posterior = solve(clipping.system, grid, field, Stop(1e-4, 100), slack=_SLACK)
        steps += posterior.steps
        if not clipping.revise(posterior.samples, posterior.dual):
            break
    advance(1)
    return posterior.samples, steps


def _recover(task: Task) -> Iterator[Array]:
    from rdcs.recovery.by_piece import estimators

    return estimators.recover(task, _estimate)


ENTRY = Method(
    name="linear",
    help="the best linear estimate for a falling spectrum",
    shared_settings=("filter_form",),
    recover=_recover,
    removes_offset=True,
)
