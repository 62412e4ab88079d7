"""Iterative hard thresholding (IHT) of Blumensath and Davies (2008), by PyLops.

It repeats x = hard(x + Theta' (y - Theta x)) for a falling threshold. The last threshold is `tol` times the largest
correlation. It takes `max_iter` iterations in all, and does not aim at the bound.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rdcs.settings.entries import Array, Solver

if TYPE_CHECKING:
    from rdcs.recovery.by_interval.batches import BatchSolver, Channel
    from rdcs.settings.options import Recovery

DEFAULT_TOL = 2e-4
DEFAULT_MAX_ITER = 100
_FIRST_THRESHOLD = 0.5
_STAGES = 25
_NOISE_FACTOR = 2.5


def _stage(operator: Any, y: Array, start: Array, iterations: int) -> Array:
    from pylops.optimization.sparsity import ista

    return ista(operator, y, start, niter=iterations, eps=1.0, alpha=1.0, tol=0, threshkind="hard")[0]  # at √eps


def _for_channel(channel: Channel, settings: Recovery) -> BatchSolver:
    import numpy as np

    from rdcs.recovery.by_interval.thresholding import continuation

    iterations = settings.max_iter or DEFAULT_MAX_ITER
    thresholds = np.geomspace(settings.tol or DEFAULT_TOL, _FIRST_THRESHOLD, min(_STAGES, iterations))[::-1]
    return continuation(channel, settings, _stage, thresholds, iterations, _NOISE_FACTOR)


ENTRY = Solver(
    name="iht",
    help="PyLops's iterative hard thresholding",
    needs="pylops",
    shared_settings=("tol", "max_iter"),
    for_channel=_for_channel,
)
