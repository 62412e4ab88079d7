"""The joint method on one piece: choose a first spectrum and a window, iterate to a standstill, guard the result."""

from collections.abc import Callable

import numpy as np

from rdcs.recovery.by_piece.pieces import usual_window
from rdcs.recovery.by_piece.system import System
from rdcs.recovery.methods.joint.constants import fitted
from rdcs.recovery.methods.joint.guard import Guard
from rdcs.recovery.methods.joint.iteration import DEFAULT_STOP, Iteration
from rdcs.recovery.methods.joint.validation import Validation
from rdcs.recovery.task import Task

_TRIAL_CHIPS = 1 << 14
_SETTLED = 0.015  # the share by which a round must make the spectra sparser for another to follow, at a `tol` of 1
_LAST_TOL = 0.3  # a factor on the tolerance of the last solve, whose error no later round mends
_FEWEST_ROUNDS = 5
_MOST_ROUNDS = 30
_USUAL_ROUNDS = 6  # for the progress bar


class Estimator:
    def __init__(self, task: Task) -> None:
        self._settings = settings = task.settings
        self._stated = task.noise_is_stated
        self._tol = settings.tol or 1
        self._stop = DEFAULT_STOP._replace(
            tol=DEFAULT_STOP.tol * self._tol**0.5, most=settings.max_iter or DEFAULT_STOP.most
        )
        self._guard = Guard(task)

    def _started(self, system: System) -> Iteration:
        validation = Validation(System(system.piece.loudest(_TRIAL_CHIPS)))
        slope = validation.slope()
        window = self._settings.window or validation.window(
            usual_window(system.header.rate), lambda part, size: Iteration(part, size, slope, fitted(), self._stated)
        )
        return Iteration(system, window, slope, fitted(), self._stated, self._stop)

    def _is_last(self, iteration: Iteration) -> bool:
        """Whether the next round is."""
        coming = iteration.rounds + 1
        if rounds := self._settings.value("rounds"):
            return coming == rounds
        return coming == _MOST_ROUNDS or (coming >= _FEWEST_ROUNDS and iteration.progress < _SETTLED * self._tol)

    def __call__(self, system: System, advance: Callable[[float], object]) -> tuple[np.ndarray, int]:
        iteration = self._started(system)
        expected = self._settings.value("rounds") or _USUAL_ROUNDS
        left = 1.0
        while not self._is_last(iteration):
            iteration.advance()
            share = min(1 / expected, left / 2)
            advance(share)
            left -= share
        iteration.stop = self._stop._replace(tol=self._stop.tol * _LAST_TOL)
        iteration.advance(last=True)
        samples = self._guard.checked(system, iteration.grid.stft, iteration.posterior.samples)
        advance(left)
        return samples, iteration.steps
