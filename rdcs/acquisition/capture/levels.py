"""Readings that lie on a few levels, and so come from a coarse quantizer whose error is no part of the sound."""

from dataclasses import replace

import numpy as np

from rdcs.model.measurements import Measurements
from rdcs.settings.capture import Capture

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
