"""The long-term spectrum of a sound, from its measurements alone.

It is the maximum-likelihood fit of a stationary Gaussian model, by the fixed-point update of MacKay (1992): each bin's
variance becomes the power of its Wiener estimate over the share of its variance that the measurements explain. Where
the rows cannot tell a frequency from its alias, either may get the power.
"""

import numpy as np

from rdcs.recovery.by_piece.grid import Grid
from rdcs.recovery.by_piece.posterior import Stop, solve
from rdcs.recovery.by_piece.stationary import falling, stationary
from rdcs.recovery.by_piece.system import System

WINDOW = 256
_ROUNDS = 5
_STOP = Stop(0, 3)
_FLOOR = 1e-6  # of the mean
_DAMPING = 0.01  # in frames' worth of explained variance; keeps a bin that is hardly measured at its last value


def estimate_spectrum(system: System) -> np.ndarray:
    """On WINDOW / 2 + 1 bins, for the system's scaled samples."""
    grid = Grid(system, WINDOW)
    spectrum = falling(grid.stft.bins, 1)
    start = None
    for _ in range(_ROUNDS):
        posterior = solve(system, grid, stationary(spectrum, len(system.y), grid), _STOP, start)
        start = grid.stft.analyze(posterior.samples)
        power = 2 * np.mean(np.abs(posterior.coefficients) ** 2, axis=(0, 1))  # half of the energy is in each frame
        explained = posterior.explained.mean(axis=0)
        damping = _DAMPING * explained.mean() + 1e-30
        spectrum = (power + damping * np.minimum(spectrum, np.median(spectrum))) / (explained + damping)
        spectrum = np.convolve(np.pad(spectrum, 1, "edge"), [0.1, 0.8, 0.1], "valid") + _FLOOR * spectrum.mean() + 1e-20
    return spectrum
