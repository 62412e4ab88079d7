"""The settings of `measure` and `reconstruct`: their names, defaults and possible values."""

import re
from dataclasses import dataclass
from fractions import Fraction

from rdcs.common.errors import UsageError
from rdcs.settings import limits
from rdcs.settings.schema import Schema, setting
from rdcs.settings.values import (
    Unwanted,
    between,
    choice,
    either,
    fraction,
    hertz,
    real,
    seconds,
    switch,
    taps,
    text,
    whole,
)

DEFAULT_RATE = 24000
DEFAULT_RATIO = 0.5
DEFAULT_FLIP_RATE = 1200
SOURCE_RATE, MOST_SOURCE_RATE = "source", 48000
MULTILEVEL = ("scrambled", "wht")
FAMILIES = (*MULTILEVEL, "bernoulli", "markov", "serial", "lfsr")
RUNNING = ("lfsr", "sequence")  # one sequence that runs on across intervals
RECORDED = ("custom", "sequence")  # chips that came with readings from elsewhere
DEFAULT_TAPS = "15,14"
SUBTYPES = ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "PCM_U8", "PCM_S8", "VORBIS", "MPEG_LAYER_III")

BUILT_IN_SOLVERS = ("admm", "spgl1")

spline_degree = whole(0, 3)
_full_scale = between(1e-30, 1e30)


def _solver(value: object) -> str:
    """One of ours, or the name of a plug-in's. A name alone never imports anything."""
    if isinstance(value, str) and re.fullmatch(r"\w[\w .-]{0,99}:[^\W\d][\w.]{0,99}", value):
        return value
    try:
        return choice(*BUILT_IN_SOLVERS)(value)
    except Unwanted as wanted:
        raise Unwanted(f"{wanted}, or a plug-in's, as in mine:omp") from None


@dataclass(frozen=True, kw_only=True)
class Converter(Schema):
    """The acquisition settings that a measurement file keeps just as they were given."""

    interval: int = setting(whole(limits.MIN_INTERVAL, limits.MAX_INTERVAL), 1024)
    chips: str = setting(choice(*FAMILIES), "scrambled")
    flip_rate: float | None = setting(hertz(limits.MAX_RATE), None)
    kernel_degree: int = setting(spline_degree, 0)
    prefilter: int | None = setting(spline_degree, None)
    seed: int = setting(whole(0, limits.MAX_SEED), 0)
    noise: float = setting(fraction(100), 0.0)
    bits: int | None = setting(whole(2, limits.MAX_BITS), None)
    jitter: float | None = setting(fraction(0.25), None)
    gain_error: float | None = setting(fraction(1), None)
    offset: float | None = setting(fraction(1), None)
    leak: float | None = setting(between(0.01, 1e12), None)
    full_scale: float | None = setting(_full_scale, None)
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

    rate: float | str | None = setting(either(hertz(limits.MAX_RATE), SOURCE_RATE), None)
    ratio: float | None = setting(fraction(1, zero=False), None)
    branches: int | None = setting(whole(1, limits.MAX_INTERVAL), None)
    budget: float | None = setting(hertz(limits.MAX_RATE), None)
    taps: str | None = setting(taps, None)
    state: int | None = setting(whole(1, 2**32 - 1), None)
    duration: float | None = setting(seconds(zero=False), None)

    def check(self) -> None:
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
        """M. A budget is rounded down, so that it is never exceeded."""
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
        return count

    def flip_rate_at(self, rate: float) -> float | None:
        """Of markov chips. At half the rate they are independent."""
        return max(1, min(self.flip_rate or DEFAULT_FLIP_RATE, rate / 2)) if self.chips == "markov" else None


@dataclass(frozen=True, kw_only=True)
class Capture(Schema):
    """What to make of readings and chips that were recorded elsewhere."""

    rate: float = setting(hertz(limits.MAX_RATE))
    sample_rate: int | None = setting(hertz(limits.MAX_RATE, integer=True), None)
    frames: int | None = setting(whole(1, limits.MAX_SAMPLES), None)
    kernel_degree: int = setting(spline_degree, 0)
    noise: float = setting(fraction(100), 0.0)
    full_scale: float | None = setting(_full_scale, None)
    chips_per_reading: int | None = setting(whole(1, limits.MAX_INTERVAL), None)
    bipolar: bool = setting(switch, False)
    zero: float | None = setting(real(), None)
    scale: float = setting(real(zero=False), 1.0)


@dataclass(frozen=True, kw_only=True)
class Recovery(Schema):
    """How to recover the spline, and how to turn it into audio."""

    method: str = setting(choice("embedded", "filter", "joint"), "embedded")
    degree: int = setting(spline_degree, 3)
    basis: str = setting(choice("dct", "dft", "wavelet", "identity"), "dct")
    wavelet: str = setting(text, "sym8")
    filter_form: str = setting(choice("iir", "fir"), "iir")
    solver: str = setting(_solver, "admm")
    kappa: float | None = setting(fraction(1), None)
    tol: float | None = setting(fraction(1, zero=False), None)
    max_iter: int | None = setting(whole(1, 10**7), None)
    rounds: int | None = setting(whole(1, 100), None)
    sample_rate: int | None = setting(hertz(limits.MAX_RATE, integer=True), None)
    subtype: str | None = setting(choice(*SUBTYPES), None)
    derivative: int = setting(spline_degree, 0)
    raw: bool = setting(switch, False)

    def check(self) -> None:
        if self.method == "joint" and self.solver not in BUILT_IN_SOLVERS:
            raise UsageError(f"the joint method cannot use the solver {self.solver}; use embedded or filter with it")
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
