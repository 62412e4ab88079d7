"""The settings of `assemble` and `probe`."""

from dataclasses import dataclass

from rdcs.common.errors import UsageError
from rdcs.settings import limits
from rdcs.settings.options import AUTO, DEFAULT_RATE, converter_range, spline_degree
from rdcs.settings.schema import Schema, setting
from rdcs.settings.values import Unwanted, either, fraction, hertz, real, seconds, switch, whole

_WORDS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "point": ".", "dot": "."}
_WORDS |= dict.fromkeys(("space", "blank", "blanks", "whitespace"), " ")


def _separator(value: object) -> str:
    characters = _WORDS.get(str(value).lower(), str(value).replace("\\t", "\t"))
    if (
        isinstance(value, str)
        and 0 < len(characters) <= 8
        and not any(own.isalnum() or own in '"\n\r' for own in characters)
    ):
        return "".join(dict.fromkeys(characters))
    raise Unwanted("comma, semicolon, tab, space, or the characters themselves")


def _decimal(value: object) -> str:
    if (mark := _WORDS.get(str(value).lower(), value)) in (".", ","):
        return str(mark)
    raise Unwanted(". or ,")


def _radix(value: object) -> int:
    if str(value) in ("2", "8", "10", "16"):
        return int(str(value))
    raise Unwanted("2, 8, 10 or 16")


@dataclass(frozen=True, kw_only=True)
class Notation(Schema):
    """How the table of readings is written. What is not stated is inferred."""

    separator: str | None = setting(_separator, None)
    decimal: str | None = setting(_decimal, None)
    skip_lines: int | None = setting(whole(0, limits.MAX_TABLE_VALUES), None)
    last_line: int | None = setting(whole(1, 2 * limits.MAX_TABLE_VALUES), None)
    radix: int | None = setting(_radix, None)

    def check(self) -> None:
        if self.last_line and self.last_line <= (self.skip_lines or 0):
            raise UsageError(f"last_line cannot be {self.last_line}; give one after the lines that are skipped")


@dataclass(frozen=True, kw_only=True)
class Capture(Schema):
    """What to make of readings and chips that were recorded elsewhere."""

    rate: float = setting(hertz(limits.MAX_RATE))
    sample_rate: int | None = setting(hertz(limits.MAX_RATE, integer=True), None)
    frames: int | None = setting(whole(1, limits.MAX_SAMPLES), None)
    kernel_degree: int = setting(spline_degree, 0)
    noise: float | None = setting(fraction(100), None)
    full_scale: float | None = setting(converter_range, None)
    chips_per_reading: int | None = setting(whole(1, limits.MAX_INTERVAL), None)
    mixers: int | None = setting(whole(1, limits.MAX_MIXERS), None)
    phase: int | str | None = setting(either(whole(0, limits.MAX_CHIPS), AUTO), None)
    bipolar: bool = setting(switch, False)
    signed_bits: int | None = setting(whole(2, 52), None)
    zero: float | None = setting(real(), None)
    scale: float = setting(real(zero=False), 1.0)

    def check(self) -> None:
        if not self.chips_per_reading and (self.mixers or self.phase == AUTO):
            flag = "--mixers" if self.mixers else "--phase auto"
            raise UsageError(f"{flag} is for chips that run on; add --chips-per-reading, or leave it out")


@dataclass(frozen=True, kw_only=True)
class Probing(Schema):
    """The noise that calibrates a device."""

    rate: float = setting(hertz(limits.MAX_RATE), DEFAULT_RATE)
    duration: float = setting(seconds(zero=False), 5.0)
    sample_rate: int | None = setting(hertz(limits.MAX_RATE, integer=True), None)
    peak: float = setting(fraction(1, zero=False), 0.5)
    seed: int = setting(whole(0, limits.MAX_SEED), 0)

    @property
    def file_rate(self) -> int:
        return self.sample_rate or min(max(48000, round(2 * self.rate)), limits.MAX_RATE)

    def check(self) -> None:
        if self.file_rate < 0.9 * self.rate:
            raise UsageError(
                f"at {self.file_rate} Hz a probe cannot fill the band; give a --sample-rate above the rate"
            )
        if not 1000 <= self.duration * self.rate <= self.duration * self.file_rate / 0.9 <= 2**25:
            possible = f"{1000 / self.rate:.2g} to {0.9 * 2**25 / self.file_rate:.3g} s"
            raise UsageError(f"duration cannot be {self.duration:g} s at this rate; give {possible}")
