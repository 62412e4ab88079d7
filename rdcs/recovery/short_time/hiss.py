"""Stationary hiss: its spectrum, and its linear estimate.

Hiss is not sparse, so a Wiener filter for its spectrum does as well as any method, at a small share of the cost.
"""

import numpy as np

from rdcs.recovery.algorithms.wiener import DEFAULT_SLACK, Stop, solve_stationary
from rdcs.recovery.operators.covariance import falling
from rdcs.recovery.operators.grid import Grid
from rdcs.recovery.problem.inverse import InverseProblem

WINDOW = 512
_SPECTRUM_FLOOR = 1e-6  # of the mean
_DAMPING = 0.01  # in frames' worth of explained variance; keeps a bin that is hardly measured at its last value
_SPECTRUM_CHIPS = 1 << 15
_MOST_EXPLAINED = 0.97  # of the power


def estimate_spectrum(problem: InverseProblem, grid: Grid, rounds: int = 6) -> np.ndarray:
    """The long-term spectrum of the scaled samples: the maximum-likelihood fit of a stationary Gaussian model.

    By the fixed-point update of MacKay (1992), each bin's variance becomes the power of its Wiener estimate over the
    share of its variance that the measurements explain. Of two aliases that no row tells apart, either may get it.
    """
    spectrum = falling(grid.stft.bins, 1)
    start = None
    for _ in range(rounds):
        posterior = solve_stationary(problem, grid, spectrum, Stop(0, 3), DEFAULT_SLACK, start)
        start = grid.stft.analyze(posterior.samples)
        power = 2 * np.mean(np.abs(posterior.coefficients) ** 2, axis=(0, 1))  # half of the energy is in each frame
        explained = posterior.explained.mean(axis=0)
        damping = _DAMPING * explained.mean() + 1e-30
        spectrum = (power + damping * np.minimum(spectrum, np.median(spectrum))) / (explained + damping)
        smoothed = np.convolve(np.pad(spectrum, 1, "edge"), [0.1, 0.8, 0.1], "valid")
        spectrum = smoothed + _SPECTRUM_FLOOR * spectrum.mean() + 1e-20
    return spectrum


def estimate(problem: InverseProblem) -> tuple[np.ndarray, int] | None:
    """The scaled Wiener estimate and its steps, or None if the measurements explain too much of it for hiss."""
    count = max(2, _SPECTRUM_CHIPS // problem.header.interval)
    opening = problem.part(list(range(len(problem.y))), problem.focus[:count])
    spectrum = estimate_spectrum(opening, opening.grid(WINDOW))
    posterior = solve_stationary(problem, problem.grid(WINDOW), spectrum, Stop(0.05, 10), DEFAULT_SLACK)
    if posterior.explained.mean(axis=0) @ spectrum > _MOST_EXPLAINED * spectrum.sum():
        return None
    return posterior.samples, posterior.steps
