"""The choice of a short-time method's window and first spectrum, by cross-validation on a short stretch.

Some rows are held out, and a short recovery from the others is scored by how well it predicts them. Each choice starts
from what suits most music, and leaves that only for something clearly better.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.recovery.algorithms.wiener import Posterior, Stop, solve_stationary
from rdcs.recovery.operators.covariance import falling
from rdcs.recovery.operators.grid import Grid
from rdcs.recovery.operators.stft import peakiness_db, usual_window
from rdcs.recovery.problem.inverse import InverseProblem
from rdcs.settings import limits

# The first spectrum falls as 1 / frequency^slope. The flatter one still falls, so that of two aliases which no row can
# tell apart, the lower one wins.
STEEP = 2.0
FLAT = 0.4
_TRIAL_CHIPS = 1 << 14
_HELD_SHARE = 0.1
_MARGIN_DB = 0.3
_PEAKINESS_WEIGHT = 1.3  # beside the error on held-out rows, which cannot see an alias
_WEIGHT_WITHOUT_ALIASES = 0.5  # for rows that are drawn anew in each interval
_DIP_DB = 1.5  # how far a window's cost may lie below the line between those of its neighbours
_END_PARTS = 32
_LONG_WINDOW = 2048  # steady tones gain from it at any rate
_BURST = 0.5  # a rise in the power of the rows like the lacking ones, over the mean power of all rows
_NOISE_STEP = 0.1
_LEAST_NOISE = 1e-9
_REFUTING_DB = 3
_SLOPE_WINDOW = 256
_FIRST_STOP = Stop(0.5, 3)
_FIRST_SLACK = 0.5

# From a problem and a window to the scaled samples of a short recovery.
Trial = Callable[[InverseProblem, int], np.ndarray]


def first_estimate(problem: InverseProblem, grid: Grid, slope: float) -> Posterior:
    """A rough Wiener estimate under a stationary prior whose spectrum falls with this slope."""
    return solve_stationary(problem, grid, falling(grid.stft.bins, slope), _FIRST_STOP, _FIRST_SLACK)


def _likeness(problem: InverseProblem, grid: Grid) -> np.ndarray:
    """How like the rows that the device lacks each of the M rows of a channel is, from 0 to 1."""
    (rows,) = problem.rows
    (spectra,) = grid.spectra
    likeness = spectra @ np.maximum(1 - grid.coverage, 0) / spectra.sum(axis=1)
    return likeness[rows.groups] / (likeness.max() + 1e-9)


def stretch_with_most(problem: InverseProblem, amounts: np.ndarray, chips: int = _TRIAL_CHIPS) -> InverseProblem:
    """The short stretch of one channel, within the problem's focus, with the most of (channels, intervals) amounts."""
    count = min(len(problem.focus), max(2, chips // problem.header.interval))
    sums = np.cumsum(np.pad(amounts[:, problem.focus].T, ((1, 0), (0, 0))), axis=0)
    start, channel = divmod(int(np.argmax(sums[count:] - sums[:-count])), len(amounts))
    return problem.part([channel], problem.focus[start : start + count])


class Validation:
    """The held-out rows of a problem's loudest stretch, and the choices that they decide."""

    def __init__(self, problem: InverseProblem) -> None:
        self._whole = problem
        self._energies = np.vecdot(problem.measurements, problem.measurements, dtype=float)
        self._problem = stretch = stretch_with_most(problem, self._energies)
        self._grid = stretch.grid(_SLOPE_WINDOW)
        self._likeness = _likeness(stretch, self._grid)
        chances = _HELD_SHARE * np.minimum(1, 2 * self._likeness)
        drawn = Stream(0, Purpose.TRIAL, 2).uniform(*stretch.y.shape) < chances
        held_out = drawn & stretch.used & (stretch.sides == 0)
        self._training = replace(stretch, held_out=held_out)
        relative_noise = stretch.noise / (stretch.noise.min() + 1e-3)
        self._weights = held_out / (1 + relative_noise)

    @cached_property
    def has_burst(self) -> bool:
        """Whether the sound briefly reaches up to where rows are lacking, as an attack or a fricative does.

        Most of the error then lies in the burst, which the louder and lower sound hides from a method's stop.
        """
        powers = np.square(self._whole.y[:, self._whole.focus], dtype=float).mean(axis=0)
        shares = powers @ self._likeness / (powers.mean(axis=1) * self._likeness.sum() + 1e-30)
        return bool(np.ptp(shares) > _BURST)

    def _error_db(self, samples: np.ndarray, ends: int = 0) -> float:
        """The squared error of the held-out rows, without so many intervals at each end."""
        problem = self._problem
        (rows,) = problem.rows
        misfit = rows.whiten(problem.residuals(samples)[0]) / (problem.scales + 1e-300)  # 0 beyond full scale
        errors = np.sum(self._weights * misfit**2, axis=(0, 2))
        return float(10 * np.log10(errors[ends : len(errors) - ends].sum() + 1e-30))

    def noise_factor(self, recover: Callable[[InverseProblem], np.ndarray]) -> float:
        """The factor on the noise variance with which `recover` does best, if that is clearly below 1."""

        @cache
        def error_db(factor: float) -> float:
            return self._error_db(recover(replace(self._training, noise_factor=factor)))

        best = 1.0
        while best > _LEAST_NOISE and error_db(best * _NOISE_STEP) < error_db(best) - _MARGIN_DB:
            best *= _NOISE_STEP
        return best if error_db(best) < error_db(1.0) - _REFUTING_DB else 1.0

    def slope(self) -> float:
        steep = self._error_db(first_estimate(self._training, self._grid, STEEP).samples)
        flat = self._error_db(first_estimate(self._training, self._grid, FLAT).samples)
        return FLAT if flat < steep - _MARGIN_DB else STEEP

    def window(self, trial: Trial) -> int:
        """The window with the least cost: a trial's error on the held-out rows, less the back-projection's peakiness.

        The search starts from five windows, which often coincide, and steps by octaves from the best. It then tries
        any window between those five that may be as good.
        """
        usual = usual_window(self._problem.header.rate)
        if self._problem.header.chips == "recording":  # single held-out samples say nothing of its gaps or its peaks
            return usual
        octaves = (max(usual, _LONG_WINDOW) // limits.MIN_WINDOW).bit_length()
        wider = stretch_with_most(self._whole, self._energies, 4 * _TRIAL_CHIPS)
        back_projection = wider.adjoint(wider.y)
        windows = [limits.MIN_WINDOW << octave for octave in range(octaves)]
        peakiness = {window: peakiness_db(back_projection, window) for window in windows}
        has_aliases = self._whole.sensing.device.periodic or not self._whole.header.family.draw
        weight = _PEAKINESS_WEIGHT if has_aliases else _WEIGHT_WITHOUT_ALIASES
        ends = len(self._problem.focus) // _END_PARTS  # where the stretch is cut, which favours short windows

        @cache
        def cost_db(window: int) -> float:
            cost = self._error_db(trial(self._training, window), ends) - weight * peakiness[window]
            return cost - _MARGIN_DB if window == usual else cost

        starts = {usual, usual // 2, usual // 8, windows[-1], max(windows, key=peakiness.__getitem__)}
        tried = sorted(starts & {*windows})
        best, before = min(tried, key=cost_db), usual
        while best not in (usual, before):
            before = best
            best = min((window for window in windows if before / 2 <= window <= 2 * before), key=cost_db)
        guesses = np.interp(np.log2(windows), np.log2(tried), [*map(cost_db, tried)], np.inf)
        hopeful = (window for window, guess in zip(windows, guesses, strict=True) if guess < cost_db(best) + _DIP_DB)
        return min([best, *hopeful], key=cost_db)
