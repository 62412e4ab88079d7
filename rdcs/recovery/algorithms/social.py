"""Social shrinkage (Siedenburg, Kowalski and Dörfler, 2014) between projections, as the method `social` describes."""

from collections import deque
from collections.abc import Callable
from itertools import repeat
from typing import NamedTuple

import numpy as np

from rdcs.recovery.algorithms.thresholding import iterates
from rdcs.recovery.operators.covariance import falling
from rdcs.recovery.operators.stft import Stft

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
