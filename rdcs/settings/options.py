"""The settings of `measure` and `reconstruct`: their names, defaults and possible values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

from rdcs.common.errors import UsageError
from rdcs.settings import limits
from rdcs.settings.schema import AllBut, Schema, setting
from rdcs.settings.values import (
    Parser,
    Unwanted,
    between,
    choice,
    either,
    file_name,
    fraction,
    hertz,
    seconds,
    switch,
    taps,
    text,
    whole,
)

DEFAULT_RATE = 24000
DEFAULT_RATIO = 0.5
DEFAULT_FLIP_RATE = 1200
SOURCE_RATE = "source"
MOST_SOURCE_RATE = 48000
MULTILEVEL = ("scrambled", "wht")
FAMILIES = (*MULTILEVEL, "bernoulli", "markov", "serial", "lfsr")
RUNNING = ("lfsr", "sequence")  # one sequence that runs on across intervals
RECORDED = ("custom", "sequence")  # chips that came with readings from elsewhere
DEFAULT_TAPS = "15,14"
SUBTYPES = ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "PCM_U8", "PCM_S8", "VORBIS", "MPEG_LAYER_III")

AUTO = "auto"
BY_INTERVAL = ("embedded", "filter")
METHODS = (*BY_INTERVAL, "joint")
BUILT_IN_SOLVERS = ("admm", "spgl1")

spline_degree = whole(0, 3)
converter_range = between(1e-30, 1e30)


def is_plugged(name: str) -> bool:
    """Whether this is NAME:FUNCTION, of a plug-in. A name alone never imports anything."""
    return bool(re.fullmatch(r"\w[\w .-]{0,99}:[^\W\d][\w.]{0,99}", name))


def _or_plugged(names: tuple[str, ...], example: str) -> Parser:
    def parse(value: object) -> str:
        if isinstance(value, str) and is_plugged(value):
            return value
        try:
            return choice(*names)(value)
        except Unwanted as wanted:
            raise Unwanted(f"{wanted}, or a plug-in's, as in {example}") from None

    return parse


@dataclass(frozen=True, kw_only=True)
class Converter(Schema):
    """The acquisition settings that a measurement file keeps just as they were given."""

    interval: int = setting(whole(limits.MIN_INTERVAL, limits.MAX_INTERVAL), 1024)
    chips: str = setting(choice(*FAMILIES), "scrambled")
    flip_rate: float | None = setting(hertz(limits.MAX_RATE), None, chips=["markov"])
    mixers: int | None = setting(whole(1, limits.MAX_MIXERS), None)
    kernel_degree: int = setting(spline_degree, 0)
    prefilter: int | None = setting(spline_degree, None)
    seed: int = setting(whole(0, limits.MAX_SEED), 0)
    noise: float = setting(fraction(100), 0.0)
    bits: int | None = setting(whole(2, limits.MAX_BITS), None)
    jitter: float | None = setting(fraction(0.25), None)
    gain_error: float | None = setting(fraction(1), None)
    offset: float | None = setting(fraction(1), None)
    leak: float | None = setting(between(0.01, 1e12), None)
    full_scale: float | None = setting(converter_range, None)
    hold: str = setting(choice("sinc", "zoh"), "sinc")
    mono: bool = setting(switch, False)
    start: float | None = setting(seconds(), None)

    def check(self) -> None:
        if self.chips in MULTILEVEL and self.interval & (self.interval - 1):
            raise UsageError(
                f"interval cannot be {self.interval} with {self.chips} chips; "
                "give a power of two, or use bernoulli, markov or serial chips"
            )

        if self.chips in RUNNING and (self.kernel_degree or self.prefilter is not None):
            raise UsageError(
                f"{self.chips} chips take only the box kernel and no prefilter; use serial chips for those"
            )

    def check_branches(self, branches: int) -> None:
        if branches > self.interval:
            raise UsageError(f"branches cannot be {branches}; give at most the interval, {self.interval}")


@dataclass(frozen=True, kw_only=True)
class Acquisition(Converter):
    """How to measure."""

    exclusive = ("ratio", "branches", "budget")

    chips_from: str | None = setting(file_name, None)
    bipolar: bool | None = setting(switch, None, chips=["custom"])
    mixers: int | None = setting(whole(1, limits.MAX_MIXERS), None, chips=["lfsr", "custom"])
    rate: float | str | None = setting(either(hertz(limits.MAX_RATE), SOURCE_RATE), None)
    ratio: float | None = setting(fraction(1, zero=False), None)
    branches: int | None = setting(whole(1, limits.MAX_INTERVAL), None)
    budget: float | None = setting(hertz(limits.MAX_RATE), None)
    most_branches: int | None = setting(whole(1, limits.MAX_INTERVAL), None)
    taps: str | None = setting(taps, None, chips=["lfsr"])
    state: int | None = setting(whole(1, 2**32 - 1), None, chips=["lfsr"])
    duration: float | None = setting(seconds(zero=False), None)

    @classmethod
    def layered(cls, *layers: Mapping[str, object]) -> Self:
        """An interval that is given later than `most_branches` is meant as it stands."""
        last = max((at for at, layer in enumerate(layers) if layer.get("interval") is not None), default=0)
        return super().layered(*({**layer, "most_branches": None} for layer in layers[:last]), *layers[last:])

    def at(self, rate: float) -> Self:
        """With the interval shortened until it keeps to `most_branches` at this rate."""
        settings = replace(self, most_branches=None)
        while self.most_branches and not self.branches and (count := settings.branches_at(rate)) > self.most_branches:
            shorter = settings.interval * self.most_branches // count
            step = 2 ** (shorter.bit_length() - (1 if self.chips in MULTILEVEL else min(4, shorter.bit_length())))
            settings = replace(settings, interval=max(shorter - shorter % step, limits.MIN_INTERVAL))
            if settings.interval == limits.MIN_INTERVAL:
                break
        return settings

    def value(self, name: str) -> object:
        return "custom" if name == "chips" and self.chips_from else super().value(name)

    def unused(self) -> dict[str, str]:
        return super().unused() | ({"chips": "chips_from"} if self.chips_from else {})

    def check(self) -> None:
        if self.chips_from:  # whose shape is not known yet
            return
        super().check()
        if self.budget is None or isinstance(self.rate, int | float):
            self.check_branches(self.branches_at(self.rate_for(DEFAULT_RATE)))

        if self.chips == "lfsr" and (self.state or 0) >> max(self.tap_list):
            raise UsageError(f"state cannot be {self.state}; give one of at most {max(self.tap_list)} bits")

    @property
    def tap_list(self) -> list[int]:
        return [*map(int, (self.taps or DEFAULT_TAPS).split(","))]

    def rate_for(self, sample_rate: int) -> float:
        """The innovation rate for a source of this sample rate."""
        if isinstance(self.rate, int | float):
            return self.rate
        return min(MOST_SOURCE_RATE if self.rate == SOURCE_RATE else DEFAULT_RATE, sample_rate)

    def branches_at(self, rate: float) -> int:
        """M. A budget is rounded down, so that it is never exceeded; and so is M, to as many for each mixer."""
        if self.budget is None:
            count = self.branches or int((self.ratio or DEFAULT_RATIO) * self.interval + 0.5)
            least = f"ratio {self.ratio} leaves no branch; give at least 1/{self.interval}"
        else:
            count = min(self.interval, Fraction(str(self.budget)) * self.interval // Fraction(str(rate)))
            least = (
                f"budget {self.budget} leaves no branch; give at least {rate / self.interval:.6g}, or a longer interval"
            )
        if not count:
            raise UsageError(least)
        mixers = 1 if "mixers" in self.unused() else self.mixers or 1
        if count < mixers:
            raise UsageError(f"{mixers} mixers give more than {count} readings an interval; use a longer interval")
        return count - count % mixers

    def flip_rate_at(self, rate: float) -> float | None:
        """Of markov chips. At half the rate they are independent."""
        return max(1, min(self.flip_rate or DEFAULT_FLIP_RATE, rate / 2)) if self.value("chips") == "markov" else None


@dataclass(frozen=True, kw_only=True)
class Recovery(Schema):
    """How to recover the spline, and how to turn it into audio."""

    method: str = setting(_or_plugged(METHODS, "mine:recover"), "embedded")
    degree: int = setting(spline_degree, 3)
    basis: str = setting(choice("dct", "dft", "wavelet", "identity"), "dct", method=BY_INTERVAL)
    wavelet: str = setting(text, "sym8", method=BY_INTERVAL, basis=["wavelet"])
    filter_form: str = setting(choice("iir", "fir"), "iir", method=AllBut("embedded"))
    solver: str = setting(_or_plugged(BUILT_IN_SOLVERS, "mine:omp"), "admm", method=BY_INTERVAL)
    kappa: float | str | None = setting(either(fraction(1), AUTO), None)
    tol: float | None = setting(fraction(1, zero=False), None, method=METHODS, solver=BUILT_IN_SOLVERS)
    max_iter: int | None = setting(whole(1, 10**7), None, method=METHODS, solver=BUILT_IN_SOLVERS)
    rounds: int | None = setting(whole(1, 100), None, method=["joint"])
    sample_rate: int | None = setting(hertz(limits.MAX_RATE, integer=True), None)
    subtype: str | None = setting(choice(*SUBTYPES), None)
    derivative: int = setting(spline_degree, 0)
    raw: bool = setting(switch, False)

    def check(self) -> None:
        if self.method not in BY_INTERVAL and is_plugged(self.solver):
            raise UsageError(f"the method {self.method} cannot use the solver {self.solver}; use embedded or filter")
        if self.derivative > self.degree:
            raise UsageError(
                f"a spline of degree {self.degree} has no derivative {self.derivative}; "
                f"give a degree of at least {self.derivative}"
            )
        if self.basis == "wavelet":
            import pywt

            if self.wavelet not in pywt.wavelist(kind="discrete") or not self.wavelet.startswith(
                ("haar", "db", "sym", "coif")
            ):
                raise UsageError(
                    f"wavelet cannot be {self.wavelet!r}; give an orthogonal one, such as haar, db4, sym8 or coif3"
                )
