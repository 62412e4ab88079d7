"""Settings as frozen dataclasses that parse and check their own fields."""

import reprlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from difflib import get_close_matches
from typing import Any, ClassVar, NamedTuple, Self

from rdcs.common.errors import UsageError
from rdcs.common.text import flag_of
from rdcs.settings.values import Parser, Unwanted

# The panels of --help.
GENERAL = "Settings"
STUDIES = "For studies of the method"
HARDWARE = "For converter designers"
OUTPUT = "Output"

_BRIEF = reprlib.Repr()  # which also survives a value that is nested too deep
_BRIEF.maxstring = _BRIEF.maxother = 60


class Setting(NamedTuple):
    """How a setting is read and explained. Its flag, its key in a config and its keyword all follow from this."""

    parser: Parser
    metavar: str = ""  # what --help shows for the value; empty for a switch
    help: str = ""
    panel: str = STUDIES
    repeats: bool = False  # whether its flag may be given several times, for a list of values


def setting(
    parser: Parser, default: object = MISSING, metavar: str = "", help: str = "", panel: str = GENERAL, **more: bool
) -> Any:
    """Declare a field that `parser` reads. A default of None stands for "work it out" or "off"."""
    return field(default=default, metadata={"setting": Setting(parser, metavar, help, panel, **more)})


def parse(name: str, parser: Parser, value: object) -> Any:
    """Parse one value, refusing it by name."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):  # a scalar of NumPy
        value = value.item()
    try:
        return parser(value)
    except Unwanted as wanted:
        raise UsageError(f"{name} cannot be {_BRIEF.repr(value)}; give {wanted}") from None


def refuse_unknown(keys: Iterable[str], known: Collection[str], kind: str = "setting") -> None:
    """Refuse the first of `keys` that is not `known`, suggesting the nearest that is."""
    for key in keys:
        if key not in known:
            near = get_close_matches(key, list(known), n=1)
            advice = f"did you mean {near[0]!r}?" if near else "use one of " + ", ".join(known)
            raise UsageError(f"unknown {kind} {key!r}; {advice}")


@dataclass(frozen=True, kw_only=True)
class Schema:
    """The base of every group of settings."""

    exclusive: ClassVar[tuple[str, ...]] = ()  # ways to say one thing; a later layer replaces them all

    def __post_init__(self) -> None:
        for item in fields(self):
            object.__setattr__(self, item.name, self._parse(item, getattr(self, item.name)))
        given = [name for name in self.exclusive if getattr(self, name) is not None]
        if len(given) > 1:
            raise UsageError(f"{' and '.join(given)} say the same thing; give only one")
        self.check()

    def check(self) -> None:
        """Refuse values that are possible alone but not together."""

    def unused(self) -> dict[str, str]:
        """The settings that the others leave without effect, each with the setting that does so."""
        return {}

    def warnings_about(self, given: Mapping[str, object]) -> list[str]:
        """A warning for each of the `given` flags that has no effect."""

        warnings = []
        for name, other in self.unused().items():
            if given.get(name) is None:
                continue
            if (value := getattr(self, other)) is None:
                warnings.append(f"{flag_of(name)} has no effect without {flag_of(other)}; add that, or leave it out")
            else:
                warnings.append(f"{flag_of(name)} has no effect with {flag_of(other)} {value}; leave out one of them")
        return warnings

    @staticmethod
    def _parse(item: Field[Any], value: object) -> Any:
        if value is None and item.default is None:
            return None
        return parse(item.name, item.metadata["setting"].parser, value)

    @classmethod
    def names(cls) -> list[str]:
        return [item.name for item in fields(cls)]

    @classmethod
    def declarations(cls) -> dict[str, Setting]:
        return {item.name: item.metadata["setting"] for item in fields(cls)}

    @classmethod
    def parse_each(cls, values: Mapping[str, object]) -> dict[str, Any]:
        """Parse some of the fields, each on its own."""
        items = {item.name: item for item in fields(cls)}
        refuse_unknown(values, items)
        return {name: cls._parse(items[name], value) for name, value in values.items()}

    @classmethod
    def layered(cls, *layers: Mapping[str, object]) -> Self:
        """Build from layers of values. Later layers win, and None means "not given"."""
        merged: dict[str, object] = {}
        for layer in layers:
            refuse_unknown(layer, cls.names())
            given = {name: value for name, value in layer.items() if value is not None}
            if given.keys() & cls.exclusive:
                merged = {name: value for name, value in merged.items() if name not in cls.exclusive}
            merged.update(given)
        return cls(**merged)
