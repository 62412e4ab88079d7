"""Messages that carry the settings they name as data, so that each front end can spell them in its own way."""

import re
from collections.abc import Callable, Iterator
from string import Formatter
from typing import NamedTuple, Self

_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]*[a-z])")


class Flag(NamedTuple):
    """A setting in a message, by its name on the command line: "max-iter", or "no-raw"."""

    name: str

    @classmethod
    def of(cls, setting: str) -> Self:
        return cls(setting.replace("_", "-"))


class Message(str):
    """`template.format(*values)`, in which only the template's own flags and any `Flag` among the values are settings.

    A user's text comes in as a value, and so is never taken for a flag. As a string, it is the command line's spelling.
    """

    parts: tuple[str | Flag, ...]

    def __new__(cls, template: str, *values: object) -> Self:
        parts = tuple(_parts(template, iter(values)))
        message = super().__new__(cls, "".join(f"--{part.name}" if isinstance(part, Flag) else part for part in parts))
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)  # only the command line uses other processes

    def spelled(self, spell: Callable[[Flag, str], str]) -> str:
        """`spell` takes a flag and the text up to the next flag, which may start with its value, and replaces both."""
        spelled = ""
        following = ""
        for part in reversed(self.parts):
            if isinstance(part, Flag):
                spelled = spell(part, following) + spelled
                following = ""
            else:
                following = part + following
        return following + spelled


def _parts(template: str, values: Iterator[object]) -> Iterator[str | Flag]:
    formatter = Formatter()
    for literal, field, specification, conversion in formatter.parse(template):
        for number, text in enumerate(_FLAG.split(literal)):
            yield Flag(text) if number % 2 else text
        if field is None:
            continue
        value = next(values)
        if isinstance(value, Message):
            yield from value.parts
        elif isinstance(value, Flag):
            yield value
        else:
            yield format(formatter.convert_field(value, conversion), specification or "")
