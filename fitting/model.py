"""`joint/network.py` and `joint/network.py` again in PyTorch, so that they can be differentiated."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import torch
from torch import Tensor

from rdcs.recovery.algorithms.wiener import Posterior
from rdcs.recovery.methods.joint import constants as c
from rdcs.recovery.methods.joint.network import FEATURES, ROUGH, SMOOTH, Neighbourhood, Operations, time_weights
from rdcs.recovery.operators.grid import Grid

Weights = Mapping[str, Tensor]
WIDTH = 24


def starting_weights(seed: int) -> dict[str, Tensor]:
    """A network that says nothing yet, beside a linear part that gives a bin's own power a third of the say."""
    generator = torch.Generator().manual_seed(seed)
    stages = len(c.STAGES)
    features = len(FEATURES)
    outputs = len(c.OUTPUTS)
    direct = torch.zeros(stages, outputs, features)
    direct[:, c.OUTPUTS.index("level"), FEATURES.index("analysis")] = c.LEVEL_EXPONENT / 3 / c.FEATURE_SCALE
    return {
        "direct": direct,
        "output_bias": torch.zeros(stages, outputs),
        "first": torch.randn(WIDTH, features, generator=generator) * features**-0.5,
        "first_bias": torch.zeros(stages, WIDTH),
        "second": torch.randn(3, WIDTH, WIDTH, generator=generator) * (6 * WIDTH) ** -0.5,
        "second_bias": torch.zeros(stages, WIDTH),
        "last": torch.zeros(outputs, WIDTH),
        "carried": torch.zeros(stages),
        "log_slack": torch.full((stages,), -0.5),
        "noise_log_gain": torch.zeros(2),
        "noise_exponent": torch.full((2,), c.LEVEL_EXPONENT),
    }


def level(field: Tensor) -> Tensor:
    return field[0] if len(field) == 1 else field[:2].mean(0)


def power_of(spectra: Tensor) -> Tensor:
    real, imaginary = torch.view_as_real(spectra).unbind(-1)
    return real * real + imaginary * imaginary


def _outer(spectra: Tensor) -> Tensor:
    power = power_of(spectra) + c.POWER_FLOOR
    if len(spectra) == 1:
        return power
    left, right = spectra.unbind()
    return torch.cat([power, torch.view_as_real(left * right.conj()).permute(2, 0, 1)])


class _Beside(torch.autograd.Function):
    """`smoothing.beside`, which is its own adjoint."""

    @staticmethod
    def forward(context: torch.autograd.function.FunctionCtx, field: Tensor, axis: int) -> Tensor:
        context.axis = axis
        total = torch.empty(field.shape)
        source = field.movedim(axis, 0)
        target = total.movedim(axis, 0)
        torch.add(source[:-2], source[2:], out=target[1:-1])
        target[0], target[-1] = source[0] + source[1], source[-2] + source[-1]
        return total

    @staticmethod
    def backward(context: torch.autograd.function.FunctionCtx, gradient: Tensor) -> tuple[Tensor, None]:
        return _beside(gradient, context.axis), None


_beside = _Beside.apply


@cache
def _band_weights(bins: int, width: int) -> tuple[Tensor, Tensor]:
    """Overlapping triangles: (bins, bands) that take their means, and (bands, bins) that interpolate back."""
    width = min(width, bins - 1)
    triangles = (1 - (torch.arange(bins)[:, None] - torch.arange(0, bins, width)).abs() / width).relu()
    return triangles / triangles.sum(0), triangles.T


def _in_bands(field: Tensor, width: int) -> Tensor:
    means, back = _band_weights(field.shape[-1], width)
    return field @ means @ back


def _polarity(field: Tensor) -> tuple[Tensor, Tensor]:
    left, right, real, imaginary = field.unbind()
    parts = torch.stack([(left - right) / 2, real, imaginary]) * (2 / (left + right))
    return parts, ((parts * parts).sum(0) + 1e-8).sqrt()


def _network(features: Tensor, weights: Weights, stage: int) -> Tensor:
    plane = features.shape[1:]
    flat = features.flatten(1)
    opening, direct = (c.FEATURE_SCALE * matrix for matrix in (weights["first"], weights["direct"][stage]))
    first = torch.addmm(weights["first_bias"][stage, :, None], opening, flat).relu_()
    second = torch.addmm(weights["second_bias"][stage, :, None], weights["second"][0], first)
    for axis in (1, 2):
        second = torch.addmm(second, weights["second"][axis], _beside(first.view(-1, *plane), axis).flatten(1))
    outputs = torch.addmm(weights["output_bias"][stage, :, None], direct, flat)
    return torch.addmm(outputs, weights["last"], second.relu()).view(-1, *plane)


def _detached(value: Any) -> Any:
    return value.detach().numpy() if isinstance(value, Tensor) else value


def prior_covariance(
    spectra: Tensor, posterior: Posterior, grid: Grid, noise: Tensor, steady: Tensor, weights: Weights, stage: int
) -> Tensor:
    """`neighbourhood` and `network.prior_covariance`. The features are the product's own."""
    channels, frames, _ = spectra.shape
    analysis = _outer(spectra)
    synthesis = _outer(posterior.coefficients)
    power = analysis + synthesis
    frame = (_beside(power, 2) + c.OWN_BIN_WEIGHT * power) / (c.OWN_BIN_WEIGHT + 2)
    adjacent = _beside(frame, 1)
    band = _in_bands(power, c.BAND_BINS)
    lasting = torch.from_numpy(time_weights(frames)) @ frame
    near = adjacent + band
    reference = level(near)
    log_level = reference.log()
    fields = (
        level(analysis),
        level(synthesis),
        level(power),
        frame,
        adjacent,
        lasting,
        band,
        near,
        1 / reference,
        log_level,
    )
    around = Neighbourhood(spectra, *fields, noise, posterior, grid, Operations(torch.log, _beside, _in_bands))
    plain = Neighbourhood(*map(_detached, around))._replace(operations=Operations())
    changing = [
        *(feature(around) for feature in SMOOTH.values()),
        *(torch.from_numpy(feature(plain)) for feature in ROUGH.values()),
    ]
    features = torch.stack([*changing, *steady[:, None].expand(-1, frames, -1) / c.FEATURE_SCALE])

    first, *others = _network(features, weights, stage).unbind()
    variance = (first + c.LEVEL_EXPONENT * log_level).clamp(*c.LOG_LIMITS).exp()
    if channels == 1:
        return variance[None]
    *shares, odds = (output.clamp(*c.LOG_LIMITS).exp() for output in others)
    parts, spread = _polarity(adjacent + shares[0] * frame + shares[1] * lasting + shares[2] * band)
    exponent = odds / (1 + odds)
    high, low = ((exponent * value.log()).exp() for value in (1 + spread, (1 - spread).relu() + c.STEREO_FLOOR))
    difference, real, imaginary = (parts * ((high - low) / (2 * spread))).unbind()
    middle = (high + low) / 2
    return torch.stack([middle + difference, middle - difference, real, imaginary]) * variance
