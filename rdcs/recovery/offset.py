"""A constant offset under the sound, which a method may take out of the measurements and add back to its result.

An offset can be far louder than the sound. It starts and stops with the recording, so its measurements hold two steps
that no sparse model fits. They are known exactly, though, and can be subtracted.
"""

from collections.abc import Iterable

import numpy as np

from rdcs.model.measurements import Header
from rdcs.model.sensing.device import Device
from rdcs.model.sensing.kernel import MARGIN
from rdcs.model.signals.hold import whole_kernels

_LEAST_SHARE = 0.003  # of the rest of the measurements' energy; a smaller offset is left to the method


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


def estimate_offset(device: Device, stretches: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
    """Each channel's offset by least squares, from the first interval and the measurements of some stretches."""
    sums = np.zeros((3, device.header.channels))
    for start, y in stretches:
        unit = unit_response(device, start, start + len(y))
        sums += [np.einsum("kcm,kcm->c", *pair, dtype=float) for pair in ((unit, unit), (unit, y), (y, y))]
    gains, products, energies = sums
    offsets = products / np.where(gains > 0, gains, np.inf)
    explained = offsets * products
    return offsets * (explained > _LEAST_SHARE * (energies - explained))
