"""Examples for the guard: sounds measured with matrices that confuse aliases, and the three results that it blends."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import resample_poly

import rdcs
from fitting import sounds
from fitting.corpus import Recording
from fitting.designs import generated
from rdcs.model.chips.walsh import walsh_rows
from rdcs.recovery.methods.joint import guard
from rdcs.recovery.methods.joint.iteration import settled
from rdcs.recovery.offset import without_offset
from rdcs.recovery.operators.aliases import typical_coherence
from rdcs.recovery.problem import Problem
from rdcs.settings.options import Recovery

_RATE = 44100
_FRAMES = 22050
_SYNTHETIC_SHARE = 0.3


class Example(NamedTuple):
    results: np.ndarray  # (3, length), in the order of `guard.candidates`
    truth: np.ndarray  # (length,)
    window: int
    coherence: float


def _sound(recording: Recording, rng: np.random.Generator) -> np.ndarray:
    chance = rng.random() / _SYNTHETIC_SHARE
    if chance < 0.5:
        return sounds.partials(_FRAMES, rng)[0] / 50
    if chance < 1:
        pitches = np.exp(rng.uniform(np.log(0.002), np.log(0.2), rng.integers(1, 5)))
        return np.sin(2 * np.pi * np.outer(np.arange(_FRAMES), pitches)) @ rng.uniform(0.05, 0.25, len(pitches))
    audio, rate = recording.read()
    samples = resample_poly(audio[0], _RATE, round(rate * rng.choice([1, 1, 1.25]), -2).astype(int))
    starts = rng.integers(0, max(1, len(samples) - _FRAMES), 3)
    return max((samples[start : start + _FRAMES] for start in starts), key=lambda part: part @ part)


def _matrix(branches: int, interval: int, rng: np.random.Generator) -> np.ndarray:
    step = interval // branches
    kinds = [
        lambda: np.tri(interval)[step - 1 :: step],
        lambda: np.diff(np.eye(interval), axis=0)[::step],
        lambda: walsh_rows(np.arange(interval - branches, interval), interval),
        lambda: rng.normal(size=(rng.integers(2, 4), interval)),
        lambda: np.tile(rng.choice([-1, 1], (branches, branches)), step),
    ]
    return 1.0 * kinds[rng.integers(len(kinds))]() if rng.random() < 0.3 else generated(branches, interval, rng)


def _design(rng: np.random.Generator) -> dict[str, Any]:
    """Keywords of `rdcs.measure`."""
    chance = rng.random()
    noise = {"noise": 10 ** rng.uniform(-3, -1)} if rng.random() < 0.1 else {}
    if chance < 0.2:
        return {"chips": np.eye(96)[:: rng.integers(2, 5)], "rate": "full", "point_samples": True} | noise
    if chance < 0.5:
        family = str(rng.choice(["scrambled", "wht", "wht", "bernoulli", "markov", "serial"]))
        interval = int(rng.choice([4, 8, 8, 16, 32]))
        ratio = rng.choice([0.25, 0.5, 0.5])
        return {"chips": family, "interval": interval, "ratio": ratio, "seed": int(rng.integers(1, 2**31))} | noise
    interval = int(rng.choice([16, 32, 64, 128]))
    return {"chips": _matrix(interval // int(rng.choice([2, 4])), interval, rng)} | noise


def example(recording: Recording, seed: int) -> Example | None:
    """A random design that confuses aliases, on this recording or a synthetic sound. None if that is silent."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    sound = _sound(recording, rng)
    sound = sound - sound.mean()
    while True:
        sensing = rdcs.sensing(rdcs.measure(sound, _RATE, **_design(rng)))
        problem, offset = without_offset(Problem(sensing))
        if not problem.scales.any():
            return None
        if guard.confuses_aliases(problem, 0):
            break
    iteration = settled(Recovery(method="joint"), problem, lambda share: None)
    results = guard.heard(problem, guard.candidates(problem, iteration.posterior.samples))
    truth = guard.heard(problem, (sensing.samples(sound, _RATE).T - offset) / problem.scales)[0]
    coherence = typical_coherence(sensing.rows[0], problem.header.interval)
    return Example(results.astype(np.float32), truth.astype(np.float32), iteration.grid.stft.size, coherence)
