"""Stationary hiss: its spectrum, its linear estimate, and the background that `--background` makes up from it.

Hiss is not sparse, so a Wiener filter for its spectrum does as well as any method, at a small share of the cost.

A sparse estimate has silence between its events. The quieter half of a piece shows the stationary spectrum of the true
sound, by `estimate_spectrum`, and that of the estimate. Seeded Gaussian noise makes up the difference. It
resembles the true background and does not match it, so it lowers the SNR.
"""

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.algorithms.wiener import DEFAULT_SLACK, Stop, solve_stationary
from rdcs.recovery.operators.covariance import falling
from rdcs.recovery.operators.grid import Grid
from rdcs.recovery.operators.stft import Stft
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


_BLOCK_CHIPS = 4096
_MOST_CHIPS = 1 << 16  # from which the spectrum is estimated
_WINDOW = 256
_ROUNDS = 8
_SMOOTHED_BINS = 3
_MOST_POWER = 4.0  # over that of white noise with the same measurements; under much noise, the fit may run away
_QUIET_RANGE = 4.0  # a block whose power is further below that of the quiet half gets less noise
_INTERVAL_RANGE = 30.0  # the same for one interval, such as one in which only a filter rings


def _noise(problem: InverseProblem, estimate: np.ndarray) -> np.ndarray:
    """The (n,) noise that one channel's estimate lacks."""
    from scipy.ndimage import uniform_filter1d  # which few recoveries need

    sensing, header = problem.sensing, problem.header
    size = -(-_BLOCK_CHIPS // header.interval)
    owners = np.arange(len(sensing.y)) // size
    rows = np.bincount(owners, problem.shares[0].sum(axis=1))
    powers = np.bincount(owners, np.vecdot(problem.y[0], problem.y[0])) / np.maximum(rows, 1)
    if not powers.any():
        return np.zeros_like(estimate)
    quiet = np.flatnonzero((powers > 0) & (powers <= np.median(powers[powers > 0])))
    chosen = quiet[:: -(-len(quiet) * size * header.interval // _MOST_CHIPS)]
    intervals = np.flatnonzero(np.isin(owners, chosen))
    background = InverseProblem(sensing.taking(intervals), problem.noise_is_stated)
    grid = background.grid(_WINDOW)
    shown = estimate_spectrum(background, grid, _ROUNDS)
    shown *= min(1, _MOST_POWER / header.ratio / shown.mean()) * background.scales.item() ** 2
    recovered = np.pad(problem.kernel.inside(estimate)[intervals].ravel(), MARGIN)
    present = 2 * np.mean(np.abs(grid.stft.analyze(recovered[None] / problem.scales)) ** 2, axis=(0, 1))
    lacking = np.maximum(uniform_filter1d(shown / problem.scales.item() ** 2 - present, _SMOOTHED_BINS), 0)

    stft = Stft(_WINDOW, sensing.n)
    stream = Stream(header.seed, Purpose.BACKGROUND, sensing.channels[0], skip=sensing.first * header.interval)
    noise = stft.synthesize(stft.analyze(stream.normal(1, sensing.n)) * np.sqrt(lacking, dtype=np.float32))[0]
    gains = np.sqrt(np.minimum(_QUIET_RANGE * powers / powers[quiet].mean(), 1))[owners]
    own = np.vecdot(problem.y[0], problem.y[0]) / np.maximum(problem.shares[0].sum(axis=1), 1)
    gains = np.minimum(gains, np.sqrt(_INTERVAL_RANGE * own / powers[quiet].mean()))
    gains[sensing.silent[:, 0]] = 0
    return noise * np.pad(gains.repeat(header.interval), MARGIN, "edge") * problem.scales.item()


def with_background(problem: InverseProblem, samples: np.ndarray) -> np.ndarray:
    """The (channels, n) samples of a piece with the noise that they lack."""
    return samples + [_noise(problem.part([index]), channel) for index, channel in enumerate(samples)]
