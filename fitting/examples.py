"""Short pieces of sound, measured with one of several designs, as the joint method meets them."""

from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from fitting.corpus import synthetic
from rdcs.acquisition.demodulator import draw_design, opening_header
from rdcs.acquisition.frontend import FrontEnd
from rdcs.common.streams import Tape
from rdcs.recovery.joint.estimate import Scaled, scale
from rdcs.recovery.joint.rows import Rows
from rdcs.recovery.joint.system import Group, System, window_size
from rdcs.settings.options import Acquisition

_WINDOWS = 11  # the length of a piece
_SHORT_INTERVAL = 64
_FLIPS = 600  # a second, of markov chips


class Design(NamedTuple):
    chips: str
    rate: int
    interval: int
    budget: int


# Each with its share of the examples. A source below 24 kHz gets the narrow ones.
DESIGNS = {
    Design("scrambled", 24000, 1024, 12000): 24,
    Design("scrambled", 24000, 1024, 6000): 24,
    Design("scrambled", 24000, 1024, 3000): 3,
    Design("scrambled", 24000, 256, 18000): 2,
    Design("markov", 44100, 2048, 12000): 12,
    Design("markov", 44100, 2048, 6000): 12,
    Design("markov", 24000, 1024, 9000): 8,
    Design("wht", 24000, 256, 12000): 3,
    Design("bernoulli", 24000, 256, 12000): 4,
    Design("serial", 24000, 256, 12000): 4,
    **{Design("scrambled", 24000, interval, 12000): 4 for interval in (4, 8, 16, 64)},
}
NARROW_DESIGNS = {Design(chips, 16000, 1024, budget): 1 for chips in ("scrambled", "markov") for budget in (8000, 4000)}


class Example(NamedTuple):
    system: System
    measured: Scaled
    truth: np.ndarray  # (channels, intervals, N): the box kernel's samples


@cache
def _group(design: Design, channels: int) -> tuple[Group, np.ndarray]:
    chips, rate, interval, budget = design
    # Not the default seed, so that nothing is learned about the chips that most people use.
    settings = Acquisition(chips=chips, rate=rate, interval=interval, budget=budget, flip_rate=_FLIPS, seed=budget)
    header = opening_header(settings, rate, channels, "FLOAT")
    banks = draw_design(settings, header).banks()
    return Group([Rows.of(bank) for bank in banks], header, 3), banks


@cache
def _front_end(frames_per_chip: Fraction, interval: int) -> FrontEnd:
    return FrontEnd(frames_per_chip, interval, 0, "sinc")


def example(audio: np.ndarray, rate: int, design: Design, noise: float, rng: np.random.Generator) -> Example:
    """Measure a stretch of (channels, frames) audio that is not nearly silent."""
    group, banks = _group(design, len(audio))
    step = Fraction(rate, design.rate)
    count = _WINDOWS * window_size(design.rate) // design.interval
    length = int(count * design.interval * step)
    starts = rng.integers(0, max(1, audio.shape[1] - length), 2)
    start = max(starts, key=lambda at: np.sum(audio[:, at : at + length] ** 2))
    front = _front_end(step, design.interval)
    truth = front.integrate(Tape([audio], (len(audio),), -start).read(*front.span(0, count)), 0, count)
    y = truth @ banks.mT.astype(float)
    deviation = noise * y.std(axis=2)
    y += deviation[..., None] * rng.normal(size=y.shape)
    return Example(System(group, count), scale(group, y, deviation * np.sqrt(y.shape[2])), truth)


def varied(audio: np.ndarray, rate: int, rng: np.random.Generator) -> Example:
    """An example at another speed, with a design, a noise and a use of the channels that are drawn at random."""
    designs = DESIGNS if rate >= 24000 else NARROW_DESIGNS
    shares = np.array(list(designs.values()))
    design = list(designs)[rng.choice(len(designs), p=shares / shares.sum())]
    speeds = (0.875, 1, 1, 1.125, 1.375) if rate >= 24000 else (1, 1, 1.125)
    if design.interval <= _SHORT_INTERVAL and rng.random() < 0.5:  # where pure sound is hardest for the model
        audio = synthetic(rng, audio.shape[1], rate)
    if len(audio) == 2:
        audio = audio[rng.permutation(2)]
    elif (chance := rng.random()) < 0.1:
        audio = audio * [[1], [rng.uniform(-1, 1)]]
    elif chance < 0.2:  # channels with nothing in common
        audio = np.vstack([audio, np.roll(audio, audio.shape[1] // 2) * (np.arange(audio.shape[1]) % rate < rate / 2)])
    noise = 10 ** rng.uniform(-2.7, -0.7) * (rng.random() < 0.15)
    return example(audio, int(rate * rng.choice(speeds)), design, noise, rng)
