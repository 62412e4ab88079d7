"""The fast iterative shrinkage-thresholding algorithm (FISTA) of Beck and Teboulle (2009).

It minimizes ||W (y - Theta x)||² / 2 + weight × ||x||_1, where W whitens the rows. The weight falls to `tol` times the
largest correlation, and stays there until x settles. It does not aim at the bound.
"""

from rdcs.recovery.algorithms.douglas_rachford import soft_excess
from rdcs.recovery.algorithms.thresholding import nesterov
from rdcs.recovery.by_interval import continuation
from rdcs.recovery.by_interval.batches import Batch, Solution
from rdcs.settings.options import Recovery

DEFAULT_TOL = 2e-4
DEFAULT_MAX_ITER = 1000


def solve(batch: Batch, settings: Recovery) -> Solution:
    schedule = continuation.Descent(
        first=0.3,
        last=settings.tol or DEFAULT_TOL,
        per_decade=3.5,
        max_iter=settings.max_iter or DEFAULT_MAX_ITER,
        noise_factor=0.7,
    )
    return continuation.solve(batch, lambda u, thresholds: u - soft_excess(u, thresholds), nesterov(), schedule)
