"""The local powers around each bin of the present estimate, from which the network's features are made."""

from collections.abc import Callable
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from rdcs.common.streams import spans
from rdcs.recovery.algorithms.wiener import Posterior
from rdcs.recovery.methods.joint import constants as c
from rdcs.recovery.operators.covariance import level, outer
from rdcs.recovery.operators.grid import Grid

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
