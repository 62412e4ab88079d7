"""The joint method's iteration: an empirical Wiener filter, repeated until its estimate settles.

The (channels, length) kernel samples x are taken as Gaussian, with a covariance V for each bin of their short-time
spectra. Each round

1. gives the spectra of the present estimate to a pretrained network, which returns V;
2. replaces the estimate by the posterior mean under V, given the measurements (`by_piece/posterior.py`).

The first estimate is the posterior mean under a spectrum that only falls. This is iteratively reweighted least
squares with a learned weight, trained through its own unrolled rounds (Monga, Li and Eldar, 2021).
"""

import numpy as np

from rdcs.recovery.by_piece.clipping import Clipping
from rdcs.recovery.by_piece.grid import Grid
from rdcs.recovery.by_piece.posterior import Posterior, Stop, solve
from rdcs.recovery.by_piece.stationary import falling, stationary
from rdcs.recovery.by_piece.system import System
from rdcs.recovery.methods.joint.constants import STAGES, Fitted
from rdcs.recovery.methods.joint.features import steady_features
from rdcs.recovery.methods.joint.neighbourhood import neighbourhood
from rdcs.recovery.methods.joint.network import prior_covariance

DEFAULT_STOP = Stop(0.2, 24, least=4)  # where aliases are alike, the first steps are small though much is left to do
_FIRST_STOP = Stop(0.5, 4)
_FIRST_SLACK = 0.5
_ROUNDS_WITHOUT_CLIPPED = 3  # a crude estimate violates most clipping constraints, and holding those would mislead it
_LAST_REVISIONS = 3  # of the clipping constraints, under the last covariance


def stage_of(number: int, last: bool) -> int:
    """The index in STAGES of a round, counted from 0."""
    return len(STAGES) - 1 if last else min(number, len(STAGES) - 2)


def model_noise(noise: np.ndarray, weights: Fitted, stated: bool) -> np.ndarray:
    """The noise variances on the scale of the network's covariances, which are not powers but their roots."""
    return np.e ** weights.noise_log_gain[int(stated)] * noise ** weights.noise_exponent[int(stated)]


def first_estimate(system: System, grid: Grid, slope: float) -> Posterior:
    """The posterior under a stationary prior whose spectrum falls with this slope."""
    field = stationary(falling(grid.stft.bins, slope), len(system.y), grid)
    return solve(system, grid, field, _FIRST_STOP, slack=_FIRST_SLACK)


class Iteration:
    """The state of one piece. `posterior` holds the present estimate, and `spectra` its short-time spectra."""

    def __init__(
        self,
        system: System,
        window: int,
        slope: float,
        weights: Fitted,
        stated: bool,
        stop: Stop = DEFAULT_STOP,
    ) -> None:
        self._clipping = Clipping(system)
        self.grid = Grid(self.system, window)
        self.steady = steady_features(self.system, self.grid)
        self._weights = weights
        self.stated = stated
        self.stop = stop
        self.rounds = 0
        self.steps = 0
        self.progress = np.inf  # the share by which the last round lowered the spread of the spectra
        self._accept(first_estimate(self.system, self.grid, slope))

    @property
    def system(self) -> System:
        return self._clipping.system

    @property
    def frame_noise(self) -> np.ndarray:
        """The mean variance of the noise around each frame, (frames, 1)."""
        return self.grid.to_frames @ self.system.noise.mean(axis=(0, 2))[:, None]

    def _accept(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self.spectra = self.grid.stft.analyze(posterior.samples)
        self._spread = float(np.sqrt(np.abs(self.spectra)).mean()) + 1e-30  # it is small where they are sparse
        self.steps += posterior.steps

    def advance(self, last: bool = False) -> None:
        """Take one round."""
        weights = self._weights
        stage = stage_of(self.rounds, last)
        if self.rounds >= _ROUNDS_WITHOUT_CLIPPED:
            self._clipping.revise(self.posterior.samples, self.posterior.dual)
        around = neighbourhood(self.spectra, self.posterior, self.grid, self.frame_noise)
        field = prior_covariance(around, self.steady, weights, stage)
        del around
        before = self._spread
        self._solve(field, stage)
        self.progress = 1 - self._spread / before
        for _ in range(_LAST_REVISIONS * last):
            if not self._clipping.revise(self.posterior.samples, self.posterior.dual, release=False):
                break
            self._solve(field, stage)
        self.rounds += 1

    def _solve(self, field: np.ndarray, stage: int) -> None:
        weights = self._weights
        noise = model_noise(self.system.noise, weights, self.stated)
        start = self.spectra + weights.carried[stage] * (self.posterior.coefficients - self.spectra)
        self._accept(
            solve(self.system, self.grid, field, self.stop, start, noise, float(np.exp(weights.log_slack[stage])))
        )
