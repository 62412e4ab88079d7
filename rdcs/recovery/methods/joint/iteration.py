"""The joint method's iteration: an empirical Wiener filter, repeated until its estimate settles.

The (channels, length) kernel samples x are taken as Gaussian, with a covariance V for each bin of their short-time
spectra. Each round

1. gives the spectra of the present estimate to a pretrained network, which returns V;
2. replaces the estimate by the posterior mean under V, given the measurements (`algorithms/wiener.py`).

The first estimate is the posterior mean under a spectrum that only falls. This is iteratively reweighted least
squares with a learned weight, trained through its own unrolled rounds (Monga, Li and Eldar, 2021).
"""

import numpy as np

from rdcs.recovery.algorithms.wiener import Posterior, Stop, solve
from rdcs.recovery.methods.joint.constants import STAGES, Fitted
from rdcs.recovery.methods.joint.network import neighbourhood, prior_covariance, steady_features
from rdcs.recovery.problem.equalities import Equalities
from rdcs.recovery.problem.inverse import InverseProblem
from rdcs.recovery.short_time.validation import first_estimate

DEFAULT_STOP = Stop(0.5, 24, least=3)
_ROUNDS_WITHOUT_CLIPPED = 3  # a crude estimate violates most clipping constraints, and holding those would mislead it
_LAST_REVISIONS = 3  # of the clipping constraints, under the last covariance


def stage_of(number: int, last: bool) -> int:
    """The index in STAGES of a round, counted from 0."""
    return len(STAGES) - 1 if last else min(number, len(STAGES) - 2)


def model_noise(noise: np.ndarray, weights: Fitted, stated: bool) -> np.ndarray:
    """The noise variances on the scale of the network's covariances, which are not powers but their roots."""
    return np.e ** weights.noise_log_gain[int(stated)] * noise ** weights.noise_exponent[int(stated)]


class Iteration:
    """The state of one piece. `posterior` holds the present estimate, and `spectra` its short-time spectra."""

    def __init__(
        self, problem: InverseProblem, window: int, slope: float, weights: Fitted, stop: Stop = DEFAULT_STOP
    ) -> None:
        self._equalities = Equalities(problem)
        self.grid = self.problem.grid(window)
        self.steady = steady_features(self.problem, self.grid)
        self._weights = weights
        self.stop = stop
        self._first_stage_rounds = 1
        self.rounds = 0
        self.steps = 0
        self.progress = np.inf  # the share by which the last round lowered the spread of the spectra
        self._noise = self.problem, self._model_noise()  # which changes only with the problem
        self._accept(first_estimate(self.problem, self.grid, slope))

    @property
    def problem(self) -> InverseProblem:
        return self._equalities.problem

    @property
    def frame_noise(self) -> np.ndarray:
        """The mean variance of the noise around each frame, (frames, 1)."""
        return self.grid.to_frames @ self.problem.noise.mean(axis=(0, 2))[:, None]

    def start_from(self, samples: np.ndarray) -> None:
        """Replace the first estimate by these scaled samples.

        The second and third stages were fitted to crude estimates and overshoot from a good one, so they are left out.
        """
        self._first_stage_rounds = STAGES.index("middle")
        self._accept(self.posterior._replace(samples=samples, coefficients=self.grid.stft.analyze(samples), steps=0))

    def _accept(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self.spectra = self.grid.stft.analyze(posterior.samples)
        self.spread = float(np.sqrt(np.abs(self.spectra)).mean()) + 1e-30  # it is small where they are sparse
        self.steps += posterior.steps

    def advance(self, last: bool = False) -> None:
        """Take one round."""
        weights = self._weights
        stage = stage_of(0 if self.rounds < self._first_stage_rounds else self.rounds, last)
        holds_more = self.rounds >= _ROUNDS_WITHOUT_CLIPPED and self._equalities.revise(self.posterior)
        around = neighbourhood(self.spectra, self.posterior, self.grid, self.frame_noise)
        field = prior_covariance(around, self.steady, weights, stage)
        del around
        before = self.spread
        self._solve(field, stage)
        self.progress = 1 - self.spread / before
        if holds_more:  # a clipped measurement that is newly held makes the spectra less sparse, and that is progress
            self.progress = abs(self.progress)
        for _ in range(_LAST_REVISIONS if last else 0):
            if not self._equalities.revise(self.posterior, release=False):
                break
            self._solve(field, stage)
        self.rounds += 1

    def _model_noise(self) -> np.ndarray:
        return model_noise(self.problem.noise, self._weights, self.problem.noise_is_stated)

    def _solve(self, field: np.ndarray, stage: int) -> None:
        weights = self._weights
        if self._noise[0] is not self.problem:
            self._noise = self.problem, self._model_noise()
        start = self.spectra + weights.carried[stage] * (self.posterior.coefficients - self.spectra)
        slack = float(np.exp(weights.log_slack[stage]))
        self._accept(solve(self.problem, self.grid, field, self.stop, start, self._noise[1], slack))
