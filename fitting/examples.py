"""Short pieces of sound, measured with one of many designs, as the joint method meets them."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from fitting import sounds
from fitting.designs import RECIPES, Recipe, bench
from rdcs.common.streams import Tape
from rdcs.model.measurements import Measurements, Readings
from rdcs.model.sensing.device import Device
from rdcs.model.signals.resample import whole_kernels
from rdcs.recovery.diagnostics.noise import estimate_noise
from rdcs.recovery.operators.stft import usual_window
from rdcs.recovery.pipeline.observer import Observer
from rdcs.recovery.problem.inverse import InverseProblem
from rdcs.recovery.short_time.validation import FLAT, STEEP, Validation
from rdcs.running.threads import Threads

_WINDOWS = 10  # the length of an example, unless that is less than
_FEWEST_CHIPS = 14000
_IMPAIRED_SHARE = 0.18

_kernels = cache(whole_kernels)


class Impairment(NamedTuple):
    kind: str = "noise"  # or gain or jitter
    size: float = 0.0
    stated: bool = True  # or else it is estimated from the measurements


class Example(NamedTuple):
    problem: InverseProblem
    window: int
    slope: float
    truth: np.ndarray  # (channels, chips): the kernel samples


def _measured(truth: np.ndarray, device: Device, impairment: Impairment, rng: np.random.Generator) -> np.ndarray:
    kind, size, _ = impairment
    if kind == "jitter":
        truth = truth + np.diff(truth * rng.normal(0, size, truth.shape[1]), prepend=0)
    by_interval = truth.reshape(len(truth), -1, device.header.interval)
    y = np.stack([device.blocks(c, 0, len(samples)).apply(samples) for c, samples in enumerate(by_interval)], axis=1)
    if kind == "gain":
        return y * rng.normal(1, size, y.shape[1:])
    return y + (kind == "noise") * size * y.std(axis=2, keepdims=True) * rng.normal(size=y.shape)


def example(
    truth: np.ndarray, recipe: Recipe, window: int, impairment: Impairment, rng: np.random.Generator
) -> Example:
    """Measure (channels, chips) kernel samples that fill whole intervals."""
    header, design, device = bench(recipe, len(truth), rng)
    y = _measured(truth, device, impairment, rng)
    header = replace(header, frames=truth.shape[1], noise=impairment.size * (impairment[::2] == ("noise", True)))
    taken = Measurements(header, design, Readings(y))
    noise = None if impairment.stated else estimate_noise(Observer(taken, device), Threads(None, 1))
    ((sensing, _),) = Observer(taken, device, noise).pieces(len(y))
    problem = InverseProblem(sensing, impairment.stated)
    # In use the slope comes from a part of the piece, and may not suit the rest.
    slope = Validation(problem).slope() if rng.random() < 0.9 else rng.choice([STEEP, FLAT])
    return Example(problem, window, float(slope), truth)


def _drawn_impairment(recipe: Recipe, rng: np.random.Generator) -> Impairment:
    if rng.random() >= _IMPAIRED_SHARE * (1 if recipe.interval > 32 else 0.4):
        return Impairment(stated=rng.random() > 0.05)
    kind = str(rng.choice(["noise", "gain", "jitter"], p=[0.7, 0.15, 0.15]))
    stated = kind == "noise" and rng.random() < 0.5
    return Impairment(kind, 10 ** rng.uniform(-2.7 if kind == "noise" else -2, 0 if stated else -0.7), stated)


def _stretch(audio: np.ndarray, frames_per_chip: Fraction, length: int, rng: np.random.Generator) -> np.ndarray:
    """The box kernel's samples of a stretch of the audio that is not nearly silent."""
    frames = int(length * frames_per_chip)
    starts = rng.integers(0, max(1, audio.shape[1] - frames), 2)
    start = max(starts, key=lambda at: np.sum(audio[:, at : at + frames] ** 2))
    kernels = _kernels(frames_per_chip, 0, "sinc")
    return kernels.apply(Tape([audio], (len(audio),), -start).read(*kernels.span(0, length)), 0, length)


def _channels(samples: np.ndarray, mono: float, rng: np.random.Generator) -> np.ndarray:
    """One channel with that probability, and otherwise at times two that are equal or have nothing in common."""
    if rng.random() < mono:
        return samples[:1]
    if len(samples) == 2:
        return samples[rng.permutation(2)]
    if (chance := rng.random()) < 0.1:
        return samples * [[1], [rng.uniform(-1, 1)]]
    return np.vstack([samples, samples[:, ::-1]]) if chance < 0.18 else samples


def varied(audio: np.ndarray, rate: int, rng: np.random.Generator) -> Example:
    """An example with a design, a sound, a window and an impairment that are drawn at random."""
    shares = np.array(list(RECIPES.values()))
    recipe = list(RECIPES)[rng.choice(len(RECIPES), p=shares / shares.sum())]
    high = rng.random() < recipe.high
    synthetic_calls = high and rng.random() < 0.6
    chip_rate = recipe.rate if rate >= 24000 or rng.random() < 0.3 else rate  # as the default rate does
    window = usual_window(chip_rate)
    if synthetic_calls:
        window = int(2 ** rng.choice([6, 7, 7, 8, 8, 8, 9, 9, 10, 11]))
    elif rng.random() < (0.6 if high else 0.15):
        window = int(window * 2.0 ** rng.choice([-3, -2, -2, -1, -1, -1, 1]))
    length = max(4, max(_WINDOWS * window, _FEWEST_CHIPS) // recipe.interval) * recipe.interval
    if synthetic_calls:
        truth = sounds.calls(length, window, rng)
    elif rng.random() < recipe.pure:
        truth = sounds.partials(length, rng)
    else:
        speed = rng.choice([0.875, 1, 1, 1.125, 1.375] if rate >= 24000 else [1, 1, 1.125])
        truth = _stretch(audio, Fraction(int(rate * speed), chip_rate), length, rng)
        if high:
            truth = sounds.moved(truth, rng)
            truth = truth + truth.std() * 10 ** rng.uniform(-3, -0.5) * sounds.background(length, rng)
    mono = 0.8 if high or recipe.interval <= 128 else 0.15
    return example(_channels(truth, mono, rng), recipe, window, _drawn_impairment(recipe, rng), rng)
