"""The heart of the joint method: learn a Gaussian model from the estimate, and the estimate from the model."""

import numpy as np

from rdcs.recovery.joint import prior
from rdcs.recovery.joint.conjugate import conjugate_gradients
from rdcs.recovery.joint.covariance import inverse, level, multiplier
from rdcs.recovery.joint.stft import Stft
from rdcs.recovery.joint.system import Frames, System, window_sizes

DEFAULT_TOL = 1.0
DEFAULT_MAX_ITER = 12
_ROUNDS = 11
_FIRST_STEPS = 3
_SHORTER_WINDOW_HANDICAP = 1.03
_NOISE_GAIN, _NOISE_EXPONENT = 0.15, 0.8  # the model's variances are not on the scale of powers
_RUNAWAY = 100


def _choose_window(samples: np.ndarray, sizes: list[int]) -> int:
    """The window under which the differenced signal is sparsest: short for speech and drums, long for notes."""
    changes = np.diff(samples)
    norms = [np.abs(Stft(size, changes.shape[1]).analyze(changes)).sum() for size in sizes]
    return sizes[int(np.argmin(norms * _SHORTER_WINDOW_HANDICAP ** np.arange(len(sizes))))]


def _background(spectra: np.ndarray) -> float:
    """The power between the peaks of the upper half band. It cannot be recovered, so solving far below it is waste."""
    upper = np.abs(spectra[..., spectra.shape[2] // 2 :])
    return float(np.exp(2 * np.log(upper + 1e-15).mean(axis=2)).mean())


class _Posterior:
    """The mean S A' (A S A' + noise)^-1 y of samples whose covariance is S = ISTFT field STFT."""

    def __init__(self, system: System, size: int, y: np.ndarray, noise: np.ndarray) -> None:
        self._system, self._y = system, y
        self._ridge = _NOISE_GAIN * noise**_NOISE_EXPONENT
        self.frames = Frames(system, size)
        stft = self.frames.stft
        self._dual = np.zeros_like(y)
        self._spectra = np.zeros((len(y), stft.frames, stft.bins), np.complex64)  # always those of A' dual
        self.steps = 0

    def solve(self, field: np.ndarray, target: float, steps: int) -> tuple[np.ndarray, prior.Fit]:
        """The mean under this field, starting from the last dual."""
        system, stft, channels, times = self._system, self.frames.stft, len(self._y), multiplier(field)

        def shape(spectra: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            samples = stft.synthesize(times(spectra))
            return samples, system.measure(samples) + self._ridge * dual

        def apply(dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return shape(stft.analyze(system.adjoint(dual)), dual)

        variances = self.frames.variances(field)
        variances[:channels] += self._ridge
        samples, image = shape(self._spectra, self._dual)
        # At its best multiple, the last dual is never a worse start than zero, however the field has changed.
        curvature = float(np.vdot(self._dual, image))
        best = float(np.vdot(self._dual, self._y)) / curvature if curvature > 0 else 0.0
        self._dual *= best
        samples *= best
        residual = self._y - best * image
        precondition = multiplier(inverse(variances))
        self.steps += conjugate_gradients(apply, precondition, self._dual, samples, residual, target, steps)

        self._spectra = spectra = stft.analyze(system.adjoint(self._dual))
        scale = level(field)
        demand = (np.abs(spectra) * scale) ** 2
        fit = prior.Fit(times(spectra), demand.mean(axis=0), self.frames.precisions(variances[:channels]) * scale)
        return samples + system.least_norm(residual), fit


def estimate(
    system: System, y: np.ndarray, noise: np.ndarray, tol: float | None, max_iter: int | None
) -> tuple[np.ndarray, int]:
    """The samples behind the (channels, intervals, rows) measurements `y`, whose noise has these variances.

    Also returns the number of conjugate-gradient steps that it took.
    """
    sizes = window_sizes(system.group.header.rate)
    start = _Posterior(system, sizes[0], y, np.zeros_like(noise))
    samples, _ = start.solve(prior.initial(len(y), start.frames.stft.frames, start.frames.stft.bins), 0, _FIRST_STEPS)
    ceiling = _RUNAWAY * float(np.vdot(samples, samples)) / system.group.header.ratio
    posterior, fit = _Posterior(system, _choose_window(samples, sizes), y, noise), None
    for _ in range(_ROUNDS):
        spectra = posterior.frames.stft.analyze(samples)
        target = (tol or DEFAULT_TOL) * _background(spectra) * y.size
        better, fit = posterior.solve(prior.learn(spectra, fit), target, max_iter or DEFAULT_MAX_ITER)
        if not np.vdot(better, better) <= ceiling:  # no signal that gave these measurements is so loud
            break
        samples = better
    return samples, start.steps + posterior.steps
