"""Means over neighbouring frames and bins of (..., frames, bins) fields."""

from functools import lru_cache
from math import prod

import numpy as np

from rdcs.common.streams import spans
from rdcs.recovery.methods.joint.constants import NEAR_FRAMES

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
    """The (frames, frames) matrix of a triangular mean over the other frames within NEAR_FRAMES of each."""
    distance = np.abs(np.arange(frames)[:, None] - np.arange(frames))
    weights = np.maximum(0, NEAR_FRAMES - distance) * (distance > 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def over_time(field: np.ndarray) -> np.ndarray:
    """Apply `time_weights` along the frames, in blocks, so that the cost grows only in step with their number."""
    frames = field.shape[-2]
    smooth = np.empty_like(field)
    for start, stop in spans(frames, _BLOCK_FRAMES):
        low, high = max(start - NEAR_FRAMES, 0), min(stop + NEAR_FRAMES, frames)
        weights = time_weights(high - low)[start - low : stop - low]
        np.matmul(weights, field[..., low:high, :], out=smooth[..., start:stop, :])
    return smooth
