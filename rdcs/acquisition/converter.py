"""The digital half of a demodulator: noise, clipping and quantization."""

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.measurements import Header, Readings


def convert(y: np.ndarray, first: int, header: Header) -> Readings:
    """Read out the exact (intervals, channels, M) integrals of the intervals from `first` on."""
    if header.noise:
        count, channels, branches = y.shape
        streams = (Stream(header.seed, Purpose.NOISE, c, skip=first * branches) for c in range(channels))
        white = np.stack([stream.normal(count, branches) for stream in streams], axis=1)
        y = y + header.noise * y.std(axis=2, keepdims=True) * white
    peaks = np.abs(y).max(axis=2)
    if header.full_scale:
        y = np.clip(y, -header.full_scale, header.full_scale)
        peaks = np.full_like(peaks, header.full_scale)
    if not peaks.max() < np.finfo(np.float32).max / 2:
        raise RdcsError("the measurements are too large for 32-bit floats; scale the audio down")
    return Readings(y.astype(np.float32)) if header.bits is None else _quantize(y, peaks, header.bits)


def _quantize(y: np.ndarray, peaks: np.ndarray, bits: int) -> Readings:
    """Round to the nearest code, with the range of each interval and channel set to `peaks`."""
    top = 2 ** (bits - 1) - 1
    steps = (peaks / top).astype(np.float32)
    codes = np.clip(np.rint(y / np.where(steps > 0, steps, 1)[..., None]), -top, top)
    return Readings(codes.astype(np.min_scalar_type(-top)), steps)
