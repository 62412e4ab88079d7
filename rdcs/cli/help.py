"""The help of one command: examples, the flags that most users need, and then all others by who needs them."""

import shutil
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from typer.core import TyperCommand

from rdcs.cli import console
from rdcs.cli.flags import FILES
from rdcs.settings.schema import GENERAL, HARDWARE, OUTPUT, STUDIES

_FIRST = "Most used"
_PANELS = (_FIRST, GENERAL, OUTPUT, FILES, STUDIES, HARDWARE)
_MOST_USED = (
    *("--rate", "--ratio", "--budget", "--method", "--measurements", "--plot", "--matrix", "--trials"),
    *("--at", "--missing", "--config", "--output"),
)
_NAME_COLUMNS = 24
_MOST_COLUMNS = 120


def _wrapped(text: str, width: int, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)


def _entry(parameter: Any, width: int) -> Iterator[str]:
    flags = sorted((flag for flag in [*parameter.opts, *parameter.secondary_opts] if flag.startswith("-")), key=len)
    name = f"  {' '.join(filter(None, [', '.join(flags), parameter.metavar]))}  "
    indent = " " * min(_NAME_COLUMNS, width // 3)
    if len(name) > len(indent):
        yield name.rstrip()
        name = ""
    yield from _wrapped(parameter.help or "", width, name.ljust(len(indent)), indent)


def _lines(path: str, about: str, examples: Sequence[str], parameters: Sequence[Any], width: int) -> Iterator[str]:
    arguments = [parameter for parameter in parameters if not parameter.opts[0].startswith("-")]
    options = [parameter for parameter in parameters if parameter not in arguments]
    yield " ".join(["Usage:", path, "[OPTIONS]", *(argument.metavar for argument in arguments)])
    yield from _wrapped(about, width)
    yield from ("", "Examples:", *(f"  {example}" for example in examples))
    panels: dict[str, list[Any]] = {name: [] for name in _PANELS}
    panels[_FIRST] = [option for flag in _MOST_USED for option in options if flag in option.opts]
    for option in (option for option in options if option not in panels[_FIRST]):
        panels.setdefault(getattr(option, "rich_help_panel", None) or FILES, []).append(option)
    for title, members in {_FIRST: panels.pop(_FIRST), "Arguments": arguments, **panels}.items():
        if members:
            yield from ("", f"{title}:", *(line for member in members for line in _entry(member, width)))


def with_examples(examples: Sequence[str]) -> type[TyperCommand]:
    class Command(TyperCommand):
        def format_help(self, ctx: Any, formatter: Any) -> None:
            width = min(max(shutil.get_terminal_size().columns, 40), _MOST_COLUMNS)
            for line in _lines(ctx.command_path, self.help or "", examples, self.get_params(ctx), width):
                console.say(line)

    return Command
