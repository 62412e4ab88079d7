"""Constants that would spoil a sparse model, which a method may take out of the measurements.

An offset under the sound can be far louder than the sound. It starts and stops with the recording, so its measurements
hold two steps that no sparse model fits. They are known exactly, though, and the offset is added back to the result.

Uncalibrated branches add constants of their own, and so does a quantizer's error on a large offset. Those repeat in
every interval, so a sparse method would take them for a comb of steady tones. A tone on a harmonic of the interval rate
repeats too. So the measurements' means are taken for such constants only if they are about as large as the noise, and
equally large along all singular vectors of the matrix.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.recovery.problem.inverse import InverseProblem
from rdcs.recovery.problem.sensing import Sensing

_LEAST_SHARE = 0.003  # of the rest of the measurements' energy; a smaller offset is left to the method
_LEAST_SHARE_IN_PASSAGE = 1.0  # where a slow wave could pass for a small offset
_LEAST_GAIN = 0.1  # of the matrix for a constant, beside its gain for white noise
_MEDIAN_SQUARE = 0.455  # of a standard normal value
_LEAST_OVER_CHANCE = 2  # the constants' variance, over that which the sound gives a mean
_MOST_OVER_NOISE = 4  # the same over the noise's, whose estimate takes a part of them for sound
_MOST_UNEVEN = 2  # the mean square of the means, over what it would be for white constants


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


def without_offset(passage: InverseProblem) -> tuple[InverseProblem, np.ndarray]:
    """The problem without any offset that is most of its passage, and that offset, shaped (channels, 1)."""
    sensing = passage.sensing
    offsets = estimate_offset([sensing.taking(passage.focus)], _LEAST_SHARE_IN_PASSAGE)[:, None]
    if not offsets.any():
        return passage, offsets
    return replace(passage, sensing=sensing.with_measurements(sensing.y - offsets * sensing.unit_response)), offsets


def _constants(y: np.ndarray, noise: float) -> np.ndarray:
    """A Wiener estimate of the constants in (intervals, M) values, or zeros. Quiet intervals count the most."""
    weights = 1 / np.vecdot(y, y)[:, None]
    terms = y * weights / weights.sum()
    means, chance = terms.sum(axis=0), np.sum(terms**2, axis=0)
    variance = np.median(means**2) / _MEDIAN_SQUARE - np.median(chance)
    is_sized = _LEAST_OVER_CHANCE * np.median(chance) < variance < _MOST_OVER_NOISE * noise
    if not is_sized or np.mean(means**2 / (variance + chance)) > _MOST_UNEVEN:
        return np.zeros_like(means)
    return means * variance / (variance + chance)


def branch_constants(stretches: Sequence[Sensing], noise: np.ndarray) -> np.ndarray:
    """The (channels, M) constants, from some stretches and the variance of each channel's noise."""
    constants = np.zeros(stretches[0].y.shape[1:], np.float32)
    if not stretches[0].device.periodic:
        return constants
    y = np.concatenate([sensing.y for sensing in stretches]).astype(float)
    is_whole = np.concatenate([sensing.whole for sensing in stretches]) & y.any(axis=2)
    for channel, rows in enumerate(stretches[0].rows):
        if is_whole[:, channel].any():
            sizes = np.sqrt(rows.gains)  # with these, whitening is a rotation onto the singular vectors
            rotated = rows.whiten(y[is_whole[:, channel], channel]) * sizes
            constants[channel] = rows.whiten_adjoint(_constants(rotated, noise[channel]) * sizes)
    return constants
