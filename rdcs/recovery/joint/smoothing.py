"""Means over neighbouring frames and bins of (..., frames, bins) fields."""

from functools import lru_cache

import numpy as np

from rdcs.recovery.joint.constants import NEAR_FRAMES


def beside(field: np.ndarray, axis: int, out: np.ndarray | None = None) -> np.ndarray:
    """The sum of the two values beside each, along `axis`. At either end the value itself stands in."""
    total = np.empty_like(field) if out is None else out
    source, target = field.swapaxes(axis, 0), total.swapaxes(axis, 0)
    np.add(source[:-2], source[2:], out=target[1:-1])
    target[0], target[-1] = source[0] + source[1], source[-2] + source[-1]
    return total


@lru_cache(16)
def band_weights(bins: int, bands: int) -> tuple[np.ndarray, np.ndarray]:
    """Overlapping triangles: (bins, bands) that take their means, and (bands, bins) that interpolate back."""
    width = max(2, (bins - 1) // bands)
    weights = np.maximum(0, 1 - np.abs(np.arange(bins)[:, None] - np.arange(0, bins, width)) / width)
    return (weights / weights.sum(axis=0)).astype(np.float32), weights.T.astype(np.float32, order="C")


def in_bands(field: np.ndarray, bands: int) -> np.ndarray:
    """Smooth across frequency: the means in so many bands, interpolated back."""
    means, back = band_weights(field.shape[-1], bands)
    return (field.reshape(-1, field.shape[-1]) @ means @ back).reshape(field.shape)


@lru_cache(16)
def time_weights(frames: int) -> np.ndarray:
    """(frames, frames): a triangular mean over the other frames within NEAR_FRAMES of each."""
    distance = np.abs(np.arange(frames)[:, None] - np.arange(frames))
    weights = np.maximum(0, NEAR_FRAMES - distance) * (distance > 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
