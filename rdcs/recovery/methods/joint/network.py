"""The pretrained network that gives each bin its prior covariance, and the features of the bin that it is told.

A new feature is a line in one of the three tables, and then a new fit.

It has two rectified layers and a linear bypass. The second layer also sees the first layer's output in the frames and
the bins on either side.
"""

from collections.abc import Callable
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
import scipy.fft

from rdcs.common.streams import spans
from rdcs.recovery.algorithms.wiener import Posterior
from rdcs.recovery.methods.joint import constants as c
from rdcs.recovery.operators.covariance import CORNER, level, outer, polarity, shape_of
from rdcs.recovery.operators.grid import Grid
from rdcs.recovery.problem.inverse import InverseProblem

_BLOCK_FRAMES = 32


def beside(field: np.ndarray, axis: int, out: np.ndarray | None = None) -> np.ndarray:
    """The sum of each value's two neighbours along `axis`. At either end the value stands in for the missing one.

    `out` must be contiguous.
    """
    total = np.empty(field.shape, field.dtype) if out is None else out
    step = prod(field.shape[axis + 1 :])
    flat = field.reshape(-1)
    np.add(flat[: -2 * step], flat[2 * step :], out=total.reshape(-1)[step:-step])  # in one run; the ends are mended
    source = field.swapaxes(axis, 0)
    target = total.swapaxes(axis, 0)
    target[0], target[-1] = source[0] + source[1], source[-2] + source[-1]
    return total


def in_bands(field: np.ndarray, width: int) -> np.ndarray:
    """Smooth across 2^k + 1 bins: the means in overlapping triangles that lie `width` apart, interpolated back."""
    rows = field.reshape(-1, field.shape[-1])
    width = min(width, rows.shape[1] - 1)
    rising = np.arange(width, dtype=field.dtype) / width
    slopes = np.stack([1 - rising, rising])  # between two centres: the side of the lower triangle, and of the upper
    sides = (rows[:, :-1].reshape(-1, width) @ slopes.T).reshape(len(rows), -1, 2)
    means = np.hstack([sides[..., 0], rows[:, -1:]])
    means[:, 1:] += sides[..., 1]
    means[:, 1:-1] /= width
    means[:, [0, -1]] /= (width + 1) / 2
    between = np.stack([means[:, :-1], means[:, 1:]], axis=2).reshape(-1, 2) @ slopes
    return np.hstack([between.reshape(len(rows), -1), means[:, -1:]]).reshape(field.shape)


@lru_cache(16)
def time_weights(frames: int) -> np.ndarray:
    """The (frames, frames) matrix of a triangular mean over the other frames within c.NEAR_FRAMES of each."""
    distance = np.abs(np.arange(frames)[:, None] - np.arange(frames))
    weights = np.maximum(0, c.NEAR_FRAMES - distance) * (distance > 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def over_time(field: np.ndarray) -> np.ndarray:
    """Apply `time_weights` along the frames, in blocks, so that the cost grows only in step with their number."""
    frames = field.shape[-2]
    smooth = np.empty_like(field)
    for start, stop in spans(frames, _BLOCK_FRAMES):
        low, high = max(start - c.NEAR_FRAMES, 0), min(stop + c.NEAR_FRAMES, frames)
        weights = time_weights(high - low)[start - low : stop - low]
        np.matmul(weights, field[..., low:high, :], out=smooth[..., start:stop, :])
    return smooth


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


def _log(n: Neighbourhood, ratio: np.ndarray) -> np.ndarray:
    return n.operations.log(ratio + c.RATIO_FLOOR)


def _relative(n: Neighbourhood, power: np.ndarray) -> np.ndarray:
    return _log(n, power * n.scale)


def _harmony(n: Neighbourhood) -> np.ndarray:
    """It is above 0 where a frequency is the sum of those of two peaks, as a harmonic is."""
    peaks = np.log1p(level(n.frame) / level(n.band)) ** 2
    bins = peaks.shape[1]
    lags = scipy.fft.rfft(peaks, 2 * (bins - 1))
    sums = np.maximum(scipy.fft.irfft(lags * lags)[:, :bins], 0) + c.RATIO_FLOOR
    return (sums / in_bands(sums, c.BAND_BINS) - 1) / c.FEATURE_SCALE


def _steadiness(n: Neighbourhood) -> np.ndarray:
    """The cosine of the change in each bin's phase advance: 1 for a steady tone, and anything for noise."""
    advance = n.spectra[:, 1:] * n.spectra[:, :-1].conj()
    change = (advance[:, 1:] * advance[:, :-1].conj()).sum(axis=0)
    cosine = np.zeros(n.spectra.shape[1:], np.float32)
    cosine[1:-1] = change.real / (np.abs(change) + c.POWER_FLOOR**2)
    return cosine / c.FEATURE_SCALE


def _coherence(n: Neighbourhood) -> np.ndarray:
    """It is far below 0 where two channels are one sound."""
    return _log(n, np.abs(1 - polarity(n.near)[1])) if len(n.spectra) > 1 else np.zeros_like(n.scale)


# The fit differentiates these.
SMOOTH: dict[str, Callable[[Neighbourhood], np.ndarray]] = {
    "analysis": lambda n: _relative(n, n.analysis),
    "synthesis": lambda n: _relative(n, n.synthesis),
    "beside": lambda n: _relative(n, n.operations.beside(n.total, 0)),
    "frame": lambda n: _relative(n, level(n.frame)),
    "adjacent": lambda n: _relative(n, level(n.adjacent)),
    "lasting": lambda n: _relative(n, level(n.lasting)),
    "band": lambda n: _relative(n, level(n.band)),
    "band_beside": lambda n: _relative(n, n.operations.beside(level(n.band), 0)),
    "broad": lambda n: _relative(n, n.operations.in_bands(n.total, c.BROAD_BINS)),
    "aliases": lambda n: _relative(n, n.grid.among_aliases(n.total)),
    "long_term": lambda n: _relative(n, n.total.mean(0)),
    "explained": lambda n: _log(n, n.posterior.explained),
    "band_explained": lambda n: _log(n, n.operations.in_bands(n.posterior.explained, c.BAND_BINS)),
    "last_level": lambda n: n.operations.log(n.posterior.variance) - c.LEVEL_EXPONENT * n.log_level,
    "level": lambda n: n.log_level / 2,
    "noise": lambda n: n.operations.log(1 + n.noise * n.scale),
}

# The gradients of these are rough, and the fit does as well without.
ROUGH: dict[str, Callable[[Neighbourhood], np.ndarray]] = {
    "harmony": _harmony,
    "steadiness": _steadiness,
    "coherence": _coherence,
}


def _frequency(grid: Grid) -> np.ndarray:
    return np.linspace(0, 1, grid.stft.bins)


def _periods(problem: InverseProblem, grid: Grid) -> float:
    """How often the chips repeat within one window."""
    return max(1, grid.stft.hop / problem.header.interval) if grid.periodic else 1


# These do not change in time, and none is in hertz or seconds.
STEADY: dict[str, Callable[[InverseProblem, Grid], np.ndarray | float]] = {
    "stereo": lambda problem, grid: len(problem.y) - 1,
    "log_frequency": lambda problem, grid: np.log((_frequency(grid) + CORNER) * 4),
    "frequency": lambda problem, grid: 2 * _frequency(grid) - 1,
    "band_coverage": lambda problem, grid: np.log(in_bands(grid.coverage, c.BAND_BINS) + CORNER) / 2,
    "coverage": lambda problem, grid: c.FEATURE_SCALE * np.log(grid.coverage + 10 * c.RATIO_FLOOR),
    "ratio": lambda problem, grid: np.log(2 * grid.coverage.mean() + CORNER) / 2,
    "periods": lambda problem, grid: c.FEATURE_SCALE * np.log(_periods(problem, grid)),
    "window": lambda problem, grid: np.log(np.clip(grid.stft.size, 128, 4096) / 2048) / 2,
}

FEATURES = (*SMOOTH, *ROUGH, *STEADY)


def changing_features(around: Neighbourhood) -> np.ndarray:
    """(features, frames, bins). The network multiplies them by FEATURE_SCALE."""
    features = np.empty((len(SMOOTH) + len(ROUGH), *around.scale.shape), np.float32)
    for row, feature in zip(features, (*SMOOTH.values(), *ROUGH.values()), strict=True):
        row[...] = feature(around)
    return features


def steady_features(problem: InverseProblem, grid: Grid) -> np.ndarray:
    """The features that are the same in every frame, shaped (features, bins)."""
    return np.stack(np.broadcast_arrays(*(feature(problem, grid) for feature in STEADY.values()))).astype(np.float32)


_BLOCK = 6000  # bins that go through together, so that the hidden layers stay in the cache


def _outputs(features: np.ndarray, steady: np.ndarray, weights: c.Fitted, stage: int) -> np.ndarray:
    """From the changing and the steady features to (outputs, frames, bins)."""
    changing, frames, bins = features.shape
    width = len(weights.first)
    opening, fixed = np.hsplit(np.vstack([weights.first, weights.direct[stage]]), [changing])
    opening = opening * np.float32(c.FEATURE_SCALE)
    bias = fixed @ steady + np.concatenate([weights.first_bias[stage], weights.output_bias[stage]])[:, None]
    middle = np.hstack([*weights.second, weights.second_bias[stage, :, None]])
    outputs = np.empty((len(weights.last), frames, bins), np.float32)
    blocks = list(spans(frames, max(1, _BLOCK // bins)))
    zeros = np.zeros((width, 1, bins), np.float32)  # NumPy compares two arrays faster than an array and a number

    def first_layer(start: int, stop: int) -> np.ndarray:
        values = (opening @ features[:, start:stop].reshape(changing, -1)).reshape(len(opening), -1, bins)
        values += bias[:, None]
        outputs[:, start:stop] = values[width:]
        return np.maximum(values[:width], zeros, out=values[:width])

    hidden = first_layer(*blocks[0])
    before = hidden[:, :1]
    for (start, stop), following in zip(blocks, [*blocks[1:], None], strict=True):
        after = first_layer(*following) if following else hidden[:, -1:]
        stacked = np.empty((3 * width + 1, stop - start, bins), np.float32)
        stacked[-1] = 1  # for the bias
        stacked[:width] = hidden
        in_time = stacked[width : 2 * width]
        in_time[:, :1], in_time[:, 1:] = before, hidden[:, :-1]
        in_time[:, :-1] += hidden[:, 1:]
        in_time[:, -1:] += after[:, :1]
        beside(hidden, 2, out=stacked[2 * width : -1])
        second = (middle @ stacked.reshape(len(stacked), -1)).reshape(width, -1, bins)
        np.maximum(second, zeros, out=second)
        outputs[:, start:stop] += (weights.last @ second.reshape(width, -1)).reshape(-1, stop - start, bins)
        before, hidden = hidden[:, -1:], after
    return outputs


def prior_covariance(around: Neighbourhood, steady: np.ndarray, weights: c.Fitted, stage: int) -> np.ndarray:
    """The covariance field for the next solve. It overwrites the fields of `around`."""
    outputs = _outputs(changing_features(around), steady, weights, stage)
    outputs[c.OUTPUTS.index("level")] += c.LEVEL_EXPONENT * around.log_level
    variance, *shares, odds = np.exp(np.clip(outputs, *c.LOG_LIMITS, out=outputs), out=outputs)
    if len(around.spectra) == 1:
        return variance[None].copy()
    field = around.adjacent
    for share, other in zip(shares, (around.frame, around.lasting, around.band), strict=True):
        other *= share
        field += other
    shape = shape_of(field, odds / (1 + odds), c.STEREO_FLOOR)
    shape *= variance
    return shape
