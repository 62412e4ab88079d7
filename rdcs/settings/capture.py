"""The settings of `assemble` and `probe`."""

from dataclasses import MISSING, dataclass
from numbers import Real

from rdcs.common.errors import UsageError
from rdcs.settings import limits
from rdcs.settings.options import AUTO, DEFAULT_RATE, converter_range, spline_degree
from rdcs.settings.schema import Schema, setting
from rdcs.settings.values import Unwanted, either, fraction, hertz, real, seconds, switch, whole

NAN = "nan"
_TABLE = "How the readings are written, where rdcs does not infer it"
_WORDS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "point": ".", "dot": "."}
_WORDS |= dict.fromkeys(("space", "blank", "blanks", "whitespace"), " ")


def _separator(value: object) -> str:
    characters = _WORDS.get(str(value).lower(), str(value).replace("\\t", "\t"))
    if (
        isinstance(value, str)
        and 0 < len(characters) <= 8
        and not any(character.isalnum() or character in '"\n\r' for character in characters)
    ):
        return "".join(dict.fromkeys(characters))
    raise Unwanted("comma, semicolon, tab, space, or the characters themselves")


def _decimal(value: object) -> str:
    if (mark := _WORDS.get(str(value).lower(), value)) in (".", ","):
        return str(mark)
    raise Unwanted(". or ,")


def _marker(value: object) -> object:
    return NAN if str(value).lower() == NAN else either(real(), NAN)(value)


def _levels(value: object) -> object:
    parts = value.split(",") if isinstance(value, str) else value
    if isinstance(parts, list | tuple) and len(parts) == 2:
        low, high = sorted(map(real(), parts))
        if low < 0 < high:
            return low, high
        raise Unwanted("one level, or one below 0 and one above, written like -0.29,0.3")
    return either(converter_range, AUTO)(value)


def _stretches(value: object) -> tuple[tuple[float, float], ...]:
    """Pairs of times, each written as 1.20-1.21 or given as two numbers."""
    items = value if isinstance(value, list | tuple) else [value]
    items = [items] if items and isinstance(items[0], Real) else items
    stretches = []
    for item in items:
        ends = item.split("-") if isinstance(item, str) else item
        if not isinstance(ends, list | tuple) or len(ends) != 2 or seconds()(ends[0]) >= seconds()(ends[1]):
            raise Unwanted("a time and a later one, written like 1.20-1.21")
        stretches.append((seconds()(ends[0]), seconds()(ends[1])))
    return tuple(stretches)


def _radix(value: object) -> int:
    if str(value) in ("2", "8", "10", "16"):
        return int(str(value))
    raise Unwanted("2, 8, 10 or 16")


@dataclass(frozen=True, kw_only=True)
class Notation(Schema):
    """How the table of readings is written. What is not stated is inferred."""

    separator: str | None = setting(
        _separator, None, "CHARS", "What parts the columns: comma, semicolon, tab, space, or any characters.", _TABLE
    )
    decimal: str | None = setting(_decimal, None, ".|,", "The decimal mark.", _TABLE)
    skip_lines: int | None = setting(
        whole(0, limits.MAX_TABLE_VALUES), None, "N", "Lines above the data, or above its heading.", _TABLE
    )
    last_line: int | None = setting(whole(1, 2 * limits.MAX_TABLE_VALUES), None, "N", "The last line of data.", _TABLE)
    radix: int | None = setting(_radix, None, "2|8|10|16", "The base of the numbers: 16 for hexadecimal codes.", _TABLE)

    def check(self) -> None:
        if self.last_line and self.last_line <= (self.skip_lines or 0):
            raise UsageError(f"last_line cannot be {self.last_line}; give one after the lines that are skipped")


@dataclass(frozen=True, kw_only=True)
class Capture(Schema):
    """The settings that say how to interpret readings and chips that were recorded elsewhere."""

    rate: float = setting(
        hertz(limits.MAX_RATE),
        MISSING,
        "HZ",
        "The chipping rate, or the rate of plain samples. Default: an audio file's.",
    )
    sample_rate: int | None = setting(
        hertz(limits.MAX_RATE, integer=True), None, "HZ", "Sample rate of the audio to recover. Default: the rate."
    )
    frames: int | None = setting(
        whole(1, limits.MAX_SAMPLES), None, "INT", "Length of that audio. Default: all that the readings cover."
    )
    point_samples: bool | None = setting(
        switch, None, "", "Each chip took the signal's value, not its integral: y = Φx on plain samples."
    )
    interval: int | None = setting(
        whole(limits.MIN_INTERVAL, limits.MAX_INTERVAL), None, "N", "With --at: samples in one interval. Default: 1024."
    )
    kernel_degree: int = setting(
        spline_degree, 0, "0..3", "Degree of the B-spline sampling kernel. Default: 0, the box."
    )
    noise: float | None = setting(
        fraction(100),
        None,
        "FRACTION",
        "Noise in the readings, relative to their standard deviation. Default: joint estimates it; 0 with --at.",
    )
    missing: float | str | None = setting(
        _marker, None, "nan|X", "The value that marks a missing sample or a lost reading."
    )
    index_from: int | None = setting(
        whole(0, 1), None, "0|1", "With --at: the first sample's index, which is 1 in MATLAB. Default: 0."
    )
    full_scale: float | tuple[float, float] | str | None = setting(
        _levels,
        None,
        "X|LOW,HIGH|auto",
        "Where readings clip, after --zero and --scale. A recording may have two levels, and auto finds them.",
    )
    gap: tuple[tuple[float, float], ...] | None = setting(
        _stretches, None, "FROM-TO", "A gap in a recording, in seconds: 1.20-1.21. It may be repeated.", repeats=True
    )
    chips_per_reading: int | None = setting(
        whole(1, limits.MAX_INTERVAL),
        None,
        "INT",
        "The chips are a free-running sequence, and a reading covers so many.",
    )
    mixers: int | None = setting(
        whole(1, limits.MAX_MIXERS), None, "INT", "Mixers that each have a column of readings and a sequence."
    )
    phase: int | str | None = setting(
        either(whole(0, limits.MAX_CHIPS), AUTO),
        None,
        "N|auto",
        "The chip, counted from 0, on which the capture starts. Default: that which the readings show, or 0.",
    )
    bipolar: bool = setting(switch, False, "", "Read chips of 0 and 1 as -1 and +1.")
    signed_bits: int | None = setting(whole(2, 52), None, "BITS", "The codes are two's complement of this width.")
    zero: float | None = setting(real(), None, "CODE", "The converter's code, or voltage, for silence.")
    scale: float = setting(
        real(zero=False), 1.0, "X", "What one code is worth: a measurement is (code - zero) × scale."
    )

    @property
    def limit(self) -> float | None:
        """The full scale, if it is one number for both signs."""
        return self.full_scale if isinstance(self.full_scale, int | float) else None

    @property
    def nan_allowed(self) -> bool:
        return self.missing == NAN

    def check(self) -> None:
        if self.point_samples and self.kernel_degree:
            raise UsageError("point samples have no kernel; leave out --kernel-degree")
        if not self.chips_per_reading and (self.mixers or self.phase == AUTO):
            flag = "--mixers" if self.mixers else "--phase auto"
            raise UsageError(f"{flag} is for a free-running sequence; add --chips-per-reading, or leave it out")


@dataclass(frozen=True, kw_only=True)
class Probing(Schema):
    """The settings of the probe signal that calibrates a device."""

    rate: float = setting(hertz(limits.MAX_RATE), DEFAULT_RATE, "HZ", "The device's chipping rate. Default: 24k.")
    duration: float = setting(
        seconds(zero=False), 5.0, "TIME", "Length of the probe. Default: 5 s; at most 60 s is used."
    )
    sample_rate: int | None = setting(
        hertz(limits.MAX_RATE, integer=True),
        None,
        "HZ",
        "The file's rate. Default: 48k, or twice the rate if that is more.",
    )
    peak: float = setting(fraction(1, zero=False), 0.5, "FRACTION", "Peak level, relative to full scale. Default: 0.5.")
    seed: int = setting(whole(0, limits.MAX_SEED), 0, "INT", "Seed of the noise. Default: 0.")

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
