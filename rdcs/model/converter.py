"""The digital half of a demodulator, and of the plain converters that it is compared with: noise and a quantizer.

Both uniform quantizers give integer codes and a step for each interval, whose product is the measurements.

`peak` is a mid-tread quantizer whose range is each interval's largest measurement, or the converter's full scale.
`rms` is the mid-rise quantizer with the least error for Gaussian measurements of each interval's root mean square (Max,
1960). Its codes are the odd numbers, so its cells are two steps wide, and its two outer cells have no outer edge.
"""

from math import erf, exp, log, pi, sqrt

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.measurements import Header, Readings

_WIDTHS = (1.596, 0.9957, 0.5860, 0.3352, 0.1881, 0.1041, 0.0569, 0.0308)  # of a cell, for 1 to 8 bits and an rms of 1


def cell_width(bits: int) -> float:
    """The width of a cell of `rms` for an rms of 1. Beyond the table, the range grows as the root of the bits."""
    if bits <= len(_WIDTHS):
        return _WIDTHS[bits - 1]
    return (2 * sqrt(bits * log(2)) - 0.77) / 2 ** (bits - 1)


def relative_error(bits: int) -> float:
    """The variance of the error of `rms` over that of its Gaussian input, in the outer cells and in the others."""
    width = cell_width(bits)
    if bits > len(_WIDTHS):
        return width**2 / 12
    edges = [width * cell for cell in range(2 ** (bits - 1))]
    densities = [exp(-(edge**2) / 2) / sqrt(2 * pi) for edge in edges]
    masses = np.diff([*(erf(edge / sqrt(2)) for edge in edges), 1])
    levels = np.add(edges, width / 2)
    return float(1 + 4 * levels @ np.diff([*densities, 0]) + masses @ levels**2)


def quantize_by_peak(y: np.ndarray, bits: int, full_scale: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The codes of (intervals, channels, M) measurements, and the (intervals, channels) steps."""
    top = 2 ** (bits - 1) - 1
    peaks = np.full(y.shape[:2], full_scale) if full_scale else np.abs(y).max(axis=2)
    steps = (peaks / top).astype(np.float32)
    codes = np.clip(np.rint(y / np.where(steps > 0, steps, 1)[..., None]), -top, top)
    return codes.astype(np.min_scalar_type(-top)), steps


def quantize_by_rms(y: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    top = 2**bits - 1
    steps = (np.sqrt(np.mean(y**2, axis=2)) * cell_width(bits) / 2).astype(np.float32)
    cells = np.floor(y / np.where(steps > 0, 2.0 * steps, 1)[..., None])
    return np.clip(2 * cells + 1, -top, top).astype(np.min_scalar_type(-top)), steps


def cell_edges(codes: np.ndarray, steps: np.ndarray, bits: int, quantizer: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value that each of the (intervals, channels, M) codes stands for."""
    step = steps[..., None].astype(float)
    if quantizer != "rms":
        return (codes - 0.5) * step, (codes + 0.5) * step
    top = 2**bits - 1
    return np.where(codes == -top, -np.inf, (codes - 1.0) * step), np.where(codes == top, np.inf, (codes + 1.0) * step)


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
