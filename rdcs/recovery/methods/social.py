"""Social sparsity: persistent empirical Wiener shrinkage (Siedenburg, Kowalski and Dörfler, 2014).

With T a tight Gabor frame and P the projection onto the measurements, it repeats, with momentum,

    c = T P(x);      x = T' (c × max(1 - threshold² / power, 0)),

where `power` is the mean of |c|² over the frames around each bin. The threshold falls by 80 dB, or to the noise.
Nothing in it is learned. Záviška and others (2021) rank it among the best methods for declipping.
"""

from functools import partial

import numpy as np

from rdcs.recovery.algorithms.thresholding import OVERLAP, Pooling, Schedule, social
from rdcs.recovery.operators.stft import Stft
from rdcs.recovery.problem.inverse import Advance, InverseProblem, Result
from rdcs.recovery.short_time import piecewise
from rdcs.recovery.short_time.validation import Validation
from rdcs.settings.options import Recovery

DEFAULT_MAX_ITER = 150
_DEPTH = 5e-5  # the last threshold, relative to the largest coefficient
_STABLE_GAIN = 1.3  # a gradient step with the momentum m diverges from a gain of (2 + 2 m) / (1 + 2 m)
_TRIAL_ITERATIONS = 40
_TRIAL_DEPTH = 0.02
_NOISE_FACTOR = 4.0  # the last threshold over the deviation of the noise in a bin


def social_samples(
    problem: InverseProblem, window: int, iterations: int = DEFAULT_MAX_ITER, depth: float = _DEPTH, slope: float = 0
) -> np.ndarray:
    """The (channels, n) scaled samples. A `slope` favours low frequencies, and so the lower of two aliases."""
    excess = problem.excess(np.zeros_like(problem.sensing.bounds))  # the last threshold allows for the noise
    noise = float(np.sqrt(np.median(problem.noise) * problem.shares.mean() * problem.header.ratio / OVERLAP))
    stft = Stft(window, problem.sensing.n, OVERLAP)
    start = np.zeros((len(problem.y), problem.sensing.n), np.float32)
    schedule = Schedule(iterations, last=depth, floor=_NOISE_FACTOR * noise)
    step = _STABLE_GAIN / max(problem.gain, _STABLE_GAIN)
    return social(stft, lambda x: x - step * excess(x), start, schedule, Pooling(slope=slope))


def _trial(problem: InverseProblem, window: int) -> np.ndarray:
    return social_samples(problem, window, _TRIAL_ITERATIONS, _TRIAL_DEPTH)


def _estimate(settings: Recovery, problem: InverseProblem, advance: Advance) -> tuple[np.ndarray, int]:
    window = settings.window or Validation(problem).window(_trial)
    iterations = settings.max_iter or DEFAULT_MAX_ITER
    return social_samples(problem, window, iterations), iterations


def recover(problem: InverseProblem, settings: Recovery, advance: Advance) -> Result:
    return piecewise.recover(problem, partial(_estimate, settings), advance, settings.window)
