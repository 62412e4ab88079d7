"""Short pieces of sound, measured with one of many designs, as the joint method meets them."""

from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from fitting.corpus import synthetic
from rdcs.acquisition.demodulator import draw_design, opening_header
from rdcs.acquisition.frontend import FrontEnd
from rdcs.common.streams import Tape
from rdcs.model.measurements import Measurements, Readings
from rdcs.model.sensing.device import Device
from rdcs.recovery.by_piece.pieces import window_size
from rdcs.recovery.by_piece.sensing import Sensing
from rdcs.recovery.diagnostics.noise import estimate_noise
from rdcs.recovery.methods.joint.system import Group, Scaled, System
from rdcs.recovery.observed import Observer
from rdcs.recovery.rows import narrow
from rdcs.settings.options import Acquisition

_WINDOWS = {"usual": 11, "short": 7}  # the length of a piece
_SYNTHETIC_SHARES = {"usual": 0.08, "short": 0.45}  # short intervals are hardest on pure sound
_NOISY_SHARES = {"usual": 0.2, "short": 0.1}
_FAMILIES = ("scrambled", "wht", "bernoulli", "markov", "serial")
_MANY_SEEDS_UP_TO = 128  # chips; the chips of so short an interval differ much from seed to seed


class Design(NamedTuple):
    chips: str
    rate: int
    interval: int
    budget: int
    seed: int = 1  # never the default, so that nothing is learned about the chips that most people use


# Each with its share of the examples.
USUAL = {
    Design("scrambled", 24000, 1024, 12000): 22,
    Design("scrambled", 24000, 1024, 6000): 26,
    Design("scrambled", 24000, 1024, 3000): 3,
    Design("scrambled", 24000, 1024, 1500): 2,
    Design("scrambled", 24000, 1024, 500): 1,
    Design("scrambled", 24000, 256, 18000): 2,
    Design("markov", 44100, 2560, 12000): 11,
    Design("markov", 44100, 4096, 6000): 8,
    Design("markov", 24000, 1024, 12000): 7,
    **{Design(chips, 24000, 256, 12000): 3 for chips in ("wht", "bernoulli", "serial")},
    **{Design(chips, 24000, 64, 12000): 1.5 for chips in _FAMILIES},
}
NARROW = {Design(chips, 16000, 1024, budget): 1 for chips in ("scrambled", "markov") for budget in (8000, 4000)}
SHORT = {
    Design(chips, 24000, interval, budget): share * often
    for chips in _FAMILIES
    for interval, share in {4: 0.5, 8: 4, 16: 3, 32: 2}.items()
    for budget, often in {12000: 8, 6000: 1, 18000: 0.5}.items()
}


class Flaw(NamedTuple):
    kind: str = "noise"  # or gain, or jitter
    size: float = 0.0
    stated: bool = True  # or else it is found from the readings


class Example(NamedTuple):
    system: System
    measured: Scaled
    truth: np.ndarray  # (channels, intervals, N): the box kernel's samples


class _Bench(NamedTuple):
    empty: Measurements
    device: Device
    narrow: list[narrow.Narrow]
    group: Group


def _new_bench(design: Design, channels: int) -> _Bench:
    settings = Acquisition(**design._asdict())
    header = replace(opening_header(settings, design.rate, channels, "FLOAT"), frames=1 << 30)
    device = Device(header, chips := draw_design(settings, header))
    rows = [narrow.of_channel(device, channel) for channel in range(channels)]
    fewest = min(len(own.mixing) for own in rows)
    group = Group(device, [own.lowest(fewest) for own in rows])
    return _Bench(Measurements(header, chips, Readings(np.empty(0))), device, rows, group)


_kept_bench = lru_cache(64)(_new_bench)


@cache
def _front_end(frames_per_chip: Fraction, interval: int) -> FrontEnd:
    return FrontEnd(frames_per_chip, interval, 0, "sinc")


def _readings(truth: np.ndarray, device: Device, flaw: Flaw, rng: np.random.Generator) -> np.ndarray:
    if flaw.kind == "jitter":
        slivers = truth.reshape(len(truth), -1) * rng.normal(0, flaw.size, truth[0].size)
        truth = truth + np.diff(slivers, prepend=0).reshape(truth.shape)
    y = np.stack([device.shared(channel).apply(own) for channel, own in enumerate(truth)], axis=1)
    if flaw.kind == "gain":
        return y * rng.normal(1, flaw.size, y.shape[1:])
    return y + (flaw.kind == "noise") * flaw.size * y.std(axis=2, keepdims=True) * rng.normal(size=y.shape)


def example(audio: np.ndarray, rate: int, design: Design, flaw: Flaw, rng: np.random.Generator) -> Example:
    """Measure a stretch of (channels, frames) audio that is not nearly silent."""
    bench = (_new_bench if design.interval <= _MANY_SEEDS_UP_TO else _kept_bench)(design, len(audio))
    step = Fraction(rate, design.rate)
    count = max(4, _WINDOWS[bench.group.network] * window_size(design.rate) // design.interval)
    length = int(count * design.interval * step)
    starts = rng.integers(0, max(1, audio.shape[1] - length), 2)
    start = max(starts, key=lambda at: np.sum(audio[:, at : at + length] ** 2))
    front = _front_end(step, design.interval)
    truth = front.integrate(Tape([audio], (len(audio),), -start).read(*front.span(0, count)), 0, count)
    header = replace(bench.empty.header, frames=count * design.interval, noise=flaw.size * flaw.stated)
    taken = Measurements(header, bench.empty.design, Readings(_readings(truth, bench.device, flaw, rng)))
    noise = None if flaw.stated else estimate_noise(Observer(taken, bench.device), bench.narrow.__getitem__)
    (observed,) = Observer(taken, bench.device, noise).read([(0, count)])
    system = System(bench.group, Sensing(*observed, bench.device, 3, 0, tuple(range(len(audio)))))
    return Example(system, system.scaled(flaw.stated), truth)


def _drawn_flaw(network: str, rng: np.random.Generator) -> Flaw:
    if rng.random() >= _NOISY_SHARES[network]:
        return Flaw(stated=rng.random() > 0.06)
    kind = str(rng.choice(["noise", "gain", "jitter"], p=[0.7, 0.15, 0.15]))
    stated = kind == "noise" and rng.random() < 0.5
    return Flaw(kind, 10 ** rng.uniform(-2.7 if kind == "noise" else -2, 0 if stated else -0.7), stated)


def varied(audio: np.ndarray, rate: int, network: str, rng: np.random.Generator) -> Example:
    """An example at another speed, with a design, a flaw and a use of the channels that are drawn at random."""
    designs = SHORT if network == "short" else USUAL if rate >= 24000 else NARROW
    shares = np.array(list(designs.values()))
    design = list(designs)[rng.choice(len(designs), p=shares / shares.sum())]
    hard = design.chips in ("bernoulli", "serial") or design.interval == 64
    if rng.random() < max(_SYNTHETIC_SHARES[network], 0.25 * hard):
        audio = synthetic(rng, 48000, 32000)
        rate = 32000
    speeds = (0.875, 1, 1, 1.125, 1.375) if rate >= 24000 else (1, 1, 1.125)
    if rate < 24000 == design.rate:  # as the default rate does
        design = design._replace(rate=rate, budget=design.budget * rate // design.rate)
    design = design._replace(seed=int(rng.integers(1, 2**31 if design.interval <= _MANY_SEEDS_UP_TO else 2)))
    if network == "short" and rng.random() < 0.8:  # the two networks need not both learn much about stereo
        audio = audio[:1]
    elif len(audio) == 2:
        audio = audio[rng.permutation(2)]
    elif (chance := rng.random()) < 0.1:
        audio = audio * [[1], [rng.uniform(-1, 1)]]
    elif chance < 0.2:  # channels with nothing in common
        audio = np.vstack([audio, np.roll(audio, audio.shape[1] // 2) * (np.arange(audio.shape[1]) % rate < rate / 2)])
    return example(audio, int(rate * rng.choice(speeds)), design, _drawn_flaw(network, rng), rng)
