"""`joint/features.py` and `joint/prior.py` again in PyTorch, so that they can be differentiated."""

from collections.abc import Mapping
from functools import cache

import torch
from torch import Tensor

from rdcs.recovery.joint import constants as c
from rdcs.recovery.joint.smoothing import time_weights

Weights = Mapping[str, Tensor]
WIDTH = 16


def starting_weights(seed: int) -> dict[str, Tensor]:
    """A network that says nothing yet, beside a linear part that gives a bin's own power a third of the say.

    It also starts out wary of frequencies that the rows are blind to.
    """
    generator = torch.Generator().manual_seed(seed)
    stages, features, outputs = len(c.STAGES), len(c.FEATURES), len(c.OUTPUTS)
    direct = torch.zeros(stages, outputs, features)
    direct[:, 0, c.FEATURES.index("own")] = c.LEVEL_EXPONENT / 3 / c.FEATURE_SCALE
    direct[:, 0, c.FEATURES.index("blindness")] = 1
    return {
        "direct": direct,
        "output_bias": torch.zeros(stages, outputs),
        "first": torch.randn(WIDTH, features, generator=generator) * features**-0.5,
        "first_bias": torch.zeros(stages, WIDTH),
        "second": torch.randn(3, WIDTH, WIDTH, generator=generator) * (6 * WIDTH) ** -0.5,
        "second_bias": torch.zeros(stages, WIDTH),
        "last": torch.zeros(outputs, WIDTH),
        "noise": torch.tensor([0.0, c.LEVEL_EXPONENT]),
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
        source, target = field.movedim(axis, 0), total.movedim(axis, 0)
        torch.add(source[:-2], source[2:], out=target[1:-1])
        target[0], target[-1] = source[0] + source[1], source[-2] + source[-1]
        return total

    @staticmethod
    def backward(context: torch.autograd.function.FunctionCtx, gradient: Tensor) -> tuple[Tensor, None]:
        return _beside(gradient, context.axis), None


_beside = _Beside.apply


@cache
def _band_weights(bins: int, bands: int) -> tuple[Tensor, Tensor]:
    """Overlapping triangles: (bins, bands) that take their means, and (bands, bins) that interpolate back."""
    width = max(2, (bins - 1) // bands)
    triangles = (1 - (torch.arange(bins)[:, None] - torch.arange(0, bins, width)).abs() / width).relu()
    return triangles / triangles.sum(0), triangles.T


def _in_bands(field: Tensor, bands: int) -> Tensor:
    means, back = _band_weights(field.shape[-1], bands)
    return field @ means @ back


def _polarity(field: Tensor) -> tuple[Tensor, Tensor]:
    left, right, real, imaginary = field.unbind()
    parts = torch.stack([(left - right) / 2, real, imaginary]) * (2 / (left + right))
    return parts, ((parts * parts).sum(0) + 1e-8).sqrt()


def _harmony(peaks: Tensor) -> Tensor:
    bins = peaks.shape[1]
    lags = torch.fft.rfft(peaks, 2 * (bins - 1))
    sums = torch.fft.irfft(lags * lags)[:, :bins].relu() + c.RATIO_FLOOR
    return sums / _in_bands(sums, c.BANDS)


def _steadiness(spectra: Tensor) -> Tensor:
    advance = spectra[:, 1:] * spectra[:, :-1].conj()
    change = (advance[:, 1:] * advance[:, :-1].conj()).sum(0)
    return torch.nn.functional.pad(change.real / (change.abs() + c.POWER_FLOOR**2), (0, 0, 1, 1))


def _network(features: Tensor, weights: Weights, stage: int) -> Tensor:
    plane, flat = features.shape[1:], features.flatten(1)
    first = torch.addmm(weights["first_bias"][stage, :, None], weights["first"], flat).relu_()
    second = torch.addmm(weights["second_bias"][stage, :, None], weights["second"][0], first)
    for axis in (1, 2):
        second = torch.addmm(second, weights["second"][axis], _beside(first.view(-1, *plane), axis).flatten(1))
    outputs = torch.addmm(weights["output_bias"][stage, :, None], weights["direct"][stage], flat)
    return torch.addmm(outputs, weights["last"], second.relu()).view(-1, *plane)


def learn(
    spectra: Tensor, fit: tuple[Tensor, ...], setting: tuple[Tensor, ...], weights: Weights, stage: int
) -> Tensor:
    """`prior.learn`, with the fields of a `Fit` and a `Setting` as tensors."""
    (channels, frames, bins), (built, demand, certainty, variance), (spectrum, noise) = spectra.shape, fit, setting
    own, synthesis = _outer(spectra), _outer(built)
    power = own + synthesis
    frame = (_beside(power, 2) + c.OWN_BIN_WEIGHT * power) / (c.OWN_BIN_WEIGHT + 2)
    adjacent, band = _beside(frame, 1), _in_bands(power, c.BANDS)
    lasting = torch.from_numpy(time_weights(frames)) @ frame
    near = adjacent + band
    reference, total = level(near), level(power)
    log_level, scale = reference.log(), 1 / reference

    powers = [level(own), level(synthesis), _beside(total, 0), *map(level, (frame, adjacent, lasting, band))]
    ratios = [values * scale for values in (*powers, _in_bands(total, c.BROAD_BANDS), total.mean(1, keepdim=True))]
    ratios += [_in_bands(demand * scale, c.BANDS), certainty, _in_bands(certainty, c.BANDS)]
    logs = [(ratio + c.RATIO_FLOOR).log() for ratio in ratios]
    logs += [variance.log() - c.LEVEL_EXPONENT * log_level, log_level / 2, (noise * scale).log1p()]
    with torch.no_grad():  # their gradients are rough, and the fit does as well without
        shapes = [_harmony((ratios[3] / ratios[6]).log1p() ** 2) - 1, _steadiness(spectra), torch.zeros(frames, bins)]
        if channels > 1:
            shapes[2] = c.FEATURE_SCALE * ((1 - _polarity(near)[1]).abs() + c.RATIO_FLOOR).log()
    fixed = spectrum[:, None].expand(-1, frames, -1)
    features = torch.stack([*(c.FEATURE_SCALE * log for log in logs), *shapes, *fixed])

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
