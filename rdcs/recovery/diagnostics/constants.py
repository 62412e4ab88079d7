"""The constants that a bank's uncalibrated branches add to their readings, from the measurements alone.

They repeat in every interval, so a sparse method would take them for a comb of steady tones and even strengthen it.
A tone on a harmonic of the interval rate repeats too. So the readings' means are taken for such constants only if they
are about as large as the noise that was found, and equally large along all singular vectors of the matrix.
"""

from collections.abc import Sequence

import numpy as np

from rdcs.model.sensing.runs import Runs
from rdcs.recovery.sensing import Sensing

_MEDIAN_SQUARE = 0.455  # of a standard normal value
_LEAST_OVER_CHANCE = 2  # the constants' variance, over that which the sound gives a mean
_MOST_OVER_NOISE = 4  # the same over the noise's, whose estimate takes a part of them for sound
_MOST_UNEVEN = 2  # the mean square of the means, over what it would be for white constants


def _constants(y: np.ndarray, noise: float) -> np.ndarray:
    """A Wiener estimate of the constants in (intervals, M) values, or zeros. Quiet intervals count the most."""
    weights = 1 / np.vecdot(y, y)[:, None]
    terms = y * weights / weights.sum()
    means, chance = terms.sum(axis=0), np.sum(terms**2, axis=0)
    variance = np.median(means**2) / _MEDIAN_SQUARE - np.median(chance)
    is_sized = _LEAST_OVER_CHANCE * np.median(chance) < variance < _MOST_OVER_NOISE * noise
    if not is_sized or np.mean(means**2 / (variance + chance)) > _MOST_UNEVEN:
        return np.zeros_like(means)
    return means * variance / (variance + chance)


def estimate_constants(stretches: Sequence[Sensing], noise: np.ndarray) -> np.ndarray:
    """The (channels, M) constants, from some stretches and the variance of each channel's noise."""
    constants = np.zeros(stretches[0].y.shape[1:], np.float32)
    if isinstance(stretches[0].blocks[0], Runs):
        return constants
    y = np.concatenate([sensing.y for sensing in stretches]).astype(float)
    is_whole = np.concatenate([sensing.whole for sensing in stretches]) & y.any(axis=2)
    for channel, rows in enumerate(stretches[0].rows):
        if is_whole[:, channel].any():
            sizes = np.sqrt(rows.gains)  # with these, whitening is a rotation onto the singular vectors
            rotated = rows.whiten(y[is_whole[:, channel], channel]) * sizes
            constants[channel] = rows.whiten_adjoint(_constants(rotated, noise[channel]) * sizes)
    return constants
