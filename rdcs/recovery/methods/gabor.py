"""Basis pursuit over a tight Gabor frame, by Douglas-Rachford splitting (Combettes and Pesquet, 2007).

With T the short-time Fourier transform of a whole piece, and c its (1, frames, bins) complex coefficients, it solves

    minimize ||c||_1  subject to  ||y_k - A_k T' c||_2 <= bound_k  for each interval k.

T' T is the identity and the rows are made orthonormal, so the projection onto the constraint costs one pair of
transforms. This is the synthesis model that Mokrý and Rajmic (2020) study for audio inpainting.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from rdcs.recovery.algorithms.douglas_rachford import DouglasRachford
from rdcs.recovery.operators.stft import Stft
from rdcs.recovery.problem.inverse import Advance, InverseProblem, Result
from rdcs.recovery.short_time import piecewise
from rdcs.recovery.short_time.validation import Validation
from rdcs.settings.options import Recovery

DEFAULT_MAX_ITER = 50
_TRIAL_ITERATIONS = 20
_RELAXATION = 1.5
_MEMORY = 0.8
_BEYOND = 0.5  # of what an estimate without a clipped measurement falls short of it
_THRESHOLDS = (8.0, 0.01)  # the first and the last, relative to the root mean square of the first coefficients


def _samples(problem: InverseProblem, window: int, iterations: int) -> np.ndarray:
    stft = Stft(window, problem.sensing.n)
    excess = problem.excess(problem.sensing.bounds)
    start = stft.analyze(problem.adjoint(problem.y * problem.used))
    size = np.sqrt(np.mean(np.abs(start) ** 2)) + 1e-9
    first, *thresholds = (np.geomspace(*_THRESHOLDS, iterations + 1) * size).tolist()
    splitting = DouglasRachford(start, first, _RELAXATION, _MEMORY)
    for threshold in thresholds:
        splitting.project(lambda coefficients: stft.analyze(excess(stft.synthesize(coefficients))))
        splitting.shrink(threshold)
    return stft.synthesize(splitting.mean())


def _estimate(settings: Recovery, problem: InverseProblem, advance: Advance) -> tuple[np.ndarray, int]:
    window = settings.window or Validation(problem).window(partial(_samples, iterations=_TRIAL_ITERATIONS))
    iterations = settings.max_iter or DEFAULT_MAX_ITER
    if problem.sides.any():  # an l1 norm is least with the clipped values just at full scale, where they seldom lie
        unaware = _samples(replace(problem, unknown=problem.sides != 0), window, iterations)
        shortfalls = np.where(problem.sides, problem.residuals(unaware), 0)
        problem = replace(problem, values=problem.measurements + _BEYOND * shortfalls)
    return _samples(problem, window, iterations), iterations


def recover(problem: InverseProblem, settings: Recovery, advance: Advance) -> Result:
    return piecewise.recover(problem, partial(_estimate, settings), advance, settings.window)
