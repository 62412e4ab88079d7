"""The usual rival for gaps: autoregressive interpolation (Janssen, Veldhuis and Vries, 1986), one gap at a time."""

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.signal import fftconvolve

_ORDER = 2048
_CONTEXT = 4096  # samples on each side of a gap
_ROUNDS = 5


def _burg(samples: np.ndarray, order: int) -> np.ndarray:
    """The taps of the prediction-error filter, by Burg's recursion."""
    taps = np.ones(1)
    forward = backward = samples
    for _ in range(order):
        forward, backward = forward[1:], backward[:-1]
        reflection = -2 * (forward @ backward) / (forward @ forward + backward @ backward + 1e-300)
        forward, backward = forward + reflection * backward, backward + reflection * forward
        taps = np.append(taps, 0)
        taps = taps + reflection * taps[::-1]
    return taps


def janssen(sound: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The samples from `start` to `stop`, by fitting the model and minimizing its prediction error in turns."""
    around = sound[start - _CONTEXT : stop + _CONTEXT].copy()
    gap = slice(_CONTEXT, -_CONTEXT)
    around[gap] = 0
    for _ in range(_ROUNDS):
        taps = _burg(around, _ORDER)
        correlation = fftconvolve(taps, taps[::-1])
        column = np.pad(correlation[_ORDER:], (0, stop - start))[: stop - start]
        around[gap] -= solve_toeplitz(column, fftconvolve(around, correlation, "same")[gap])
    return around[gap]
