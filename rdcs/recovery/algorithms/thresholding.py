"""Iterative thresholding with a falling threshold, which FISTA, IHT and social sparsity have in common.

With P the projection onto the measurements, S a shrinkage and m a momentum, an iteration is

    x = S(P(x + m (x - previous)), threshold).

For orthonormal rows, P is a gradient step of length 1 on the squared residual (Beck and Teboulle, 2009).

The social shrinkage is that of Siedenburg, Kowalski and Dörfler (2014).
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import count, repeat
from typing import NamedTuple, TypeVar

import numpy as np

from rdcs.recovery.operators.covariance import falling
from rdcs.recovery.operators.stft import Stft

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


OVERLAP = 4
_TINY = 1e-35


class Schedule(NamedTuple):
    """How the threshold falls. `first` and `last` are relative to the largest coefficient."""

    steps: int
    first: float = 0.5
    last: float = 5e-5
    floor: float = 0  # the least threshold
    momentum: float = 0.9


class Pooling(NamedTuple):
    """How the powers of a bin's neighbours become the one that is compared with the threshold."""

    reach: int = 2  # frames on each side
    next_bin: float = 0  # the weight of the bins above and below
    lasting: float = 0  # the weight, in a geometric mean, of the bin's power over all frames
    slope: float = 0  # favours low bins by 1 / frequency^slope

    def __call__(self, power: np.ndarray) -> np.ndarray:
        pooled = power.copy()
        for shift in range(1, self.reach + 1):
            pooled[:, shift:] += power[:, :-shift]
            pooled[:, :-shift] += power[:, shift:]
        if self.next_bin:
            pooled[..., 1:-1] += self.next_bin * (pooled[..., :-2] + pooled[..., 2:])
        pooled *= falling(power.shape[2], self.slope) / (2 * self.reach + 1) / (1 + 2 * self.next_bin)
        if self.lasting:
            lasting = pooled.mean(axis=1, keepdims=True) ** self.lasting
            np.log(np.maximum(pooled, _TINY, out=pooled), out=pooled)  # which with exp is faster than a power
            pooled *= 1 - self.lasting
            np.exp(pooled, out=pooled)
            pooled *= lasting
        return pooled


def social(
    stft: Stft, project: Callable[[np.ndarray], np.ndarray], start: np.ndarray, schedule: Schedule, pooling: Pooling
) -> np.ndarray:
    """The (channels, length) samples after the last shrinkage."""

    def shrink(samples: np.ndarray, threshold: float) -> np.ndarray:
        spectra = stft.analyze(samples)
        sizes = np.abs(spectra)
        gains = pooling(np.square(sizes, out=sizes))
        np.divide(threshold**2, np.maximum(gains, threshold**2, out=gains), out=gains)
        spectra *= np.subtract(1, gains, out=gains)
        return stft.synthesize(spectra)

    sizes = np.abs(stft.analyze(project(start))) * np.sqrt(falling(stft.bins, pooling.slope))
    largest = float(sizes.max()) + 1e-9
    first, last = (max(share * largest, schedule.floor) for share in (schedule.first, schedule.last))
    thresholds = np.geomspace(first, last, schedule.steps).tolist()
    ((samples, _),) = deque(iterates(start, project, shrink, thresholds, repeat(schedule.momentum)), maxlen=1)
    return samples
