"""Parsers for single values. Each takes text from a flag or a value from TOML or Python, or says what it wants."""

import math
import os
import re
import tomllib
from collections.abc import Callable
from contextlib import suppress
from itertools import accumulate
from numbers import Real

Parser = Callable[[object], object]

_MOST_NESTING = 16
_NOT_IN_A_LINE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class Unwanted(ValueError):
    """A value that a parser cannot take. The message says what it takes."""


def _number(value: object) -> float:
    """The value as a float; NaN, which fails every comparison, if it is no finite number."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        return math.nan
    if isinstance(value, str) and re.fullmatch(r"0x[\da-f]{1,13}|0b[01]{1,52}", value.strip().lower()):
        return float(int(value, 0))
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def _quotient(value: object) -> float:
    """Like `_number`, for a value that may be written as 1/2."""
    if isinstance(value, str) and "/" in value:
        above, below = map(_number, value.split("/", 1))
        return above / below if below else math.nan
    return _number(value)


def whole(low: int, high: int) -> Callable[[object], int]:
    """A whole number from `low` to `high`."""

    def parse(value: object) -> int:
        number = _number(value)
        if number.is_integer():
            try:
                exact = int(value)  # type: ignore[call-overload]
            except ValueError:  # text such as "1e3" or "0x1f"
                exact = int(number)
            if low <= exact <= high:
                return exact
        raise Unwanted(f"a whole number from {low} to {high}")

    return parse


def power_of_two(low: int, high: int) -> Callable[[object], int]:
    def parse(value: object) -> int:
        if (number := _number(value)) in [2**power for power in range(low.bit_length() - 1, high.bit_length())]:
            return int(number)
        raise Unwanted(f"a power of two from {low} to {high}")

    return parse


def fraction(high: float, zero: bool = True) -> Callable[[object], float]:
    """A number up to `high`, written as 0.5, 1/2 or 50%."""

    def parse(value: object) -> float:
        number = _quotient(value)
        if isinstance(value, str) and value.strip().endswith("%"):
            number = _number(value.strip()[:-1]) / 100
        if 0 < number <= high or (zero and number == 0):
            return abs(number)
        bounds = f"from 0 to {high:g}" if zero else f"above 0 and at most {high:g}"
        raise Unwanted(f"a number {bounds}, written like 0.05, 1/20 or 5%")

    return parse


def between(low: float, high: float) -> Callable[[object], float]:
    """A number from `low` to `high`, written as 10, 1e-3 or 1/8."""

    def parse(value: object) -> float:
        if low <= (number := _quotient(value)) <= high:
            return number
        raise Unwanted(f"a number from {low:g} to {high:g}")

    return parse


def taps(value: object) -> str:
    """The tapped stages of a shift register, written as 15,14. They come back in falling order."""
    parts = value if isinstance(value, list | tuple) else re.split(r"[,\s]+", str(value).strip())
    stages = sorted({_number(part) for part in parts}, reverse=True)
    if len(parts) == len(stages) > 1 and all(stage.is_integer() and 1 <= stage <= 32 for stage in stages):
        return ",".join(f"{stage:.0f}" for stage in stages)
    raise Unwanted("two or more stages from 1 to 32, written like 15,14")


def real(zero: bool = True) -> Callable[[object], float]:
    """Any number, written as 2048, 0x800, 1e-3 or 1/32768."""

    def parse(value: object) -> float:
        number = _quotient(value)
        if math.isfinite(number) and (zero or number):
            return float(number)
        raise Unwanted(f"a number{'' if zero else ' other than 0'}, written like 2048, 1e-3 or 1/32768")

    return parse


def hertz(high: int, integer: bool = False) -> Callable[[object], float]:
    """A rate from 1 Hz to `high`, written as 24000, 24k or 22.05kHz."""

    def parse(value: object) -> float:
        number = _number(value)
        if isinstance(value, str) and (match := re.fullmatch(r"(.*?)(k?)\s*(hz)?", value.strip().lower())):
            number = _number(match[1]) * (1000 if match[2] else 1)
        number = round(number, 6)
        if 1 <= number <= high and (number.is_integer() or not integer):
            return int(number) if number.is_integer() else number
        kind = "a whole number of hertz" if integer else "a rate"
        raise Unwanted(f"{kind} from 1 to {high}, written like 24000, 24k or 22.05kHz")

    return parse


def seconds(zero: bool = True) -> Callable[[object], float]:
    """A time, written as 90, 1:30, 1:02:30.5, 1.5s or 250ms."""

    def parse(value: object) -> float:
        number = _number(value)
        written = str(value).strip().lower()
        if match := re.fullmatch(r"(.*?)\s*(ms|s|min)", written):
            number = _number(match[1]) * {"ms": 0.001, "s": 1, "min": 60}[match[2]]
        elif re.fullmatch(r"\d{1,9}(:[0-5]\d)?:[0-5]\d(\.\d*)?", written):
            number = sum(float(part) * 60**place for place, part in enumerate(reversed(written.split(":"))))
        if 0 < number < 1e9 or (zero and number == 0):
            return abs(number)
        raise Unwanted(f"a time{'' if zero else ' above 0'}, written like 90, 1:30 or 1.5s")

    return parse


def choice(*names: str) -> Callable[[object], str]:
    """One of `names`, in either case."""

    def parse(value: object) -> str:
        for name in names:
            if isinstance(value, str) and value.strip().lower() == name.lower():
                return name
        raise Unwanted("one of " + ", ".join(names))

    return parse


def either(parser: Parser, word: str) -> Parser:
    """What `parser` takes, or this word."""

    def parse(value: object) -> object:
        if isinstance(value, str) and value.strip().lower() == word:
            return word
        try:
            return parser(value)
        except Unwanted as wanted:
            raise Unwanted(f"{wanted}, or {word}") from None

    return parse


def or_off(parser: Parser) -> Parser:
    """What `parser` takes, or 0, which turns off what a config sets."""
    return lambda value: None if _number(value) == 0 else parser(value)


def switch(value: object) -> bool:
    """True or false."""
    if isinstance(value, bool):
        return value
    raise Unwanted("true or false")


def text(value: object) -> str:
    """A short line of text."""
    if isinstance(value, str) and value.strip() and len(value) <= 200 and not _NOT_IN_A_LINE.search(value):
        return value.strip()
    raise Unwanted("a short line of text")


def named_values(value: object) -> tuple[tuple[str, object], ...]:
    """Names with plain data, sorted: a table, or texts such as steps=40, whose values are read as TOML or stay text."""
    shallow = f"values whose lists are nested at most {_MOST_NESTING} deep"

    def plain(data: object, depth: int = 0) -> object:
        if depth > _MOST_NESTING:
            raise Unwanted(shallow)
        if isinstance(data, list | tuple):
            return tuple(plain(member, depth + 1) for member in data)
        if not isinstance(data, str | Real | os.PathLike):
            raise Unwanted("numbers, words, true or false as values")
        return os.fspath(data) if isinstance(data, os.PathLike) else data

    values = {}
    for item in value.items() if isinstance(value, dict) else value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, str) and "=" in item:
            name, written = map(str.strip, item.split("=", 1))
            item = name, written
            if max(accumulate((mark in "[{") - (mark in "]}") for mark in written), default=0) > _MOST_NESTING:
                raise Unwanted(shallow)
            with suppress(ValueError):  # which leaves it text
                item = name, plain(tomllib.loads(f"value = {written}")["value"])
        if not (isinstance(item, tuple) and len(item) == 2 and str(item[0]).replace("-", "_").isidentifier()):
            raise Unwanted("a name and its value, written like steps=40")
        values[item[0].replace("-", "_")] = plain(item[1])
    return tuple(sorted(values.items()))


def file_name(value: object) -> str:
    if isinstance(value, str | os.PathLike) and (name := str(os.fspath(value))).strip() and "\0" not in name:
        return name
    raise Unwanted("the name of a file")
