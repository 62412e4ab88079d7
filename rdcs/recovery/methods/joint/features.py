"""What the network is told about each bin. A new feature is a line in one of the three tables, and then a new fit."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from rdcs.recovery.methods.joint import constants as c
from rdcs.recovery.methods.joint.neighbourhood import Neighbourhood, in_bands
from rdcs.recovery.operators.covariance import CORNER, level, polarity
from rdcs.recovery.operators.grid import Grid
from rdcs.recovery.problem.inverse import InverseProblem


def _log(n: Neighbourhood, ratio: np.ndarray) -> np.ndarray:
    return n.operations.log(ratio + c.RATIO_FLOOR)


def _relative(n: Neighbourhood, power: np.ndarray) -> np.ndarray:
    return _log(n, power * n.scale)


def _harmony(n: Neighbourhood) -> np.ndarray:
    """It is above 0 where a frequency is the sum of those of two peaks, as a harmonic is."""
    peaks = np.log1p(level(n.frame) / level(n.band)) ** 2
    bins = peaks.shape[1]
    lags = scipy.fft.rfft(peaks, 2 * (bins - 1))
    sums = np.maximum(scipy.fft.irfft(lags * lags)[:, :bins], 0) + c.RATIO_FLOOR
    return (sums / in_bands(sums, c.BAND_BINS) - 1) / c.FEATURE_SCALE


def _steadiness(n: Neighbourhood) -> np.ndarray:
    """The cosine of the change in each bin's phase advance: 1 for a steady tone, and anything for noise."""
    advance = n.spectra[:, 1:] * n.spectra[:, :-1].conj()
    change = (advance[:, 1:] * advance[:, :-1].conj()).sum(axis=0)
    cosine = np.zeros(n.spectra.shape[1:], np.float32)
    cosine[1:-1] = change.real / (np.abs(change) + c.POWER_FLOOR**2)
    return cosine / c.FEATURE_SCALE


def _coherence(n: Neighbourhood) -> np.ndarray:
    """It is far below 0 where two channels are one sound."""
    return _log(n, np.abs(1 - polarity(n.near)[1])) if len(n.spectra) > 1 else np.zeros_like(n.scale)


# The fit differentiates these.
SMOOTH: dict[str, Callable[[Neighbourhood], np.ndarray]] = {
    "analysis": lambda n: _relative(n, n.analysis),
    "synthesis": lambda n: _relative(n, n.synthesis),
    "beside": lambda n: _relative(n, n.operations.beside(n.total, 0)),
    "frame": lambda n: _relative(n, level(n.frame)),
    "adjacent": lambda n: _relative(n, level(n.adjacent)),
    "lasting": lambda n: _relative(n, level(n.lasting)),
    "band": lambda n: _relative(n, level(n.band)),
    "band_beside": lambda n: _relative(n, n.operations.beside(level(n.band), 0)),
    "broad": lambda n: _relative(n, n.operations.in_bands(n.total, c.BROAD_BINS)),
    "aliases": lambda n: _relative(n, n.grid.among_aliases(n.total)),
    "long_term": lambda n: _relative(n, n.total.mean(0)),
    "explained": lambda n: _log(n, n.posterior.explained),
    "band_explained": lambda n: _log(n, n.operations.in_bands(n.posterior.explained, c.BAND_BINS)),
    "last_level": lambda n: n.operations.log(n.posterior.variance) - c.LEVEL_EXPONENT * n.log_level,
    "level": lambda n: n.log_level / 2,
    "noise": lambda n: n.operations.log(1 + n.noise * n.scale),
}

# The gradients of these are rough, and the fit does as well without.
ROUGH: dict[str, Callable[[Neighbourhood], np.ndarray]] = {
    "harmony": _harmony,
    "steadiness": _steadiness,
    "coherence": _coherence,
}


def _frequency(grid: Grid) -> np.ndarray:
    return np.linspace(0, 1, grid.stft.bins)


def _periods(problem: InverseProblem, grid: Grid) -> float:
    """How often the chips repeat within one window."""
    return max(1, grid.stft.hop / problem.header.interval) if grid.periodic else 1


# These do not change in time, and none is in hertz or seconds.
STEADY: dict[str, Callable[[InverseProblem, Grid], np.ndarray | float]] = {
    "stereo": lambda problem, grid: len(problem.y) - 1,
    "log_frequency": lambda problem, grid: np.log((_frequency(grid) + CORNER) * 4),
    "frequency": lambda problem, grid: 2 * _frequency(grid) - 1,
    "band_coverage": lambda problem, grid: np.log(in_bands(grid.coverage, c.BAND_BINS) + CORNER) / 2,
    "coverage": lambda problem, grid: c.FEATURE_SCALE * np.log(grid.coverage + 10 * c.RATIO_FLOOR),
    "ratio": lambda problem, grid: np.log(2 * grid.coverage.mean() + CORNER) / 2,
    "periods": lambda problem, grid: c.FEATURE_SCALE * np.log(_periods(problem, grid)),
    "window": lambda problem, grid: np.log(np.clip(grid.stft.size, 128, 4096) / 2048) / 2,
}

FEATURES = (*SMOOTH, *ROUGH, *STEADY)


def changing_features(around: Neighbourhood) -> np.ndarray:
    """(features, frames, bins). The network multiplies them by FEATURE_SCALE."""
    features = np.empty((len(SMOOTH) + len(ROUGH), *around.scale.shape), np.float32)
    for row, feature in zip(features, (*SMOOTH.values(), *ROUGH.values()), strict=True):
        row[...] = feature(around)
    return features


def steady_features(problem: InverseProblem, grid: Grid) -> np.ndarray:
    """The features that are the same in every frame, shaped (features, bins)."""
    return np.stack(np.broadcast_arrays(*(feature(problem, grid) for feature in STEADY.values()))).astype(np.float32)
