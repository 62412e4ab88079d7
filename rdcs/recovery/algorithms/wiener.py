"""The Wiener estimate: the posterior mean of the samples under a Gaussian prior on their short-time spectra.

With T the short-time Fourier transform, V the prior covariance of its bins, and y = Q x + noise, it solves

    (V⁻¹ + T Q' W Q T') u = T Q' W y,      x = T' u + Q' s W (y - Q T' u),      W = 1 / (s + noise variance)

by preconditioned conjugate gradients. The preconditioner is the diagonal of that matrix, which suits any rows and needs
no set-up. The slack s is a small white part of the prior. It keeps the system well conditioned even without noise, and
is a share of the variance that the measurements leave unexplained. That variance comes from the state evolution of
approximate message passing (Donoho, Maleki and Montanari, 2009).

Shapes: u is (channels, frames, bins), V is (planes, frames, bins), and y and W are (channels, intervals, M).
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from rdcs.model.sensing.operators import Operator
from rdcs.recovery.operators.covariance import level, multiplier, shrunk, stationary
from rdcs.recovery.operators.grid import Grid
from rdcs.recovery.operators.stft import inner

DEFAULT_SLACK = 0.2
_EVOLUTION_STEPS = 2


class Measured(Operator, Protocol):
    """The operator Q with its measurements, their variances and the squared norms of its rows."""

    @property
    def y(self) -> np.ndarray: ...

    @property
    def noise(self) -> np.ndarray: ...

    @property
    def shares(self) -> np.ndarray: ...


class Stop(NamedTuple):
    """When conjugate gradients stop: once a step has less energy than `tol` times that of the residual."""

    tol: float
    most: int
    least: int = 2


class Weighting(NamedTuple):
    slack: np.ndarray  # (intervals, 1)
    weights: np.ndarray  # W
    precisions: np.ndarray  # (frames, bins): the diagonal of T Q' W Q T'
    explained: np.ndarray  # (frames, bins): the share of each bin's prior variance that the measurements explain


class Posterior(NamedTuple):
    samples: np.ndarray  # x, (channels, length)
    coefficients: np.ndarray  # u
    explained: np.ndarray
    variance: np.ndarray  # (frames, bins): the level of V
    dual: np.ndarray  # W (y - Q T' u)
    steps: int
    leverage: np.ndarray | float = 0  # (channels, intervals, 1): how far Q x follows a change in its own measurement


def weighting(
    grid: Grid,
    variance: np.ndarray,
    shares: np.ndarray,
    noise: np.ndarray,
    slack: float,
    log: Callable[[np.ndarray], np.ndarray] = np.log,
    exp: Callable[[np.ndarray], np.ndarray] = np.exp,
) -> Weighting:
    """Each bin is seen through the noise and through what is unexplained in its aliases. Iterate that to a balance."""
    floor = grid.to_frames @ noise.mean(0).mean(1)[:, None]
    unexplained = variance / (1 + variance * grid.coverage / (exp(log(variance) @ grid.band_mean) + floor))
    for _ in range(_EVOLUTION_STEPS):
        interference = grid.to_intervals @ (unexplained @ grid.band_mean)
        precisions = grid.precisions(shares / (interference + noise))
        if grid.class_means.shape[1] > 1:
            precisions = precisions * (unexplained @ grid.band_mean + floor) / (grid.among_aliases(unexplained) + floor)
        kept = 1 / (1 + precisions * variance)
        unexplained = variance * kept
    white = slack * (grid.to_intervals @ (unexplained @ grid.band_mean))
    return Weighting(white, (shares > 0) / (white + noise), grid.precisions(shares / (white + noise)), 1 - kept)


def _scaled(spectra: np.ndarray, factor: float) -> np.ndarray:
    """Scale in place, as real numbers, which is twice as fast."""
    spectra.view(spectra.real.dtype)[...] *= factor
    return spectra


def solve(
    problem: Measured,
    grid: Grid,
    field: np.ndarray,
    stop: Stop,
    start: np.ndarray | None = None,
    noise: np.ndarray | None = None,
    slack: float = DEFAULT_SLACK,
) -> Posterior:
    """`start` holds the spectra of an earlier estimate, and `noise` any variances in the place of the problem's."""
    stft = grid.stft
    variance = level(field)
    noise = problem.noise if noise is None else noise
    white, weights, precisions, explained = weighting(grid, variance, problem.shares, noise, slack)
    # A step that trusted the diagonal in a bin that is hardly measured would explain a sound by a loud alias there.
    precisions = np.maximum(precisions, precisions.mean(axis=1, keepdims=True))
    precondition = multiplier(shrunk(field, precisions))
    weigh = multiplier(precisions[None])

    # V⁻¹ is never formed: if d = (V⁻¹ + precisions)⁻¹ r, then V⁻¹ d = r - precisions × d.
    if start is None:
        coefficients, pull = np.zeros((2, len(problem.y), *variance.shape), np.complex64)  # u and V⁻¹ u
        samples = np.zeros((len(problem.y), stft.length), np.float32)
        misfit = problem.y.copy()
    else:
        pull = weigh(start)
        coefficients = precondition(pull)
        pull -= weigh(coefficients)
        samples = stft.synthesize(coefficients)
        misfit = problem.y - problem.apply(samples)

    direction = direction_pull = pull  # the first step does not read these
    rho = length = 1.0
    steps = 0
    while steps < stop.most:
        residual = stft.analyze(problem.adjoint(weights * misfit))
        residual -= pull
        preconditioned = precondition(residual)
        rho, previous = inner(residual, preconditioned), rho * length  # the last direction was scaled by its length
        if not rho > 0:
            break
        residual -= weigh(preconditioned)
        if steps:
            preconditioned += _scaled(direction, rho / previous)
            residual += _scaled(direction_pull, rho / previous)
        direction, direction_pull = preconditioned, residual
        moved = stft.synthesize(direction)
        image = problem.apply(moved)
        curvature = inner(direction, direction_pull) + float(np.vdot(image, weights * image))
        if not curvature > 0:  # only rounding is left
            break
        length = rho / curvature
        coefficients += _scaled(direction, length)
        pull += _scaled(direction_pull, length)
        samples += length * moved
        misfit -= length * image
        steps += 1
        left = np.vdot(misfit, np.where(weights > 0, misfit, 0))
        if steps >= stop.least and length**2 * np.vdot(moved, moved) < stop.tol * left:
            break
    dual = weights * misfit
    unexplained = white * (1 + 1 / slack)
    leverage = np.mean(unexplained / (unexplained + noise), axis=2, keepdims=True)
    return Posterior(samples + problem.adjoint(white * dual), coefficients, explained, variance, dual, steps, leverage)


def solve_stationary(
    problem: Measured, grid: Grid, spectrum: np.ndarray, stop: Stop, slack: float = 0.1, start: np.ndarray | None = None
) -> Posterior:
    """The Wiener estimate for independent channels that have this power spectrum in every frame."""
    return solve(problem, grid, stationary(spectrum, len(problem.y), grid.stft.frames), stop, start, slack=slack)
