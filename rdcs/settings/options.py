"""The settings of `measure` and `reconstruct`: their names, defaults and possible values."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

from rdcs.common.errors import RdcsError, UsageError, require
from rdcs.model.chips.design import DRAWN_FAMILIES, FAMILIES
from rdcs.model.chips.free_running import MOST_STAGES
from rdcs.model.chips.kinds import Family, FreeRunning, Periodic, Sampled
from rdcs.settings import limits
from rdcs.settings.entries import METHODS, SOLVERS, described, governed
from rdcs.settings.schema import HARDWARE, OUTPUT, STUDIES, Schema, parse, setting
from rdcs.settings.values import (
    Parser,
    Unwanted,
    between,
    choice,
    either,
    file_name,
    fraction,
    hertz,
    named_values,
    or_off,
    power_of_two,
    seconds,
    switch,
    taps,
    text,
    whole,
)

DEFAULT_RATE = 24000
DEFAULT_RATIO = 0.5
MOST_SOURCE_RATE = 48000
POINT_KERNEL = -1  # the degree of Dirac's impulse as a B-spline, whose convolution with the box is the box
SUBTYPES = ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "PCM_U8", "PCM_S8", "VORBIS", "MPEG_LAYER_III")
AUTO = "auto"
BASES = ("dct", "dft", "wavelet", "identity")

spline_degree = whole(0, 3)
converter_range = between(1e-30, 1e30)


def is_plugged(name: str) -> bool:
    """Whether this is NAME:FUNCTION, of a plug-in. A name alone never imports anything."""
    return bool(re.fullmatch(r"\w[\w .-]{0,99}:[^\W\d][\w.]{0,99}", name))


def _basis(value: object) -> str:
    """One of `BASES`, or the name of a table, which is told from a misspelling by its ending."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and "." in value):
        return value if isinstance(value, str) else file_name(value)
    try:
        return choice(*BASES)(value)
    except Unwanted as wanted:
        raise Unwanted(f"{wanted}, or a table such as atoms.npy") from None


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

    interval: int = setting(
        whole(limits.MIN_INTERVAL, limits.MAX_INTERVAL), 1024, "N", "Chips in one interval. Default: 1024.", STUDIES
    )
    chips: str = setting(
        choice(*DRAWN_FAMILIES),
        "scrambled",
        "FAMILY",
        f"The chip family. Default: scrambled. {described(FAMILIES, DRAWN_FAMILIES)}",
    )
    mixers: int | None = setting(
        whole(1, limits.MAX_MIXERS), None, "INT", "Mixers that each have a free-running sequence. Default: 1.", HARDWARE
    )
    kernel_degree: int = setting(
        spline_degree, 0, "0..3", "Degree of the B-spline sampling kernel. Default: 0, the box.", STUDIES
    )
    point_samples: bool | None = setting(
        switch, None, "", "Let each chip take the signal's value, not its integral: y = Φx on plain samples.", STUDIES
    )
    prefilter: int | None = setting(
        spline_degree, None, "0..3", "Apply the correction filter of this generator degree to the chips.", STUDIES
    )
    seed: int = setting(whole(0, limits.MAX_SEED), 0, "INT", "Seed of the chips and the noise. Default: 0.", STUDIES)
    noise: float = setting(
        fraction(100), 0.0, "FRACTION", "White noise, relative to the measurements' standard deviation.", HARDWARE
    )
    noise_seed: int | None = setting(
        whole(0, limits.MAX_SEED), None, "INT", "Seed of the noise alone. Default: that of the chips.", STUDIES
    )
    bits: int | None = setting(
        whole(1, limits.MAX_BITS), None, "1..24", "Quantize the measurements to so many bits.", HARDWARE
    )
    quantizer: str | None = setting(
        choice("peak", "rms"),
        None,
        "peak|rms",
        "Match the levels to each interval's peak or to its rms. Default: peak, unless rms has clearly less error.",
        HARDWARE,
    )
    high_pass: float | None = setting(
        or_off(hertz(limits.MAX_RATE)),
        None,
        "HZ",
        "Filter out the sound below this frequency first: 12k; 0 is off.",
        HARDWARE,
    )
    jitter: float | None = setting(
        fraction(0.25), None, "FRACTION", "Standard deviation of the clock's edges, in chips: 5%.", HARDWARE
    )
    gain_error: float | None = setting(
        fraction(1), None, "FRACTION", "Standard deviation of the branches' gains: 5%.", HARDWARE
    )
    offset: float | None = setting(
        fraction(1), None, "FRACTION", "Standard deviation of the branches' offsets, relative to full scale.", HARDWARE
    )
    leak: float | None = setting(
        between(0.01, 1e12), None, "INTERVALS", "Time constant of leaky integrators, in intervals.", HARDWARE
    )
    full_scale: float | None = setting(
        converter_range, None, "X", "The converter's range: measurements clip at plus and minus this.", HARDWARE
    )
    hold: str = setting(
        choice("sinc", "zoh"), "sinc", "sinc|zoh", "The signal between the file's samples. Default: sinc.", STUDIES
    )
    mono: bool = setting(switch, False, "", "Mix the channels to one before measuring.")
    start: float | None = setting(seconds(), None, "TIME", "Begin at this time of the recording: 90, 1:30 or 1.5s.")
    flip_rate: float | None = setting(
        hertz(limits.MAX_RATE), None, "HZ", "Sign changes a second in markov chips. Default: 1200.", STUDIES
    )

    @property
    def family(self) -> Family:
        return FAMILIES[self.chips]

    @property
    def kernel(self) -> int:
        """The degree of the sampling kernel, which is POINT_KERNEL for point samples."""
        return POINT_KERNEL if self.point_samples or isinstance(self.family, Sampled) else self.kernel_degree

    def check(self) -> None:
        family = self.family
        if isinstance(family, Periodic) and family.transform and self.interval & (self.interval - 1):
            raise UsageError(
                f"interval cannot be {self.interval} with {self.chips} chips; "
                "give a power of two, or use bernoulli, markov or serial chips"
            )
        if self.bits == 1 and self.quantizer == "peak":
            raise UsageError("--quantizer peak needs 2 bits or more; leave it out, or give more --bits")
        if self.bits and self.full_scale and (self.quantizer == "rms" or self.bits == 1):
            raise UsageError("the rms quantizer sets its own range; leave out --full-scale, or use --quantizer peak")
        shaped = self.kernel_degree or self.prefilter is not None
        if shaped and self.kernel == POINT_KERNEL:
            raise UsageError("point samples have no kernel; leave out --kernel-degree and --prefilter")
        if shaped and isinstance(family, FreeRunning):
            raise UsageError(
                f"{self.chips} chips take only the box kernel and no prefilter; use serial chips for those"
            )
        if isinstance(family, Sampled) and self.point_samples is False:
            raise UsageError(f"{self.chips} chips are point samples; leave out --no-point-samples")
        if isinstance(family, Sampled) and self.leak:
            raise UsageError(f"{self.chips} chips have no integrator that could leak; leave out --leak")

    def check_branches(self, branches: int) -> None:
        if branches > self.interval:
            raise UsageError(f"branches cannot be {branches}; give at most the interval, {self.interval}")


@dataclass(frozen=True, kw_only=True)
class Acquisition(Converter):
    """The settings of `measure`."""

    exclusive = ("ratio", "branches", "budget")

    chips_from: str | None = setting(
        file_name, None, "TABLE", "Take your own matrix or chipping sequence from this table.", STUDIES
    )
    bipolar: bool | None = setting(switch, None, "", "Read the 0 and 1 of that table as -1 and +1.", STUDIES)
    rate: float | str | None = setting(
        either(either(hertz(limits.MAX_RATE), "source"), "full"),
        None,
        "HZ|source|full",
        "Innovation rate: chips a second. Default: 24k, or the file's rate if that is lower or the sound lies higher. "
        "source is the file's rate up to 48k, and full is the file's rate.",
    )
    ratio: float | None = setting(
        fraction(1, zero=False), None, "M/N", "Measurements for each chip: 0.5, 1/2 or 50%. Default: 0.5."
    )
    branches: int | None = setting(
        whole(1, limits.MAX_INTERVAL), None, "M", "Measurements in one interval, in place of --ratio.", STUDIES
    )
    budget: float | None = setting(
        hertz(limits.MAX_RATE), None, "HZ", "Most measurements a second for each channel, in place of --ratio: 12k."
    )
    most_branches: int | None = setting(
        whole(1, limits.MAX_INTERVAL), None, "M", "Shorten the interval until it has no more measurements.", STUDIES
    )
    duration: float | None = setting(seconds(zero=False), None, "TIME", "Take so much of the recording.")
    taps: str | None = setting(taps, None, "A,B,...", "Tapped stages of the lfsr chips. Default: 15,14.", HARDWARE)
    state: int | None = setting(
        whole(1, 2**MOST_STAGES - 1), None, "INT", "Their first state: 0x7fff. Default: from the seed.", HARDWARE
    )

    @classmethod
    def layered(cls, *layers: Mapping[str, object]) -> Self:
        """Build from layers, keeping an interval that is given later than `most_branches` as it stands."""
        last = max((at for at, layer in enumerate(layers) if layer.get("interval") is not None), default=0)
        return super().layered(*({**layer, "most_branches": None} for layer in layers[:last]), *layers[last:])

    def at(self, rate: float) -> Self:
        """The settings with the interval shortened until M keeps to `most_branches` at this rate."""
        settings = replace(self, most_branches=None)
        while self.most_branches and not self.branches and (count := settings.branches_at(rate)) > self.most_branches:
            shorter = settings.interval * self.most_branches // count
            dyadic = isinstance(self.family, Periodic) and self.family.transform
            step = 2 ** (shorter.bit_length() - (1 if dyadic else min(4, shorter.bit_length())))
            settings = replace(settings, interval=max(shorter - shorter % step, limits.MIN_INTERVAL))
            if settings.interval == limits.MIN_INTERVAL:
                break
        return settings

    @property
    def family(self) -> Family:
        return FAMILIES["custom" if self.chips_from else self.chips]

    @property
    def stages(self) -> list[int]:
        """The tapped stages of the shift register."""
        return [*map(int, (self.taps or "15,14").split(","))]

    def unused(self) -> dict[str, str]:
        cause = "chips_from" if self.chips_from else "chips"
        idle = dict.fromkeys(sorted(governed(FAMILIES) - {*self.family.settings}), cause)
        if not self.bits:
            idle["quantizer"] = "bits"
        if self.chips_from:
            idle["chips"] = "chips_from"
        return idle

    def check(self) -> None:
        super().check()
        if self.chips_from:  # whose shape is not known yet
            return
        if self.budget is None or isinstance(self.rate, int | float):
            self.check_branches(self.branches_at(self.rate_for(DEFAULT_RATE)))
        if self.chips == "lfsr" and (self.state or 0) >> max(self.stages):
            raise UsageError(f"state cannot be {self.state}; give one of at most {max(self.stages)} bits")

    def rate_for(self, sample_rate: int) -> float:
        """The innovation rate for a source of this sample rate. One that is not stated has room for the budget."""
        if isinstance(self.rate, int | float):
            return self.rate
        if self.rate is None:
            rates = (rate for rate in (DEFAULT_RATE, MOST_SOURCE_RATE) if (self.budget or 0) <= rate)
            return min(sample_rate, next(rates, sample_rate))
        return min(sample_rate, MOST_SOURCE_RATE) if self.rate == "source" else sample_rate

    def branches_at(self, rate: float) -> int:
        """The number of branches M. A budget is rounded down, and M then down to a multiple of the mixers."""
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


@dataclass(frozen=True, kw_only=True)
class Recovery(Schema):
    """The settings of `reconstruct`: how to recover the spline, and how to turn it into audio."""

    method: str = setting(
        _or_plugged((*METHODS,), "mine:recover"),
        "embedded",
        "NAME",
        "The recovery method, or a plug-in's NAME:FUNCTION. Default: that of the file's config, joint for a damaged "
        f"recording, and otherwise embedded. {described(METHODS)}",
    )
    degree: int = setting(spline_degree, 3, "0..3", "Degree of the B-spline generator. Default: 3.", STUDIES)
    basis: str = setting(
        _basis,
        "dct",
        "NAME|TABLE",
        "The sparsity basis: dct (default), dft, wavelet, identity, or a table with an atom in each column.",
        STUDIES,
    )
    wavelet: str = setting(text, "sym8", "NAME", "The orthogonal wavelet of --basis wavelet. Default: sym8.", STUDIES)
    filter_form: str = setting(
        choice("iir", "fir"), "iir", "iir|fir", "Form of the correction filter. Default: iir.", STUDIES
    )
    solver: str = setting(
        _or_plugged((*SOLVERS,), "mine:omp"),
        "admm",
        "NAME",
        f"The solver of each interval's problem, or a plug-in's NAME:FUNCTION. Default: admm. {described(SOLVERS)}",
        STUDIES,
    )
    options: tuple[tuple[str, Any], ...] | None = setting(
        named_values,
        None,
        "NAME=VALUE",
        "A keyword for a plug-in's function. It may be repeated.",
        STUDIES,
        repeats=True,
    )
    kappa: float | str | None = setting(
        either(fraction(1), AUTO),
        None,
        "FRACTION|auto",
        "Bound on each interval's residual, relative to ||y||; auto estimates the noise. Default: from the file.",
        STUDIES,
    )
    tol: float | None = setting(
        fraction(1, zero=False),
        None,
        "FRACTION",
        "Stopping tolerance. For admm, the share above the least l1 norm: use 1e-5 or less for exact recovery.",
        STUDIES,
    )
    max_iter: int | None = setting(
        whole(1, 10**7), None, "INT", "Most iterations of one solve. Default: 2000 for admm.", STUDIES
    )
    window: int | None = setting(
        power_of_two(limits.MIN_WINDOW, limits.MAX_WINDOW),
        None,
        "CHIPS",
        "Length of the short-time Fourier window, a power of two. Default: the method chooses.",
        STUDIES,
    )
    sample_rate: int | None = setting(
        hertz(limits.MAX_RATE, integer=True), None, "HZ", "Sample rate of the output. Default: the source's.", OUTPUT
    )
    subtype: str | None = setting(
        choice(*SUBTYPES), None, "NAME", "Sample format: PCM_16, PCM_24, FLOAT... Default: the source's.", OUTPUT
    )
    derivative: int = setting(spline_degree, 0, "D", "Write the spline's D-th derivative, per second.", OUTPUT)
    background: bool | None = setting(
        switch, None, "", "Add noise like the recording's own hiss, which detectors expect. It lowers the SNR.", OUTPUT
    )
    raw: bool = setting(switch, False, "", "Sample the spline as it is, with no low-pass.", OUTPUT)
    rounds: int | None = setting(
        whole(1, 100), None, "INT", "Rounds of the joint method. Default: until its estimate settles.", STUDIES
    )
    converge: bool | None = setting(switch, None, "", "Let admm go on to the least l1 norm, as --tol 0.004.", STUDIES)
    atoms: int | None = setting(
        whole(1, limits.MAX_INTERVAL), None, "INT", "Most atoms of omp in an interval. Default: by the matrix.", STUDIES
    )

    @classmethod
    def layered(cls, *layers: Mapping[str, object]) -> Self:
        """Build from layers, in which a later option replaces only the one of its name."""
        options = [pair for layer in layers for pair in parse("options", named_values, layer.get("options") or ())]
        return super().layered(*({**layer, "options": None} for layer in layers), {"options": options or None})

    @property
    def by_interval(self) -> bool:
        """Whether the method solves one sparse problem for each interval, and so takes a solver."""
        return self.method in METHODS and "solver" in METHODS[self.method].settings

    def unused(self) -> dict[str, str]:
        used = {"filter_form"}  # a plug-in's method gives samples, which go through the correction filter
        if self.method in METHODS:
            used = {*METHODS[self.method].settings}
        if self.by_interval and self.solver in SOLVERS:
            used |= {*SOLVERS[self.solver].settings}
        idle = {} if self.basis == "wavelet" else {"wavelet": "basis"}
        for name in sorted((governed(METHODS) | governed(SOLVERS)) - used):
            idle[name] = "solver" if self.by_interval and name in governed(SOLVERS) else "method"
        return idle

    def require_extras(self) -> None:
        """Refuse a solver whose library is not installed."""
        if self.by_interval and self.solver in SOLVERS and (module := SOLVERS[self.solver].needs):
            require(module, f"the solver {self.solver}", UsageError)

    def sparse_degree(self, kernel: int) -> int:
        """The degree of the spline whose coefficients are sparse. The filter method's samples are that of degree 0."""
        if self.method != "filter":
            return self.degree
        if kernel > 0:
            raise RdcsError(
                f"the filter method serves only the box kernel, and this one has degree {kernel}; use --method embedded"
            )
        return 0

    def check(self) -> None:
        if not self.by_interval and is_plugged(self.solver):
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
