"""What the model is told about each bin. A new feature is a line in one of the three tables, and then a new fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from rdcs.recovery.methods.joint import constants as c
from rdcs.recovery.methods.joint.covariance import level, polarity
from rdcs.recovery.methods.joint.smoothing import in_bands
from rdcs.recovery.methods.joint.surroundings import Surroundings
from rdcs.recovery.rows.narrow import CORNER


def _log(s: Surroundings, ratio: np.ndarray) -> np.ndarray:
    ratio = ratio + c.RATIO_FLOOR
    return c.FEATURE_SCALE * s.maths.log(ratio)


def _relative(s: Surroundings, power: np.ndarray) -> np.ndarray:
    return _log(s, power * s.scale)


def _harmony(s: Surroundings) -> np.ndarray:
    """Above 0 where a frequency is the sum of those of two peaks, as a harmonic is."""
    peaks = np.log1p(level(s.frame) / level(s.band)) ** 2
    bins = peaks.shape[1]
    lags = scipy.fft.rfft(peaks, 2 * (bins - 1))
    sums = np.maximum(scipy.fft.irfft(lags * lags)[:, :bins], 0) + c.RATIO_FLOOR
    return sums / in_bands(sums, c.BANDS) - 1


def _steadiness(s: Surroundings) -> np.ndarray:
    """The cosine of the change in each bin's phase advance: 1 for a steady tone, and anything for noise."""
    advance = s.spectra[:, 1:] * s.spectra[:, :-1].conj()
    change = (advance[:, 1:] * advance[:, :-1].conj()).sum(axis=0)
    cosine = np.zeros(s.spectra.shape[1:], np.float32)
    cosine[1:-1] = change.real / (np.abs(change) + c.POWER_FLOOR**2)
    return cosine


def _coherence(s: Surroundings) -> np.ndarray:
    """Far below 0 where two channels are one sound."""
    return _log(s, np.abs(1 - polarity(s.near)[1])) if len(s.spectra) > 1 else np.zeros_like(s.scale)


# The fit differentiates these.
SMOOTH: dict[str, Callable[[Surroundings], np.ndarray]] = {
    "own": lambda s: _relative(s, level(s.own)),
    "synthesis": lambda s: _relative(s, level(s.synthesis)),
    "beside": lambda s: _relative(s, s.maths.beside(s.total, 0)),
    "frame": lambda s: _relative(s, level(s.frame)),
    "adjacent": lambda s: _relative(s, level(s.adjacent)),
    "lasting": lambda s: _relative(s, level(s.lasting)),
    "band": lambda s: _relative(s, level(s.band)),
    "broad": lambda s: _relative(s, s.maths.in_bands(s.total, c.BROAD_BANDS)),
    "whole": lambda s: _relative(s, s.total.mean(1)[:, None]),
    "demand": lambda s: _log(s, s.maths.in_bands(s.fit.demand * s.scale, c.BANDS)),
    "certainty": lambda s: _log(s, s.fit.certainty),
    "band_certainty": lambda s: _log(s, s.maths.in_bands(s.fit.certainty, c.BANDS)),
    "last_level": lambda s: c.FEATURE_SCALE * (s.maths.log(s.fit.variance) - c.LEVEL_EXPONENT * s.log_level),
    "level": lambda s: c.FEATURE_SCALE / 2 * s.log_level,
    "noise": lambda s: c.FEATURE_SCALE * s.maths.log(1 + s.noise * s.scale),
}

# The gradients of these are rough, and the fit does as well without.
ROUGH: dict[str, Callable[[Surroundings], np.ndarray]] = {
    "harmony": _harmony,
    "steadiness": _steadiness,
    "coherence": _coherence,
}


class Spectrum(NamedTuple):
    """What a design says about each bin."""

    frequency: np.ndarray  # from 0 to 1
    coverage: np.ndarray  # the share of a tone there that lies in the span of the rows
    rate: float
    channels: int
    bins_to_a_row: float  # over how many bins a row's spectrum is blurred


# These do not change in time.
STEADY: dict[str, Callable[[Spectrum], np.ndarray | float]] = {
    "stereo": lambda s: s.channels - 1,
    "pitch": lambda s: np.log((s.frequency * s.rate / 2 + c.PITCH_CORNER_HZ) / c.PITCH_CENTRE_HZ),
    "frequency": lambda s: 2 * s.frequency - 1,
    "coverage": lambda s: np.log(in_bands(s.coverage, c.BANDS) + CORNER) / 2,
    "sight": lambda s: c.FEATURE_SCALE * np.log(s.coverage + 10 * c.RATIO_FLOOR),
    "blur": lambda s: c.FEATURE_SCALE * np.log(max(1, s.bins_to_a_row)),
}

FEATURES = (*SMOOTH, *ROUGH, *STEADY)


def changing_features(around: Surroundings) -> np.ndarray:
    """(features, frames, bins)."""
    features = np.empty((len(SMOOTH) + len(ROUGH), *around.scale.shape), np.float32)
    for row, feature in zip(features, (*SMOOTH.values(), *ROUGH.values()), strict=True):
        row[...] = feature(around)
    return features


def steady_features(spectrum: Spectrum) -> np.ndarray:
    """(features, bins)."""
    return np.stack(np.broadcast_arrays(*(feature(spectrum) for feature in STEADY.values()))).astype(np.float32)
