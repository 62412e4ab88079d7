"""What the model is told about each bin of the estimate so far. `constants.FEATURES` gives the order."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from rdcs.recovery.joint import constants as c
from rdcs.recovery.joint.covariance import level, outer, polarity
from rdcs.recovery.joint.smoothing import beside, in_bands, time_weights


class Fit(NamedTuple):
    """What the last solve says about each bin."""

    synthesis: np.ndarray  # (channels, frames, bins): the coefficients that built the estimate
    demand: np.ndarray  # their power, had the channels been independent
    certainty: np.ndarray  # roughly, the share of the bin's variance that the measurements explain
    variance: np.ndarray  # the level of the field that it was given


class Setting(NamedTuple):
    """What stays the same through the rounds."""

    spectrum: np.ndarray  # (6, bins): the features from stereo on, which do not change in time
    noise: np.ndarray  # (frames, 1): the variance of the measurements' noise


class Surroundings(NamedTuple):
    """Four (planes, frames, bins) estimates of each bin's covariance, and the level that features refer to."""

    adjacent: np.ndarray  # from the frames before and after it
    frame: np.ndarray  # from its own frame, whose error would confirm itself
    lasting: np.ndarray  # from many frames
    band: np.ndarray  # from its band
    log_level: np.ndarray  # (frames, bins)


def spectrum_features(channels: int, coverage: np.ndarray, rate: float, interval: int) -> np.ndarray:
    """`Setting.spectrum`, given the share of each bin that the rows span."""
    frequency = np.linspace(0, 1, len(coverage))
    pitch = np.log((frequency * rate / 2 + c.PITCH_CORNER_HZ) / c.PITCH_CENTRE_HZ)
    spanned, bins_to_a_row = np.log(coverage + c.CORNER) / 2, (len(coverage) - 1) / interval
    blur, beyond = (c.FEATURE_SCALE * np.log(max(1, bins_to_a_row / least)) for least in (1, c.BLIND_BLUR))
    features = np.broadcast_arrays(channels - 1, pitch, 2 * frequency - 1, spanned, blur, beyond * spanned)
    return np.stack(features).astype(np.float32)


def _harmony(peaks: np.ndarray) -> np.ndarray:
    """Above 1 where a frequency is the sum of those of two peaks, as a harmonic is."""
    bins = peaks.shape[1]
    lags = scipy.fft.rfft(peaks, 2 * (bins - 1))
    sums = np.maximum(scipy.fft.irfft(lags * lags)[:, :bins], 0) + c.RATIO_FLOOR
    return sums / in_bands(sums, c.BANDS)


def _steadiness(spectra: np.ndarray) -> np.ndarray:
    """The cosine of the change in each bin's phase advance: 1 for a steady tone, and anything for noise."""
    advance = spectra[:, 1:] * spectra[:, :-1].conj()
    change = (advance[:, 1:] * advance[:, :-1].conj()).sum(axis=0)
    cosine = np.zeros(spectra.shape[1:], np.float32)
    cosine[1:-1] = change.real / (np.abs(change) + c.POWER_FLOOR**2)
    return cosine


def describe(spectra: np.ndarray, fit: Fit, setting: Setting) -> tuple[np.ndarray, Surroundings]:
    """The (features, frames, bins) that change in time, of an estimate with these (channels, frames, bins) spectra."""
    channels, frames, bins = spectra.shape
    own, synthesis = outer(spectra), outer(fit.synthesis)
    own[:channels] += c.POWER_FLOOR
    synthesis[:channels] += c.POWER_FLOOR
    power = own + synthesis
    frame = beside(power, 2)
    frame += c.OWN_BIN_WEIGHT * power
    frame *= 1 / (c.OWN_BIN_WEIGHT + 2)
    adjacent, lasting, band = beside(frame, 1), time_weights(frames) @ frame, in_bands(power, c.BANDS)
    near = adjacent + band
    reference, total = level(near), level(power)
    log_level, scale = np.log(reference), 1 / reference

    x = np.empty((c.FEATURES.index("stereo"), frames, bins), np.float32)
    powers = (level(own), level(synthesis), beside(total, 0), *map(level, (frame, adjacent, lasting, band)))
    for row, values in enumerate((*powers, in_bands(total, c.BROAD_BANDS), total.mean(axis=1, keepdims=True))):
        np.multiply(values, scale, out=x[row])
    peaks = np.log1p(x[3] / x[6]) ** 2
    x[9], x[10], x[11] = in_bands(fit.demand * scale, c.BANDS), fit.certainty, in_bands(fit.certainty, c.BANDS)
    x[:12] += c.RATIO_FLOOR
    np.log(x[:12], out=x[:12])
    x[12] = np.log(fit.variance) - c.LEVEL_EXPONENT * log_level
    x[13] = log_level / 2
    x[14] = np.log1p(setting.noise * scale)
    x[:15] *= c.FEATURE_SCALE
    x[15], x[16] = _harmony(peaks) - 1, _steadiness(spectra)
    x[17] = c.FEATURE_SCALE * np.log(np.abs(1 - polarity(near)[1]) + c.RATIO_FLOOR) if channels > 1 else 0
    return x, Surroundings(adjacent, frame, lasting, band, log_level)
