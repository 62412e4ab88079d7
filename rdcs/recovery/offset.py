"""A constant offset under the sound, which a method may take out of the measurements and add back to its result.

An offset can be far louder than the sound. It starts and stops with the recording, so its measurements hold two steps
that no sparse model fits. They are known exactly, though, and can be subtracted.
"""

from collections.abc import Iterable

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.measurements import Header
from rdcs.model.sensing.device import Device
from rdcs.model.sensing.kernel import MARGIN
from rdcs.model.signals.hold import whole_kernels

_LEAST_SHARE = 0.003  # of the rest of the measurements' energy; a smaller offset is left to the method
_LEAST_GAIN = 0.1  # of the matrix for a constant, beside its gain for white noise


def _unit_samples(header: Header, start: int, stop: int) -> np.ndarray:
    """The kernel samples from `start` to `stop` of a recording whose frames are all 1."""
    if header.captured:  # a device hears the offset before and after the capture too
        return np.ones(stop - start)
    kernels = whole_kernels(header.frames_per_chip, header.kernel, header.hold)
    frames = np.arange(*kernels.span(start, stop))
    inside = (frames >= 0) & (frames < header.frames)
    return np.ones(stop - start) if inside.all() else kernels.apply(inside[None] * 1.0, start, stop)[0]


def unit_response(device: Device, start: int, stop: int) -> np.ndarray:
    """The (intervals, channels, M) measurements of that recording in the intervals from `start` to `stop`."""
    header = device.header
    samples = _unit_samples(header, start * header.interval - MARGIN, stop * header.interval + MARGIN)
    by_interval = device.kernel(3, stop - start).apply(samples)
    return np.stack([device.blocks(c, start, stop).apply(by_interval) for c in range(header.channels)], axis=1)


def _gains(device: Device, start: int, stop: int) -> np.ndarray:
    """The (2, channels) energies of the measurements of a constant, and of white noise of the same power."""
    white = Stream(0, Purpose.TRIAL, 3).normal(stop - start, device.header.interval)
    blocks = [device.blocks(channel, start, stop) for channel in range(device.header.channels)]
    return np.array([[np.sum(block.apply(x) ** 2) for block in blocks] for x in (np.ones_like(white), white)])


def estimate_offset(device: Device, stretches: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
    """Each channel's offset by least squares, from the first interval and the measurements of some stretches.

    It is 0 for a matrix that is nearly blind to a constant, where a little sound would pass for a huge offset.
    """
    sums = np.zeros((3, device.header.channels))
    spans = []
    for start, y in stretches:
        unit = unit_response(device, start, start + len(y))
        sums += [np.einsum("kcm,kcm->c", *pair, dtype=float) for pair in ((unit, unit), (unit, y), (y, y))]
        spans.append((start, start + len(y)))
    gains, products, energies = sums
    offsets = products / np.where(gains > 0, gains, np.inf)
    explained = offsets * products
    offsets *= explained > _LEAST_SHARE * (energies - explained)
    if offsets.any():
        constant, white = np.sum([_gains(device, *span) for span in spans], axis=0)
        offsets *= constant > _LEAST_GAIN * white
    return offsets
