"""Social shrinkage (Siedenburg, Kowalski and Dörfler, 2014) between projections, as the method `social` describes."""

from collections import deque
from collections.abc import Callable
from itertools import repeat

import numpy as np

from rdcs.recovery.algorithms.thresholding import iterates
from rdcs.recovery.operators.stft import Stft

OVERLAP = 4
_MOMENTUM = 0.9
_FIRST = 0.5  # the first threshold, relative to the largest coefficient


def _local_mean(power: np.ndarray, reach: int, next_bin: float) -> np.ndarray:
    frames = power.shape[1]
    padded = np.pad(power, ((0, 0), (reach, reach), (0, 0)))
    total = padded[:, :frames].copy()
    for shift in range(1, 2 * reach + 1):
        total += padded[:, shift : shift + frames]
    if next_bin:
        total[..., 1:-1] += next_bin * (total[..., :-2] + total[..., 2:])
    total *= 1 / (2 * reach + 1) / (1 + 2 * next_bin)
    return total


def social(
    stft: Stft,
    project: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    steps: int,
    floor: float,
    depth: float,
    reach: int = 2,
    next_bin: float = 0,
) -> np.ndarray:
    """The (channels, length) samples after the last shrinkage.

    The threshold falls to `depth` times the largest coefficient, or to `floor` if that is more. A bin's
    neighbourhood has `reach` frames on each side, and gives the weight `next_bin` to the bins above and below.
    """

    def shrink(samples: np.ndarray, threshold: float) -> np.ndarray:
        spectra = stft.analyze(samples)
        power = _local_mean(spectra.real**2 + spectra.imag**2, reach, next_bin)
        np.maximum(power, threshold**2, out=power)
        spectra *= 1 - threshold**2 / power
        return stft.synthesize(spectra)

    largest = float(np.abs(stft.analyze(project(start))).max()) + 1e-9
    first, last = (max(share * largest, floor) for share in (_FIRST, depth))
    thresholds = np.geomspace(first, last, steps).tolist()
    ((samples, _),) = deque(iterates(start, project, shrink, thresholds, repeat(_MOMENTUM)), maxlen=1)
    return samples
