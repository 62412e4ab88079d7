"""The time-frequency model: a covariance for every bin, learned from the estimate so far.

The constants were fitted together, for the mean SNR of varied recordings (docs/joint.md).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from rdcs.recovery.joint.covariance import level, outer, shape_of

_FLOOR = 1e-8  # of the power in any bin; a piece has a mean square near 1
_SYNTHESIS_WEIGHT = 0.76
_OWN_FRAME_WEIGHT = 0.04  # nearly left out, or a bin's own error would confirm itself
_OWN_BIN_WEIGHT = 3.4
_BAND_WEIGHT = 0.88
_BANDS, _BROAD_BANDS = 64, 8
_STEREO_EXPONENT, _STEREO_FLOOR = 0.54, 1.4e-5


class Fit(NamedTuple):
    """What the last solve says about each bin."""

    synthesis: np.ndarray  # (channels, frames, bins): the coefficients that built the estimate
    demand: np.ndarray  # their power, had the channels been independent
    certainty: np.ndarray  # roughly, the share of the bin's variance that the measurements explain


def _with_neighbours(field: np.ndarray, own_weight: float, axis: int) -> np.ndarray:
    """A weighted mean of each value and the two beside it."""
    total = field * own_weight
    source, target = np.moveaxis(field, axis, 0), np.moveaxis(total, axis, 0)
    target[1:] += source[:-1]
    target[:-1] += source[1:]
    target[0] += source[0]
    target[-1] += source[-1]
    total *= 1 / (own_weight + 2)
    return total


@cache
def _triangles(bins: int, bands: int) -> tuple[np.ndarray, np.ndarray]:
    width = max(2, (bins - 1) // bands)
    weights = np.maximum(0, 1 - np.abs(np.arange(bins)[:, None] - np.arange(0, bins, width)) / width)
    return (weights / weights.sum(axis=0)).astype(np.float32), weights.T.astype(np.float32, order="C")


def _in_bands(field: np.ndarray, bands: int) -> np.ndarray:
    """Smooth across frequency: the means in so many overlapping bands, interpolated back."""
    means, back = _triangles(field.shape[-1], bands)
    return field @ means @ back


def _frequencies(bins: int) -> np.ndarray:
    return np.linspace(0, 1, bins, dtype=np.float32)


def initial(channels: int, frames: int, bins: int) -> np.ndarray:
    """Before anything is learned: independent channels whose power falls by 6 dB an octave."""
    field = np.zeros((channels**2, frames, bins), np.float32)
    field[:channels] = (_frequencies(bins) + 0.02) ** -2
    return field


def learn(spectra: np.ndarray, fit: Fit | None) -> np.ndarray:
    """The next covariance field, from the (channels, frames, bins) spectra of the estimate."""
    power = outer(spectra)
    if fit is not None:
        power += _SYNTHESIS_WEIGHT * outer(fit.synthesis)
    power[: len(spectra)] += _FLOOR
    field = _with_neighbours(_with_neighbours(power, _OWN_FRAME_WEIGHT, 1), _OWN_BIN_WEIGHT, 2)
    field += _BAND_WEIGHT * _in_bands(power, _BANDS)

    # The level is a product of powers. Those of the signal add up to 0.8: at 1 peaks would swallow everything.
    local, own, frequency = level(field), level(power), _frequencies(power.shape[2])
    log = 0.46 * np.log(local) + 0.29 * np.log(own) + 0.05 * np.log(_in_bands(own, _BROAD_BANDS))
    log += 1.09 * np.log(frequency + 0.02) - 1.37 * frequency
    if fit is not None:
        # An estimate is shrunk where the measurements say little, so its power understates the variance there.
        log += 0.49 * np.log(fit.certainty + 0.3) - 0.53 * np.log(fit.certainty + 1e-4)
        log += 0.31 * np.log(np.clip(_in_bands(fit.demand / local, _BANDS), 0, 1e3) + 1e-3)
    shape = shape_of(field, _STEREO_EXPONENT, _STEREO_FLOOR)
    shape *= np.exp(log)
    return shape
