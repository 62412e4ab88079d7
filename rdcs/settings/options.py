"""The settings of `measure` and `reconstruct`: their names, defaults and possible values."""

from dataclasses import dataclass

from rdcs.errors import UsageError
from rdcs.settings import limits
from rdcs.settings.schema import Schema, setting
from rdcs.settings.values import choice, fraction, hertz, real, switch, text, whole

DEFAULT_RATE = 24000
DEFAULT_RATIO = 0.5
MULTILEVEL = ("scrambled", "wht")
FAMILIES = (*MULTILEVEL, "bernoulli", "serial")
SUBTYPES = ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "PCM_U8", "PCM_S8", "VORBIS", "MPEG_LAYER_III")

spline_degree = whole(0, 3)


@dataclass(frozen=True, kw_only=True)
class Converter(Schema):
    """The acquisition settings that a measurement file keeps just as they were given."""

    interval: int = setting(whole(limits.MIN_INTERVAL, limits.MAX_INTERVAL), 1024)
    chips: str = setting(choice(*FAMILIES), "scrambled")
    kernel_degree: int = setting(spline_degree, 0)
    prefilter: int | None = setting(spline_degree, None)
    seed: int = setting(whole(0, limits.MAX_SEED), 0)
    noise: float = setting(fraction(100), 0.0)
    bits: int | None = setting(whole(2, limits.MAX_BITS), None)
    hold: str = setting(choice("sinc", "zoh"), "sinc")
    mono: bool = setting(switch, False)

    def check(self) -> None:
        if self.chips in MULTILEVEL and self.interval & (self.interval - 1):
            raise UsageError(
                f"interval cannot be {self.interval} with {self.chips} chips; "
                "give a power of two, or use bernoulli or serial chips"
            )

    def check_branches(self, branches: int) -> None:
        if branches > self.interval:
            raise UsageError(f"branches cannot be {branches}; give at most the interval, {self.interval}")


@dataclass(frozen=True, kw_only=True)
class Acquisition(Converter):
    """How to measure."""

    exclusive = ("ratio", "branches")

    rate: float | None = setting(hertz(limits.MAX_RATE), None)
    ratio: float | None = setting(fraction(1, zero=False), None)
    branches: int | None = setting(whole(1, limits.MAX_INTERVAL), None)

    def check(self) -> None:
        super().check()
        self.check_branches(self.branch_count)
        if not self.branch_count:
            raise UsageError(f"ratio {self.ratio:g} leaves no branch; give at least 1/{self.interval}")

    @property
    def branch_count(self) -> int:
        return self.branches or int((self.ratio or DEFAULT_RATIO) * self.interval + 0.5)


@dataclass(frozen=True, kw_only=True)
class Capture(Schema):
    """What to make of readings and chips that were recorded elsewhere."""

    rate: float = setting(hertz(limits.MAX_RATE))
    sample_rate: int | None = setting(hertz(limits.MAX_RATE, integer=True), None)
    frames: int | None = setting(whole(1, limits.MAX_SAMPLES), None)
    kernel_degree: int = setting(spline_degree, 0)
    noise: float = setting(fraction(100), 0.0)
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
    solver: str = setting(choice("admm", "spgl1"), "admm")
    kappa: float | None = setting(fraction(1), None)
    tol: float | None = setting(fraction(1, zero=False), None)
    max_iter: int | None = setting(whole(1, 10**7), None)
    sample_rate: int | None = setting(hertz(limits.MAX_RATE, integer=True), None)
    subtype: str | None = setting(choice(*SUBTYPES), None)
    derivative: int = setting(spline_degree, 0)
    raw: bool = setting(switch, False)

    def check(self) -> None:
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
