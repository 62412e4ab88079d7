"""The designs that the fit measures with: the families at many sizes, and generated matrices."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from rdcs.acquisition.demodulator import draw_design, opening_header
from rdcs.model.chips.design import Design
from rdcs.model.chips.walsh import walsh_rows
from rdcs.model.measurements import Header
from rdcs.model.sensing.device import Device
from rdcs.settings.options import Acquisition

_MANY_SEEDS_UP_TO = 256  # chips; the chips of so short an interval differ much from seed to seed
_FAMILIES = ("scrambled", "wht", "bernoulli", "markov", "serial")


class Recipe(NamedTuple):
    chips: str  # a family, or "generated"
    interval: int
    ratio: float
    high: float = 0.0  # the share of its examples whose sound lies high
    pure: float = 0.07  # the share that are synthetic partials
    rate: int = 24000


# Each with its share of the examples.
RECIPES = {
    Recipe("scrambled", 1024, 0.5, 0.06): 21,
    Recipe("scrambled", 1024, 0.25, 0.06): 24,
    Recipe("scrambled", 1024, 0.125, 0.4): 4,
    Recipe("scrambled", 1024, 0.04, 0.1): 1,
    Recipe("scrambled", 256, 0.75, 0.1): 1.5,
    Recipe("markov", 4096, 0.27, rate=44100): 8,
    Recipe("markov", 4096, 0.135, rate=44100): 6,
    Recipe("markov", 1024, 0.5, 0.1): 4,
    Recipe("wht", 1024, 0.5, pure=0.25): 1.5,
    Recipe("spread", 4096, 0.125, 0.9): 7,
    Recipe("spread", 1024, 0.15, 0.8): 6,
    Recipe("spread", 1024, 0.5, 0.3, 0.2): 2,
    Recipe("random", 1024, 0.2, 0.2): 3,
    Recipe("random", 1024, 0.6, 0.2): 1,
    Recipe("lfsr", 1024, 0.5, 0.1, 0.2): 1.5,
    Recipe("lfsr", 1024, 0.2, 0.3): 1,
    **{Recipe(chips, 256, 0.5, 0.1, 0.2): 1.2 for chips in ("wht", "bernoulli", "serial")},
    **{Recipe(chips, 64, 0.5, 0.05, 0.25): 0.6 for chips in _FAMILIES},
    **{
        Recipe(chips, interval, ratio, pure=0.5): share * often
        for chips in _FAMILIES
        for interval, share in {4: 0.1, 8: 1.1, 16: 0.7, 32: 0.5}.items()
        for ratio, often in {0.5: 0.85, 0.25: 0.1, 0.75: 0.05}.items()
    },
    **{Recipe("generated", interval, ratio, pure=0.15): 1.6 for interval in (32, 128) for ratio in (0.25, 0.5)},
}


def generated(branches: int, interval: int, rng: np.random.Generator) -> np.ndarray:
    """An (M, N) matrix with blind spots or exact aliases, of the kinds that people bring."""
    identity = np.eye(interval)
    step = interval // branches
    kinds = [
        lambda: walsh_rows(np.arange(branches), interval),
        lambda: scipy.fft.idct(identity[:branches], norm="ortho"),
        lambda: identity[::step],
        lambda: walsh_rows(np.arange(branches) + rng.integers(interval - branches), interval),
        lambda: identity[np.sort(rng.permutation(interval)[:branches])],
        lambda: identity[:branches],
        lambda: np.exp(
            -(((np.arange(interval) - step * np.arange(branches)[:, None]) / step / rng.uniform(0.4, 1.2)) ** 2)
        ),
        lambda: rng.integers(0, 2, (branches, interval)),
        lambda: rng.normal(size=(branches, interval // 2)).repeat(2, axis=1),
    ]
    return np.asarray(kinds[rng.integers(len(kinds))](), float)


class Bench(NamedTuple):
    header: Header
    design: Design
    device: Device


def _new_bench(recipe: Recipe, channels: int, seed: int) -> Bench:
    family = "bernoulli" if recipe.chips == "generated" else recipe.chips
    settings = Acquisition(chips=family, interval=recipe.interval, ratio=recipe.ratio, rate=recipe.rate, seed=seed)
    header = replace(opening_header(settings, recipe.rate, channels, "FLOAT"), frames=1 << 30)
    design = draw_design(settings, header)
    if recipe.chips == "generated":
        header = replace(header, chips="custom", simulated=True)
        matrix = generated(header.branches, header.interval, np.random.default_rng(seed))
        design = header.design({"bank": np.stack([matrix] * channels)})
    return Bench(header, design, Device(header, design))


_kept_bench = lru_cache(128)(_new_bench)


def bench(recipe: Recipe, channels: int, rng: np.random.Generator) -> Bench:
    """The seed is never the default, so nothing is learned about the chips that most people use."""
    if recipe.interval <= _MANY_SEEDS_UP_TO or recipe.chips != "markov":
        return _new_bench(recipe, channels, int(rng.integers(1, 2**31)))
    return _kept_bench(recipe, channels, 1)
