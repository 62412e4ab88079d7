"""`joint/iteration.py` and `algorithms/wiener.py` again in PyTorch, around the product's own linear operators."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import cast

import numpy as np
import torch
from torch import Tensor

from fitting.model import Weights, level, prior_covariance
from rdcs.recovery.algorithms.wiener import Posterior, Stop, weighting
from rdcs.recovery.methods.joint.constants import Fitted
from rdcs.recovery.methods.joint.iteration import Iteration, model_noise, stage_of
from rdcs.recovery.operators.grid import Grid
from rdcs.recovery.problem.inverse import InverseProblem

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
    cross = torch.complex(field[2], field[3])
    diagonal = field[:2].to(cross.dtype)
    off_diagonal = torch.stack([cross, cross.conj()])
    return lambda vectors: torch.addcmul(diagonal * vectors, off_diagonal, vectors.flip(0))


def _shrunk(field: Tensor, precisions: Tensor) -> Tensor:
    if len(field) == 1:
        return field / (1 + precisions * field)
    a, b, real, imaginary = field.unbind()
    determinant = (a * b - real * real - imaginary * imaginary).relu() * precisions
    return torch.stack([a + determinant, b + determinant, real, imaginary]) / (1 + precisions * (a + b + determinant))


def _dot(one: Tensor, other: Tensor) -> Tensor:
    return torch.dot(one.flatten(), other.flatten())


def _as_tensors(grid: Grid) -> Grid:
    twin = copy(grid)
    for name in ("to_intervals", "to_frames"):
        setattr(twin, name, torch.from_numpy(getattr(grid, name).toarray()))
    for name in ("members", "spectra"):
        setattr(twin, name, [*map(torch.from_numpy, getattr(grid, name))])
    for name in ("coverage", "classes", "class_means", "band_mean"):
        setattr(twin, name, torch.from_numpy(getattr(grid, name)))
    return twin


class _Wiener:
    def __init__(self, problem: InverseProblem, grid: Grid) -> None:
        stft = grid.stft
        twice = np.r_[1, np.full(stft.bins - 2, 2), 1].astype(np.float32)  # a bin stands for its negative too
        self.analyze = _linear(stft.analyze, lambda spectra: stft.synthesize(spectra * (1 / twice)))
        self._synthesize = _linear(stft.synthesize, lambda samples: stft.analyze(samples) * twice)
        self._apply = _linear(problem.apply, problem.adjoint)
        self._adjoint = _linear(problem.adjoint, problem.apply)
        self._twice = torch.from_numpy(twice.repeat(2))
        self._y = torch.from_numpy(problem.y)
        self._shares = torch.from_numpy(problem.shares)
        self.grid = _as_tensors(grid)

    def _inner(self, one: Tensor, other: Tensor) -> Tensor:
        return (torch.view_as_real(one) * torch.view_as_real(other)).flatten(2).sum((0, 1)) @ self._twice

    def solve(self, field: Tensor, stop: Stop, start: Tensor, noise: Tensor, slack: Tensor) -> Posterior:
        """`wiener.solve`, with tensors in its result."""
        variance = level(field)
        white, weights, precisions, explained = weighting(
            self.grid, variance, self._shares, noise, slack, torch.log, torch.exp
        )
        diagonal = cast(Tensor, precisions)
        diagonal = torch.maximum(diagonal, diagonal.mean(1, keepdim=True))
        precondition = _multiplier(_shrunk(field, diagonal))
        diagonal = diagonal.to(start.dtype)
        coefficients = precondition(diagonal * start)
        pull = diagonal * (start - coefficients)
        samples = self._synthesize(coefficients)
        misfit = self._y - self._apply(samples)
        rho = torch.tensor(1.0)
        direction = direction_pull = torch.zeros_like(pull)
        for step in range(1, stop.most + 1):
            residual = self.analyze(self._adjoint(weights * misfit)) - pull
            preconditioned = precondition(residual)
            rho, previous = self._inner(residual, preconditioned), rho
            direction = preconditioned + rho / previous * direction
            direction_pull = residual - diagonal * preconditioned + rho / previous * direction_pull
            moved = self._synthesize(direction)
            image = self._apply(moved)
            length = rho / (self._inner(direction, direction_pull) + _dot(image, weights * image))
            coefficients = coefficients + length * direction
            pull = pull + length * direction_pull
            samples = samples + length * moved
            misfit = misfit - length * image
            if step >= stop.least and length**2 * _dot(moved, moved) < stop.tol * _dot(misfit, misfit * (weights > 0)):
                break
        dual = weights * misfit
        return Posterior(samples + self._adjoint(white * dual), coefficients, explained, variance, dual, step)


def estimates(iteration: Iteration, rounds: int, weights: Weights) -> Sequence[Tensor]:
    """The samples after each of so many further rounds of `iteration`, of which the last is its last."""
    problem = iteration.problem
    wiener = _Wiener(problem, iteration.grid)
    posterior = Posterior._make([*map(torch.from_numpy, iteration.posterior[:-2]), 0, 0])
    # Noise of 0 has no logarithm, which the gradient of its exponent would need.
    noise = model_noise(torch.from_numpy(problem.noise).clamp(1e-30), Fitted(**weights), problem.noise_is_stated)
    frame_noise, steady = map(torch.from_numpy, (iteration.frame_noise, iteration.steady))
    samples = []
    for number in range(rounds):
        stage = stage_of(iteration.rounds + number, number == rounds - 1)
        spectra = wiener.analyze(posterior.samples)
        field = prior_covariance(spectra, posterior, wiener.grid, frame_noise, steady, weights, stage)
        start = spectra + weights["carried"][stage] * (posterior.coefficients - spectra)
        posterior = wiener.solve(field, iteration.stop, start, noise, weights["log_slack"][stage].exp())
        samples.append(posterior.samples)
    return samples
