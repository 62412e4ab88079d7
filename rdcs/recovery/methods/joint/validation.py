"""The choice of the first spectrum and of the window's length, by cross-validation on a short stretch.

Some rows are held out, and a short recovery from the others is scored by how well it predicts them. Each choice starts
from what suits most music, and leaves that only for something clearly better.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.recovery.by_piece.grid import Grid
from rdcs.recovery.by_piece.system import System
from rdcs.recovery.methods.joint.iteration import Iteration, first_estimate
from rdcs.settings import limits

# The first spectrum falls as 1 / frequency^slope. The flatter one still falls, so that of two aliases which no row can
# tell apart, the lower one wins.
STEEP = 2.0
FLAT = 0.4
_HELD_SHARE = 0.1
_ROUNDS = 2
_FINE_ROUNDS = 3  # to choose among neighbouring windows, which music seldom needs
_MARGIN_DB = 0.3
_SLOPE_WINDOW = 256


class Validation:
    """It takes the system of one channel."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._grid = grid = Grid(system, _SLOPE_WINDOW)
        (rows,), (spectra,) = system.rows, grid.spectra
        # Rows are held out at random, from the groups that are most like the rows that the device lacks.
        lacking = spectra @ np.maximum(1 - grid.coverage, 0) / spectra.sum(axis=1)
        chances = _HELD_SHARE * np.minimum(1, 2 * lacking / (lacking.max() + 1e-9))
        held = system.used & (Stream(0, Purpose.TRIAL, 2).uniform(*system.y.shape) < chances[rows.groups])
        held &= ~system.piece.clipped.swapaxes(0, 1).astype(bool)
        self._others = system.holding_out(held)
        self._weights = held / (1 + system.noise / (system.noise.min() + 1e-3))

    def _error_db(self, samples: np.ndarray) -> float:
        misfit = self._system.y - self._system.apply(samples)
        return float(10 * np.log10(np.sum(self._weights * misfit**2) + 1e-30))

    def slope(self) -> float:
        steep, flat = (
            self._error_db(first_estimate(self._others, self._grid, slope).samples) for slope in (STEEP, FLAT)
        )
        return FLAT if flat < steep - _MARGIN_DB else STEEP

    def window(self, usual: int, start: Callable[[System, int], Iteration]) -> int:
        """`start` begins a recovery with a given window."""

        @cache
        def error_db(window: int, rounds: int = _ROUNDS) -> float:
            iteration = start(self._others, window)
            for left in reversed(range(rounds)):
                iteration.advance(last=not left)
            return self._error_db(iteration.posterior.samples) - _MARGIN_DB * (window == usual)

        best = usual
        while best // 4 >= limits.MIN_WINDOW and error_db(best // 4) < error_db(best):
            best //= 4
        if best == usual:
            return usual
        near = (window for window in (best, best * 2, best // 2) if window >= limits.MIN_WINDOW)
        return min(near, key=lambda window: error_db(window, _FINE_ROUNDS))
