"""The local powers around each bin of the present estimate, from which the network's features are made."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdcs.recovery.algorithms.wiener import Posterior
from rdcs.recovery.methods.joint import constants as c
from rdcs.recovery.methods.joint.smoothing import beside, in_bands, over_time
from rdcs.recovery.operators.covariance import level, outer
from rdcs.recovery.operators.grid import Grid


class Operations(NamedTuple):
    """What a feature may use besides arithmetic. The fit puts functions here that it can differentiate."""

    log: Callable[[np.ndarray], np.ndarray] = np.log
    beside: Callable[[np.ndarray, int], np.ndarray] = beside
    in_bands: Callable[[np.ndarray, int], np.ndarray] = in_bands


class Neighbourhood(NamedTuple):
    """Covariance fields are (planes, frames, bins), and powers are (frames, bins)."""

    spectra: np.ndarray  # (channels, frames, bins), of the estimate
    analysis: np.ndarray  # the power of those spectra
    synthesis: np.ndarray  # the power of the coefficients that built the estimate
    total: np.ndarray  # the sum of the two
    frame: np.ndarray  # the covariance of both from a bin's own frame, whose error would confirm itself,
    adjacent: np.ndarray  # from the frames before and after it,
    lasting: np.ndarray  # from many frames,
    band: np.ndarray  # and from its band
    near: np.ndarray  # adjacent + band
    scale: np.ndarray  # one over the level of `near`, to which the features refer
    log_level: np.ndarray
    noise: np.ndarray  # (frames, 1): the variance of the measurements' noise
    posterior: Posterior
    grid: Grid
    operations: Operations


def neighbourhood(spectra: np.ndarray, posterior: Posterior, grid: Grid, noise: np.ndarray) -> Neighbourhood:
    channels = len(spectra)
    analysis = outer(spectra)
    power = outer(posterior.coefficients)
    analysis[:channels] += c.POWER_FLOOR
    power[:channels] += c.POWER_FLOOR
    synthesis = level(power).copy()
    power += analysis
    frame = beside(power, 2)
    frame += c.OWN_BIN_WEIGHT * power
    frame *= 1 / (c.OWN_BIN_WEIGHT + 2)
    adjacent = beside(frame, 1)
    band = in_bands(power, c.BAND_BINS)
    near = adjacent + band
    reference = level(near)
    fields = (level(analysis), synthesis, level(power), frame, adjacent, over_time(frame), band, near)
    return Neighbourhood(spectra, *fields, 1 / reference, np.log(reference), noise, posterior, grid, Operations())
