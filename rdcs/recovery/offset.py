"""A constant offset under the sound, which a method may take out of the measurements and add back to its result.

An offset can be far louder than the sound. It starts and stops with the recording, so its measurements hold two steps
that no sparse model fits. They are known exactly, though, and can be subtracted.
"""

from collections.abc import Iterable

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.recovery.problem import Problem
from rdcs.recovery.sensing import Sensing

_LEAST_SHARE = 0.003  # of the rest of the measurements' energy; a smaller offset is left to the method
_LEAST_SHARE_IN_PASSAGE = 1.0  # where a slow wave could pass for a small offset
_LEAST_GAIN = 0.1  # of the matrix for a constant, beside its gain for white noise


def _white_gains(sensing: Sensing) -> np.ndarray:
    """The energy of each channel's measurements of white noise of unit power."""
    white = Stream(0, Purpose.TRIAL, 3).normal(len(sensing.y), sensing.device.header.interval)
    return np.array([np.sum(block.apply(white) ** 2) for block in sensing.blocks])


def estimate_offset(stretches: Iterable[Sensing], least_share: float = _LEAST_SHARE) -> np.ndarray:
    """Each channel's offset, by least squares over some stretches.

    It is 0 for a matrix that is nearly blind to a constant, where a little sound would pass for a huge offset.
    """
    stretches = list(stretches)
    sums = np.zeros((3, len(stretches[0].channels)))
    for sensing in stretches:
        unit, y = sensing.unit_response, sensing.y
        sums += [np.einsum("kcm,kcm->c", *pair, dtype=float) for pair in ((unit, unit), (unit, y), (y, y))]
    gains, correlations, energies = sums
    offsets = correlations / np.where(gains > 0, gains, np.inf)
    explained = offsets * correlations
    is_clear = explained > least_share * (energies - explained)
    if is_clear.any():
        is_clear &= gains > _LEAST_GAIN * np.sum([_white_gains(sensing) for sensing in stretches], axis=0)
    return np.where(is_clear, offsets, 0)


def without_offset(passage: Problem) -> tuple[Problem, np.ndarray]:
    """The problem without any offset that is most of its passage, and that offset, shaped (channels, 1)."""
    sensing = passage.sensing
    offsets = estimate_offset([sensing.taking(passage.focus)], _LEAST_SHARE_IN_PASSAGE)[:, None]
    if not offsets.any():
        return passage, offsets
    centred = Problem(sensing.with_measurements(sensing.y - offsets * sensing.unit_response), passage.noise_is_stated)
    centred.focus = passage.focus
    return centred, offsets
