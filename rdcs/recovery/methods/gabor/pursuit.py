"""Basis pursuit over a tight Gabor frame, by Douglas-Rachford splitting (Combettes and Pesquet, 2007).

With T the short-time Fourier transform of a whole piece, and c its (1, frames, bins) complex coefficients, it solves

    minimize ||c||_1  subject to  ||y_k - A_k T' c||_2 <= bound_k  for each interval k.

T' T is the identity and the rows are made orthonormal, so the projection onto the constraint costs one pair of
transforms. This is the synthesis model that Mokrý and Rajmic (2020) study for audio inpainting.
"""

from collections.abc import Callable

import numpy as np

from rdcs.recovery.by_piece.clipping import Clipping
from rdcs.recovery.by_piece.pieces import usual_window
from rdcs.recovery.by_piece.stft import Stft
from rdcs.recovery.by_piece.system import System
from rdcs.recovery.rows.ball import excess
from rdcs.settings.options import Recovery

DEFAULT_MAX_ITER = 50
_RELAXATION = 1.5
_MEMORY = 0.8  # of the running mean of the iterates, which is the answer
_THRESHOLDS = (8.0, 0.01)  # the first and the last, relative to the root mean square of the first coefficients
_REVISE_EVERY = 5


def _beyond_bounds(system: System, misfit: np.ndarray) -> np.ndarray:
    """The part of the whitened residual that the bounds do not allow."""
    radii = system.piece.bounds[:, 0] / system.scales.item()
    if not radii.any():
        return misfit
    beyond = excess(misfit[0].astype(float), system.rows[0].gains, radii + 1e-12, np.zeros(len(radii)), 0.03)
    return beyond[None].astype(np.float32)


def estimate(settings: Recovery, system: System, advance: Callable[[float], object]) -> tuple[np.ndarray, int]:
    stft = Stft(settings.window or usual_window(system.header.rate), system.piece.n)
    iterations = settings.max_iter or DEFAULT_MAX_ITER
    clipping = Clipping(system)
    coefficients = stft.analyze(system.adjoint(clipping.system.y))
    thresholds = np.geomspace(*_THRESHOLDS, iterations + 1) * np.sqrt(np.mean(np.abs(coefficients) ** 2))
    total = np.zeros((1, system.piece.n), np.float32)
    weight = 0.0
    threshold = thresholds[0]
    for iteration in range(1, iterations + 1):
        present = clipping.system
        samples = stft.synthesize(coefficients)
        dual = _beyond_bounds(present, present.y - present.apply(samples))
        change = present.adjoint(dual)
        samples += change
        total = _MEMORY * total + samples
        weight = _MEMORY * weight + 1
        pull = stft.analyze(change)
        coefficients += pull  # now they meet the constraint
        threshold, previous = thresholds[iteration], threshold
        pull *= np.float32(threshold / previous)  # it is the dual variable times the threshold
        reflected = coefficients + pull
        reflected *= np.maximum(1 - np.float32(threshold) / (np.abs(reflected) + 1e-30), 0)
        coefficients += _RELAXATION * (reflected - coefficients) - pull
        if not iteration % _REVISE_EVERY:
            clipping.revise(total / weight, dual)
        advance(1 / iterations)
    return total / weight, iterations
