"""The powers around each bin of the estimate so far, from which its features are made."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdcs.recovery.methods.joint import constants as c
from rdcs.recovery.methods.joint.covariance import level, outer
from rdcs.recovery.methods.joint.smoothing import beside, in_bands, time_weights


class Fit(NamedTuple):
    """What the last solve says about each bin."""

    synthesis: np.ndarray  # (channels, frames, bins): the coefficients that built the estimate
    demand: np.ndarray  # their power, had the channels been independent
    certainty: np.ndarray  # the share of the bin's variance that the measurements explain
    variance: np.ndarray  # the level of the field that it was given


class Maths(NamedTuple):
    """What a feature may use besides arithmetic. The fit puts functions here that it can differentiate."""

    log: Callable[[np.ndarray], np.ndarray] = np.log
    beside: Callable[[np.ndarray, int], np.ndarray] = beside
    in_bands: Callable[[np.ndarray, int], np.ndarray] = in_bands


class Surroundings(NamedTuple):
    """Fields are (planes, frames, bins), and levels (frames, bins)."""

    spectra: np.ndarray  # (channels, frames, bins), of the estimate
    own: np.ndarray  # their field
    synthesis: np.ndarray  # that of the coefficients that built it
    total: np.ndarray  # the level of the two together
    frame: np.ndarray  # that field from a bin's own frame, whose error would confirm itself,
    adjacent: np.ndarray  # from the frames before and after it,
    lasting: np.ndarray  # from many frames,
    band: np.ndarray  # and from its band
    near: np.ndarray  # adjacent + band
    scale: np.ndarray  # one over its level, to which features refer
    log_level: np.ndarray
    noise: np.ndarray  # (frames, 1): the variance of the measurements' noise
    fit: Fit
    maths: Maths


def surroundings(spectra: np.ndarray, fit: Fit, noise: np.ndarray) -> Surroundings:
    channels, frames, _ = spectra.shape
    own = outer(spectra)
    synthesis = outer(fit.synthesis)
    own[:channels] += c.POWER_FLOOR
    synthesis[:channels] += c.POWER_FLOOR
    power = own + synthesis
    frame = beside(power, 2)
    frame += c.OWN_BIN_WEIGHT * power
    frame *= 1 / (c.OWN_BIN_WEIGHT + 2)
    adjacent = beside(frame, 1)
    band = in_bands(power, c.BANDS)
    near = adjacent + band
    reference = level(near)
    return Surroundings(
        spectra=spectra,
        own=own,
        synthesis=synthesis,
        total=level(power),
        frame=frame,
        adjacent=adjacent,
        lasting=time_weights(frames) @ frame,
        band=band,
        near=near,
        scale=1 / reference,
        log_level=np.log(reference),
        noise=noise,
        fit=fit,
        maths=Maths(),
    )
