"""Stationary hiss: where a passage holds nothing else, its spectrum, and its linear estimate.

Hiss is not sparse, so a Wiener filter for its spectrum does as well as any method, at a small share of the cost.
"""

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening, median_filter

from rdcs.recovery.algorithms.wiener import Stop, solve
from rdcs.recovery.operators.covariance import falling, stationary
from rdcs.recovery.operators.grid import Grid
from rdcs.recovery.operators.stft import Stft, usual_window
from rdcs.recovery.problem import Problem

_DETECTOR_WINDOWS = (2, 16)  # in a usual one
_FEWEST_FRAMES = 24  # from which a bin's median is known well enough
_PEAK = 12.0  # the mean over a few cells, over their median, that hiss exceeds once in some ten million cells
_LEVEL_RANGE = 3.0  # of a block's power around the passage's, either way
_MARGIN_SECONDS = 0.12  # around an event, for the echo of a call and for its fainter neighbours
_SHORTEST_SECONDS = 0.2
_SPECTRUM_ROUNDS = 5
_SPECTRUM_FLOOR = 1e-6  # of the mean
_DAMPING = 0.01  # in frames' worth of explained variance; keeps a bin that is hardly measured at its last value
_SPECTRUM_CHIPS = 1 << 15
_WINDOW = 512
_STOP = Stop(0.05, 10)
_LINE = 2.0  # times the median of the bins around it
_LINE_BINS = 17
_MOST_IN_LINES = 0.05  # of the power
_MOST_EXPLAINED = 0.97  # of the power; a steady sound that is so compressible is no hiss


def _has_events(samples: np.ndarray, window: int, block: int, blocks: int) -> np.ndarray:
    """Whether each block of a back-projection has a peak, or a level, that stationary noise would not have."""
    stft = Stft(window, len(samples))
    spectra = stft.analyze(samples[None])[0, 1:-2, 1:-1]  # the frames that lie wholly inside, and the complex bins
    if len(spectra) < _FEWEST_FRAMES:
        return np.ones(blocks, bool)
    power = spectra.real**2 + spectra.imag**2 + 1e-30
    power /= np.median(power[:: max(1, len(power) // 128)], axis=0)
    levels = power.mean(axis=1)
    power /= np.log(2) * np.maximum(levels, np.median(levels))[:, None]  # loud sound folds over the band as noise
    pairs = power[:, 1:] + power[:, :-1]
    peaks = (pairs[1:] + pairs[:-1]).max(axis=1) / 4
    owners = np.minimum(np.arange(1, len(levels) + 1) * stft.hop // block, blocks - 1)
    frames = np.bincount(owners, minlength=blocks)
    by_block = np.bincount(owners, levels, blocks) / np.maximum(frames, 1) / np.median(levels)
    is_uneven = (frames > 0) & ((by_block > _LEVEL_RANGE) | (by_block < 1 / _LEVEL_RANGE))
    return is_uneven | (np.bincount(owners[1:], peaks > _PEAK, blocks) > 0)


def _has_lines(samples: np.ndarray, window: int, ratio: float) -> bool:
    """Whether a back-projection has steady partials. It keeps about the share `ratio` of its energy in them."""
    spectrum = np.mean(np.abs(Stft(window, len(samples)).analyze(samples[None])[0]) ** 2, axis=0)
    above = np.maximum(spectrum - _LINE * median_filter(spectrum, _LINE_BINS, mode="nearest"), 0)
    return bool(above.sum() > _MOST_IN_LINES * ratio * spectrum.sum())


def hiss_blocks(back_projection: np.ndarray, block: int, rate: float, ratio: float) -> np.ndarray:
    """Which blocks of so many chips, in the (channels, chips) Q'y of a passage, lie in a long stretch of hiss alone."""
    blocks = -(-back_projection.shape[1] // block)
    events = np.zeros(blocks, bool)
    for channel in back_projection:
        if _has_lines(channel, usual_window(rate), ratio):
            return np.zeros(blocks, bool)
        for share in _DETECTOR_WINDOWS:
            events |= _has_events(channel, max(usual_window(rate) // share, 16), block, blocks)
    margin, shortest = (max(1, round(seconds * rate / block)) for seconds in (_MARGIN_SECONDS, _SHORTEST_SECONDS))
    return binary_opening(~binary_dilation(events, iterations=margin), np.ones(shortest))


def estimate_spectrum(problem: Problem, grid: Grid, rounds: int = _SPECTRUM_ROUNDS) -> np.ndarray:
    """The long-term spectrum of the scaled samples: the maximum-likelihood fit of a stationary Gaussian model.

    By the fixed-point update of MacKay (1992), each bin's variance becomes the power of its Wiener estimate over the
    share of its variance that the measurements explain. Of two aliases that no row tells apart, either may get it.
    """
    spectrum = falling(grid.stft.bins, 1)
    start = None
    for _ in range(rounds):
        posterior = solve(problem, grid, stationary(spectrum, len(problem.y), grid.stft.frames), Stop(0, 3), start)
        start = grid.stft.analyze(posterior.samples)
        power = 2 * np.mean(np.abs(posterior.coefficients) ** 2, axis=(0, 1))  # half of the energy is in each frame
        explained = posterior.explained.mean(axis=0)
        damping = _DAMPING * explained.mean() + 1e-30
        spectrum = (power + damping * np.minimum(spectrum, np.median(spectrum))) / (explained + damping)
        smoothed = np.convolve(np.pad(spectrum, 1, "edge"), [0.1, 0.8, 0.1], "valid")
        spectrum = smoothed + _SPECTRUM_FLOOR * spectrum.mean() + 1e-20
    return spectrum


def estimate(problem: Problem) -> tuple[np.ndarray, int] | None:
    """The scaled Wiener estimate and its steps, or None if the sound is too compressible to be hiss."""
    count = max(2, _SPECTRUM_CHIPS // problem.header.interval)
    opening = problem.part(list(range(len(problem.y))), problem.focus[:count])
    spectrum = estimate_spectrum(opening, opening.grid(_WINDOW))
    grid = problem.grid(_WINDOW)
    posterior = solve(problem, grid, stationary(spectrum, len(problem.y), grid.stft.frames), _STOP)
    if posterior.explained.mean(axis=0) @ spectrum > _MOST_EXPLAINED * spectrum.sum():
        return None
    return posterior.samples, posterior.steps
