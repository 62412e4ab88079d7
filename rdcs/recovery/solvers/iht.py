"""Iterative hard thresholding (IHT) of Blumensath and Davies (2008).

It repeats x = hard(x + Theta' (y - Theta x)) on whitened rows. The threshold falls to `tol` times the largest
correlation, and stays there until x settles. It does not aim at the bound.
"""

from itertools import repeat

from rdcs.recovery.by_interval import continuation
from rdcs.recovery.by_interval.batches import Batch, Solution
from rdcs.settings.options import Recovery

DEFAULT_TOL = 2e-4
DEFAULT_MAX_ITER = 1000


def solve(batch: Batch, settings: Recovery) -> Solution:
    schedule = continuation.Descent(
        first=0.5,
        last=settings.tol or DEFAULT_TOL,
        per_decade=7,
        max_iter=settings.max_iter or DEFAULT_MAX_ITER,
        noise_factor=2.5,
    )
    return continuation.solve(batch, lambda u, thresholds: u * (abs(u) > thresholds), repeat(0.0), schedule)
