"""The heart of the joint method: learn a Gaussian model from the estimate, and the estimate from the model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rdcs.recovery.joint import prior
from rdcs.recovery.joint.conditioning import by_envelope, by_variances
from rdcs.recovery.joint.conjugate import conjugate_gradients
from rdcs.recovery.joint.constants import FIRST_STEPS, Fitted, stage_of
from rdcs.recovery.joint.covariance import level, multiplier
from rdcs.recovery.joint.features import Fit, Setting
from rdcs.recovery.joint.system import Frames, Group, System
from rdcs.settings.options import Recovery

DEFAULT_ROUNDS, DEFAULT_TOL, DEFAULT_MAX_ITER = 6, 1.0, 12
LEAST_STEPS = 2
_LOOSER = 2  # for each round that is still to come
_RUNAWAY = 100


class Solve(NamedTuple):
    """When the conjugate gradients of one round stop."""

    tol: float  # the residual's power over the background
    steps: int


def schedule(settings: Recovery) -> list[Solve]:
    """Each round solves more tightly than the one before, since an early estimate only informs the next model."""
    rounds, tol, steps = (
        settings.rounds or DEFAULT_ROUNDS,
        settings.tol or DEFAULT_TOL,
        settings.max_iter or DEFAULT_MAX_ITER,
    )
    return [Solve(tol * (1 + _LOOSER * (rounds - 1 - n)), -(-steps * (n + 2) // (rounds + 1))) for n in range(rounds)]


class Scaled(NamedTuple):
    """Measurements of a group's rows, as they would be if each channel's samples had a mean square near 1."""

    y: np.ndarray  # (channels, intervals, rows)
    noise: np.ndarray  # their variances
    scales: np.ndarray  # (channels, 1): what each channel was divided by; 0 for silence


class Clipped(NamedTuple):
    """The branches' (channels, intervals, M) readings on the scale of `Scaled`, and the sides at which some clipped."""

    y: np.ndarray
    sides: np.ndarray


def scale(group: Group, y: np.ndarray, bounds: np.ndarray) -> Scaled:
    """From the branches' (channels, intervals, M) readings and their (channels, intervals) residual bounds."""
    mixed = np.stack([own @ rows.mixing.T for own, rows in zip(y, group.rows, strict=True)])
    gains = np.stack([np.vecdot(rows.mixing, rows.mixing) for rows in group.rows])
    scales = np.sqrt(np.mean(mixed**2, axis=(1, 2), keepdims=True) * group.header.ratio)
    divisors = np.where(scales > 0, scales, 1)
    noise = (bounds[..., None] / divisors) ** 2 / y.shape[2] * gains[:, None]
    return Scaled((mixed / divisors).astype(np.float32), noise.astype(np.float32), scales[:, 0])


def background(spectra: np.ndarray) -> float:
    """The power between the peaks of the upper half band. It cannot be recovered, so solving far below it is waste."""
    upper = np.abs(spectra[..., spectra.shape[2] // 2 :: 4])
    return float(np.exp(2 * np.log(upper + 1e-15).mean(axis=2)).mean())


def setting_of(system: System, frames: Frames, noise: np.ndarray) -> Setting:
    return Setting(system.group.features, frames.to_frames @ noise.mean(axis=(0, 2))[:, None])


class _Posterior:
    """The mean S A' (A S A' + ridge)^-1 y of samples whose covariance is S = ISTFT field STFT."""

    def __init__(self, system: System, frames: Frames, y: np.ndarray) -> None:
        self._system, self._frames, self._y = system, frames, y
        self.unknown = np.zeros((*y.shape[:2], system.group.header.branches), bool)  # readings that are left out
        self._dual = np.zeros_like(y)
        self._spectra = np.zeros((len(y), frames.stft.frames, frames.stft.bins), np.complex64)  # those of A' dual
        self.steps = 0

    def solve(self, field: np.ndarray, ridge: np.ndarray, target: float, steps: int) -> np.ndarray:
        """The mean under this field, starting from the last dual."""
        system, stft, times = self._system, self._frames.stft, multiplier(field)

        def shape(spectra: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
            samples = stft.synthesize(times(spectra))
            return excuse(system.measure(samples) + ridge * dual), [samples, dual, spectra]

        def apply(dual: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
            return shape(stft.analyze(system.adjoint(dual)), dual)

        variances = self._frames.variances(field)
        ridge = ridge + system.doubt * variances[: len(ridge)].mean(axis=2, keepdims=True)
        variances[: len(ridge)] += ridge
        if system.sampling.signs is None:
            precondition, excuse = by_variances(system, variances, self.unknown)
        else:
            precondition, excuse = by_envelope(
                system, self._frames.to_intervals @ field[: len(ridge)], ridge, self.unknown
            )
        image, sums = shape(self._spectra, self._dual)
        # At its best multiple, the last dual is never a worse start than zero, however the field has changed.
        curvature = float(np.vdot(self._dual, image))
        best = float(np.vdot(self._dual, self._y)) / curvature if curvature > 0 else 0.0
        for total in sums:
            total *= best
        residual = excuse(self._y.copy()) - best * image
        self.steps += conjugate_gradients(apply, precondition, sums, residual, target, steps, LEAST_STEPS)
        self._last = times, level(field), variances[: len(ridge)]
        return sums[0] + system.least_norm(residual)

    def fit(self) -> Fit:
        """What the last solve says about each bin."""
        times, variance, variances = self._last
        demand = ((np.abs(self._spectra) * variance) ** 2).mean(axis=0)
        return Fit(times(self._spectra), demand, self._frames.precisions(variances) * variance, variance)


def estimate(
    system: System,
    y: np.ndarray,
    noise: np.ndarray,
    solves: Sequence[Solve],
    weights: Fitted,
    tick: Callable[[], object] = int,
    clipped: Clipped | None = None,
) -> tuple[np.ndarray, int]:
    """The samples behind the (channels, intervals, rows) measurements `y`, whose noise has these variances.

    `tick` is called after each round. Also returns the number of conjugate-gradient steps that it took.
    """
    frames = Frames(system)
    stft, setting, posterior = frames.stft, setting_of(system, frames, noise), _Posterior(system, frames, y)
    if clipped:
        posterior.unknown = clipped.sides != 0
    samples = posterior.solve(prior.initial(len(y), stft.frames, stft.bins), np.zeros_like(noise), 0, FIRST_STEPS)
    ceiling = _RUNAWAY * float(np.vdot(samples, samples)) / system.group.header.ratio
    ridge = np.exp(weights.noise[0]) * noise ** weights.noise[1]
    for number, (tol, steps) in enumerate(solves):
        if clipped and 2 * number >= len(solves):  # a reading that the estimate falls short of is a value after all
            posterior.unknown &= clipped.sides * (system.readings(samples) - clipped.y) > 0
        spectra = stft.analyze(samples)
        field = prior.learn(spectra, posterior.fit(), setting, weights, stage_of(number, len(solves)))
        better = posterior.solve(field, ridge, tol * background(spectra) * y.size, steps)
        if not np.vdot(better, better) <= ceiling:  # no signal that gave these measurements is so loud
            break
        samples = better
        tick()
    return samples, posterior.steps
