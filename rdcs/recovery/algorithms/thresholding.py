"""Iterative thresholding with a falling threshold, which FISTA, IHT and social sparsity have in common.

With P the projection onto the measurements, S a shrinkage and m a momentum, an iteration is

    x = S(P(x + m (x - previous)), threshold).

For orthonormal rows, P is a gradient step of length 1 on the squared residual (Beck and Teboulle, 2009).
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import TypeVar

import numpy as np

Threshold = TypeVar("Threshold")


def nesterov() -> Iterator[float]:
    """FISTA's momentum at each iteration."""
    t = 1.0
    for _ in count():
        t, previous = (1 + (1 + 4 * t**2) ** 0.5) / 2, t
        yield (previous - 1) / t


def iterates(
    start: np.ndarray,
    project: Callable[[np.ndarray], np.ndarray],
    shrink: Callable[[np.ndarray, Threshold], np.ndarray],
    thresholds: Iterable[Threshold],
    momenta: Iterable[float],
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield x, and its change, after each of the `thresholds`."""
    x = ahead = start
    for threshold, momentum in zip(thresholds, momenta, strict=False):
        previous = x
        x = shrink(project(ahead), threshold)
        change = x - previous
        ahead = x + momentum * change if momentum else x
        yield x, change
