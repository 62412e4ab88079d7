"""The fast iterative shrinkage-thresholding algorithm (FISTA) of Beck and Teboulle (2009), by PyLops.

It minimizes ||y - Theta x||² / 2 + weight × ||x||_1 for a falling weight. The last weight is `tol` times the largest
correlation. It takes `max_iter` iterations in all, and does not aim at the bound.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rdcs.settings.entries import Array, Solver

if TYPE_CHECKING:
    from rdcs.recovery.by_interval.batches import BatchSolver, Channel
    from rdcs.settings.options import Recovery

DEFAULT_TOL = 1e-4
DEFAULT_MAX_ITER = 60
_FIRST_THRESHOLD = 0.05
_STAGES = 4
_NOISE_FACTOR = 0.7


def _stage(operator: Any, y: Array, start: Array, iterations: int) -> Array:
    from pylops.optimization.sparsity import fista

    return fista(operator, y, start, niter=iterations, eps=2.0, alpha=1.0, tol=0)[0]  # its threshold is eps / 2


def _for_channel(channel: Channel, settings: Recovery) -> BatchSolver:
    import numpy as np

    from rdcs.recovery.by_interval.thresholding import continuation

    iterations = settings.max_iter or DEFAULT_MAX_ITER
    thresholds = np.geomspace(settings.tol or DEFAULT_TOL, _FIRST_THRESHOLD, min(_STAGES, iterations))[::-1]
    return continuation(channel, settings, _stage, thresholds, iterations, _NOISE_FACTOR)


ENTRY = Solver(
    name="fista", help="PyLops's FISTA", needs="pylops", shared_settings=("tol", "max_iter"), for_channel=_for_channel
)
