"""Examples for the guard: sounds measured with matrices that confuse aliases, and the three results that it blends."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from scipy.signal import resample_poly

import rdcs
from fitting import sounds
from fitting.corpus import Recording
from fitting.designs import generated
from rdcs.model.chips.walsh import walsh_rows
from rdcs.recovery.methods.joint import guard
from rdcs.recovery.methods.joint.search import estimate
from rdcs.recovery.operators.stft import Stft
from rdcs.recovery.problem.inverse import InverseProblem
from rdcs.recovery.problem.offsets import without_offset
from rdcs.settings.config import shipped
from rdcs.settings.options import Recovery

_RATE = 44100
_FRAMES = 22050
_SHARES = {"recording": 0.5, "sample": 0.2, "tones": 0.25, "partials": 0.05}


class Example(NamedTuple):
    features: np.ndarray
    errors: np.ndarray  # (3, 3): the inner products of the results' errors, relative to the sound's energy


def _sound(recording: Recording, rng: np.random.Generator) -> np.ndarray:
    kind = rng.choice(list(_SHARES), p=list(_SHARES.values()))
    if kind == "partials":
        return sounds.partials(_FRAMES, rng)[0] / 50
    if kind == "tones":
        hertz = np.exp(rng.uniform(np.log(150), np.log(6000), rng.choice([1, 2, 2, 2, 3, 4])))
        return np.sin(2 * np.pi * np.outer(np.arange(_FRAMES), hertz / _RATE)) @ rng.uniform(0.1, 0.25, len(hertz))
    if kind == "sample":
        name = rng.choice(["bells", "ensemble", "guitar", "piano"])
        recording = recording._replace(path=shipped("samples") / f"{name}.flac")
    audio, rate = recording.read()
    samples = resample_poly(audio[0], _RATE, round(rate * float(rng.choice([1, 1, 1.25]))))
    starts = rng.integers(0, max(1, len(samples) - _FRAMES), 3) * (rng.random() < 0.7)
    return max((samples[start : start + _FRAMES] for start in starts), key=lambda part: part @ part)


def _matrix(branches: int, interval: int, rng: np.random.Generator) -> np.ndarray:
    step = interval // branches
    kinds = [
        lambda: np.tri(interval)[step - 1 :: step],
        lambda: np.diff(np.eye(interval), axis=0)[::step],
        lambda: walsh_rows(np.arange(interval - branches, interval), interval),
        lambda: rng.normal(size=(rng.integers(2, 4), interval)),
        lambda: np.outer(rng.normal(size=branches), rng.normal(size=interval)),
        lambda: scipy.fft.idct(rng.permutation(np.eye(interval))[:branches]),
        lambda: np.tile(rng.choice([-1, 1], (branches, branches)), step),
    ]
    return 1.0 * kinds[rng.integers(len(kinds))]() if rng.random() < 0.5 else generated(branches, interval, rng)


def _design(rng: np.random.Generator) -> dict[str, Any]:
    """Keywords of `rdcs.measure`."""
    chance = rng.random()
    noise = {"noise": 10 ** rng.uniform(-3, -1)} if rng.random() < 0.1 else {}
    if chance < 0.15:
        return {"chips": np.eye(96)[:: rng.integers(2, 5)], "rate": "full", "point_samples": True} | noise
    if chance < 0.4:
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
        problem, offset = without_offset(InverseProblem(sensing))
        if not problem.scales.any():
            return None
        if guard.confuses_aliases(problem, 0):
            break
    unguarded: list[tuple[Stft, np.ndarray]] = []

    def no_guard(_: InverseProblem, stft: Stft, samples: np.ndarray) -> np.ndarray:
        unguarded.append((stft, samples))
        return samples

    estimate(Recovery(method="joint"), problem, lambda share: None, no_guard)
    ((stft, samples),) = unguarded
    results = guard.candidates(problem, samples)
    truth = guard.heard(problem, (sensing.samples(sound, _RATE).T - offset) / problem.scales)
    errors = guard.heard(problem, results) - truth
    return Example(guard.features(problem, stft, results), errors @ errors.T / np.sum(truth**2))
