"""Social shrinkage (Siedenburg, Kowalski and Dörfler, 2014) between projections, as the method `social` describes."""

from collections import deque
from collections.abc import Callable
from itertools import repeat

import numpy as np

from rdcs.recovery.algorithms.thresholding import iterates
from rdcs.recovery.operators.stft import Stft

OVERLAP = 4
_NEIGHBOURS = 2  # frames on each side
_MOMENTUM = 0.9
_FIRST = 0.5  # the first threshold, relative to the largest coefficient


def _mean_over_frames(power: np.ndarray) -> np.ndarray:
    frames = power.shape[1]
    padded = np.pad(power, ((0, 0), (_NEIGHBOURS, _NEIGHBOURS), (0, 0)))
    total = padded[:, :frames].copy()
    for shift in range(1, 2 * _NEIGHBOURS + 1):
        total += padded[:, shift : shift + frames]
    total *= 1 / (2 * _NEIGHBOURS + 1)
    return total


def social(
    stft: Stft,
    project: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    steps: int,
    floor: float,
    depth: float,
) -> np.ndarray:
    """The (channels, length) samples after the last shrinkage.

    The threshold falls to `depth` times the largest coefficient, or to `floor` if that is more.
    """

    def shrink(samples: np.ndarray, threshold: float) -> np.ndarray:
        spectra = stft.analyze(samples)
        power = _mean_over_frames(spectra.real**2 + spectra.imag**2)
        np.maximum(power, threshold**2, out=power)
        spectra *= 1 - threshold**2 / power
        return stft.synthesize(spectra)

    largest = float(np.abs(stft.analyze(project(start))).max()) + 1e-9
    first, last = (max(share * largest, floor) for share in (_FIRST, depth))
    thresholds = np.geomspace(first, last, steps).tolist()
    ((samples, _),) = deque(iterates(start, project, shrink, thresholds, repeat(_MOMENTUM)), maxlen=1)
    return samples
