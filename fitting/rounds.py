"""`joint/estimate.py` and `joint/posterior.py` again in PyTorch, around the product's own linear operators."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from fitting.model import Weights, learn, level, power_of
from rdcs.recovery.methods.joint import prior
from rdcs.recovery.methods.joint.constants import FIRST_STEPS, stage_of
from rdcs.recovery.methods.joint.estimate import Solve, background
from rdcs.recovery.methods.joint.posterior import LEAST_STEPS
from rdcs.recovery.methods.joint.surroundings import Fit
from rdcs.recovery.methods.joint.system import Frames, Scaled, System

Operator = Callable[[np.ndarray], np.ndarray]


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(context: torch.autograd.function.FunctionCtx, x: Tensor, apply: Operator, adjoint: Operator) -> Tensor:
        context.adjoint = adjoint
        return torch.from_numpy(apply(x.detach().numpy()))

    @staticmethod
    def backward(context: torch.autograd.function.FunctionCtx, gradient: Tensor) -> tuple[Tensor, None, None]:
        return torch.from_numpy(context.adjoint(gradient.resolve_conj().contiguous().numpy())), None, None


def _linear(apply: Operator, adjoint: Operator) -> Callable[[Tensor], Tensor]:
    return lambda x: _Linear.apply(x, apply, adjoint)


def _multiplier(field: Tensor) -> Callable[[Tensor], Tensor]:
    if len(field) == 1:
        return lambda vectors: field * vectors
    cross = field[2] if len(field) == 3 else torch.complex(field[2], field[3])
    diagonal = field[:2].to(cross.dtype)
    off_diagonal = torch.stack([cross, cross.conj()])
    return lambda vectors: torch.addcmul(diagonal * vectors, off_diagonal, vectors.flip(0))


def _inverse(field: Tensor) -> Tensor:
    if len(field) == 1:
        return 1 / field
    scale = field[0].sqrt() * field[1].sqrt()
    correlation = (field[2] / scale).clamp(-1, 1)
    return torch.stack([1 / field[0], 1 / field[1], -correlation / scale / 1.0005]) / (1.001 - correlation**2)


def _dot(one: Tensor, other: Tensor) -> Tensor:
    return torch.dot(one.flatten(), other.flatten())


def _least_norm_adjoint(system: System, samples: np.ndarray) -> np.ndarray:
    own = zip(system.group.rows, system.kernel.apply(samples), strict=True)
    return np.stack([rows.inverse.apply(channel) for rows, channel in own])


class _Posterior:
    def __init__(self, system: System, frames: Frames, y: Tensor) -> None:
        stft = frames.stft
        group = system.group
        twice = np.r_[1, np.full(stft.bins - 2, 2), 1].astype(np.float32)  # a bin stands for its negative too
        self.analyze = _linear(stft.analyze, lambda spectra: stft.synthesize(spectra * (1 / twice)))
        self._synthesize = _linear(stft.synthesize, lambda samples: stft.analyze(samples) * twice)
        self._measure = _linear(system.measure, system.adjoint)
        self._adjoint = _linear(system.adjoint, system.measure)
        self._least_norm = _linear(system.least_norm, partial(_least_norm_adjoint, system))
        self._variances = _linear(frames.variances, lambda v: frames.to_intervals.T @ v @ group.spectra.mT)
        self._to_frames = torch.from_numpy(frames.to_frames) * (stft.bins / group.chips)
        self._to_bins = _linear(lambda x: x @ group.mean_spectra, lambda x: x @ group.mean_spectra.T)
        self._frames = frames
        self._exact = bool(group.aliases)
        self._y = y
        self._dual = torch.zeros_like(y)
        self._spectra = torch.zeros(len(y), stft.frames, stft.bins, dtype=torch.complex64)

    def solve(self, field: Tensor, ridge: Tensor, target: float, steps: int) -> tuple[Tensor, Fit]:
        """The mean, and its `Fit` as tensors."""
        times = _multiplier(field)
        variances = self._variances(field[:3])
        variances = torch.cat([variances[: len(ridge)] + ridge, variances[len(ridge) :]])
        precondition = _multiplier(_inverse(variances))

        def shape(spectra: Tensor, dual: Tensor) -> tuple[Tensor, list[Tensor]]:
            samples = self._synthesize(times(spectra))
            return self._measure(samples) + ridge * dual, [samples, dual, torch.view_as_real(spectra)]

        image, sums = shape(self._spectra, self._dual)
        curvature = _dot(self._dual, image)
        best = _dot(self._dual, self._y) / curvature if curvature > 0 else 0.0
        sums = [total * best for total in sums]
        residual = self._y - best * image
        direction = torch.zeros_like(residual)
        size = torch.tensor(1.0)
        for step in range(steps):
            if step >= LEAST_STEPS and _dot(residual, residual) <= target:
                break
            better = precondition(residual)
            size, before = _dot(residual, better), size
            direction = better + size / before * direction
            image, parts = shape(self.analyze(self._adjoint(direction)), direction)
            length = size / _dot(direction, image)
            sums = [total + length * part for total, part in zip(sums, parts, strict=True)]
            residual = residual - length * image

        self._dual = sums[1]
        self._spectra = torch.view_as_complex(sums[2])
        variance = level(field)
        demand = power_of(self._spectra * variance).mean(0)
        if self._exact:
            plain = (own.detach().numpy() for own in (variance, variances, ridge))
            certainty = torch.from_numpy(self._frames.certainty(*plain))
        else:
            certainty = self._to_bins(self._to_frames @ (1 / variances[: len(ridge)].mean(0))) * variance
        return sums[0] + self._least_norm(residual), Fit(times(self._spectra), demand, certainty, variance)


def estimates(system: System, scaled: Scaled, solves: Sequence[Solve], weights: Weights) -> list[Tensor]:
    """What `estimate.estimate` holds after each round."""
    frames = Frames(system)
    y = scaled.y
    posterior = _Posterior(system, frames, torch.from_numpy(y))
    variances = torch.from_numpy(scaled.noise)
    noise = torch.from_numpy(frames.by_frame(scaled.noise))
    steady = torch.from_numpy(system.group.features)
    field = torch.from_numpy(prior.initial(len(y), frames.stft.frames, frames.stft.bins))
    samples, fit = posterior.solve(field, torch.zeros_like(variances), 0, FIRST_STEPS)
    kind = int(scaled.stated)
    ridge = weights["noise_log_gain"][kind].exp() * variances ** weights["noise_exponent"][kind]
    found = []
    for number, (tol, steps) in enumerate(solves):
        spectra = posterior.analyze(samples)
        field = learn(spectra, fit, noise, steady, weights, stage_of(number, len(solves)))
        target = tol * background(spectra.detach().numpy()) * y.size
        samples, fit = posterior.solve(field, ridge, target, steps)
        found.append(samples)
    return found
