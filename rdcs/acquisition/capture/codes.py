"""From what a converter wrote to measurements: lost readings, two's complement, a zero, a scale, and coarse levels."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError
from rdcs.model.measurements import Measurements, Readings
from rdcs.model.numbers import real_numbers
from rdcs.settings.capture import Capture


def _signed(codes: np.ndarray, bits: int) -> np.ndarray:
    """Codes of two's complement, written with their sign or without, as the numbers that they stand for."""
    half = 2.0 ** (bits - 1)
    odd = (codes % 1 > 0) | (codes < -half) | (codes >= (half if (codes < 0).any() else 2 * half))
    if odd.any():
        raise RdcsError(f"{codes[odd][0]:.12g} is no code of {bits} bits; correct --signed-bits or --radix")
    return (codes + half) % (2 * half) - half


def codes_of(y: ArrayLike, capture: Capture) -> np.ndarray:
    """The readings as floats with their sign, and with NaN for each that was lost."""
    given = real_numbers(y, "y", capture.nan_allowed)
    codes = given.astype(float)
    if isinstance(capture.missing, int | float):
        codes[given == capture.missing] = np.nan
    return _signed(codes, capture.signed_bits) if capture.signed_bits else codes


def scaled_values(codes: np.ndarray, capture: Capture) -> np.ndarray:
    with np.errstate(over="ignore"):
        values = real_numbers((codes - (capture.zero or 0)) * capture.scale, "y times its scale", nan_allowed=True)
    top = capture.limit or 0
    code = abs(capture.scale)
    if top > 4 * code and not (codes % 1 > 0).any():  # two's complement stops one code short at its upper end
        is_highest = codes == np.fmax.reduce(codes, axis=None)
        is_top = is_highest & np.isclose(np.abs(values), top - code, 0, code / 100)
        values = np.where(is_top, np.sign(values) * top, values)
    return values


def loss_warnings(lost: int, count: int, capture: Capture) -> list[str]:
    """A warning if --missing marks none of so many readings. It may not mark all."""
    if lost == count:
        raise RdcsError(f"--missing {capture.missing} marks every value, so nothing is known; correct it")
    if capture.missing is None or lost:
        return []
    return [f"no value is {capture.missing}, so nothing counts as missing; check --missing"]


def counting_lost(made: Measurements) -> Measurements:
    """The measurements, with the number of their NaN in the header."""
    return replace(made, header=replace(made.header, lost=int(np.count_nonzero(np.isnan(made.y))) or None))


def zero_filled(made: Measurements) -> Measurements:
    return replace(made, readings=Readings(np.nan_to_num(made.y))) if made.header.lost else made


_MOST_LEVELS = 32
_FIRST_READINGS = 4096  # which mostly show enough levels to spare the sorting of all
_LEAST_READINGS = 8  # for each level
_SIGNS_NOISE = 0.756  # of the signs of Gaussian readings, over the part of them that is linear in the sound


def _few_levels(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The levels and their counts, of the readings as they are or with each interval scaled to its own peak."""
    rows = codes.reshape(-1, codes.shape[-1])
    peaks = np.abs(rows).max(axis=1, keepdims=True)
    for scaled, readings in ((codes, codes.size), (rows / np.where(peaks > 0, peaks, np.nan), rows.shape[1])):
        known = scaled[~np.isnan(scaled)]
        known = known / (np.abs(known).max(initial=0) + 1e-300)
        if len(np.unique(known[:_FIRST_READINGS].round(5))) > _MOST_LEVELS:
            continue
        levels, counts = np.unique(known.round(5), return_counts=True)
        if 1 < len(levels) <= min(_MOST_LEVELS, readings / _LEAST_READINGS):
            return levels, counts
    return None


def with_levels(made: Measurements, codes: np.ndarray, capture: Capture) -> tuple[Measurements, list[str]]:
    """The measurements with the noise that their levels imply, unless the user has stated it, and a warning."""
    if capture.noise is not None or (histogram := _few_levels(codes)) is None:
        return made, []
    levels, counts = histogram
    if len(levels) == 2:
        noise = _SIGNS_NOISE
    else:
        # Sheppard's rule gives the error within the cells. The two outer ones add about a fifth to its deviation.
        deviation = np.sqrt(np.cov(levels, fweights=counts))
        noise = min(1.2 * np.median(np.diff(levels)) / np.sqrt(12) / deviation, _SIGNS_NOISE)
    noise = float(f"{noise:.2g}")
    warning = (
        f"the readings lie on only {len(levels)} levels, so they are taken as quantized, with --noise {noise:g}; "
        "if they are exact, give --noise 0"
    )
    return replace(made, header=replace(made.header, noise=noise, noise_stated=None)), [warning]
