"""The digital half of a demodulator, and of the plain converters that it is compared with."""

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.measurements import Header, Readings
from rdcs.model.quantizers import quantize_by_peak, quantize_by_rms


def convert(y: np.ndarray, first: int, header: Header, channel: int = 0) -> Readings:
    """Read out the exact (intervals, channels, M) integrals of the intervals from `first` on, and from this channel."""
    if header.noise:
        count, channels, branches = y.shape
        seed = header.seed if header.noise_seed is None else header.noise_seed
        streams = (Stream(seed, Purpose.NOISE, channel + c, skip=first * branches) for c in range(channels))
        white = np.stack([stream.normal(count, branches) for stream in streams], axis=1)
        y = y + header.noise * y.std(axis=2, keepdims=True) * white
    if header.full_scale:
        y = np.clip(y, -header.full_scale, header.full_scale)
    if not np.abs(y).max() < np.finfo(np.float32).max / 2:
        raise RdcsError("the measurements are too large for 32-bit floats; scale the audio down")
    if header.bits is None:
        return Readings(y.astype(np.float32))
    if header.quantizer == "rms":
        return Readings(*quantize_by_rms(y, header.bits))
    return Readings(*quantize_by_peak(y, header.bits, header.full_scale))
