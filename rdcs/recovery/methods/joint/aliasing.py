"""A guard against taking a sound for its alias.

With very few rows, a loud tone that they hardly see gives the readings of a quiet one that they see well. Every
round's estimate agrees with the readings, so the rounds may drift from one to the other.
"""

from math import inf

import numpy as np

_KNEE = 0.01  # of the band; above it a component costs in proportion to its frequency
_MOST_COST = 1.2  # over the least; a right estimate is seldom dearer than those that led to it


class Cheapest:
    """Of the estimates so far, that with the least l1 norm of its spectra, weighted by frequency."""

    def __init__(self) -> None:
        self._cost = inf
        self._samples: np.ndarray | None = None

    def offer(self, samples: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        """These samples, or the cheapest if they cost far more."""
        cost = float(np.abs(spectra).sum(axis=(0, 1)) @ (_KNEE + np.linspace(0, 1, spectra.shape[2])))
        if self._samples is None or cost < self._cost:
            self._cost = cost
            self._samples = samples
        return self._samples if cost > _MOST_COST * self._cost else samples
