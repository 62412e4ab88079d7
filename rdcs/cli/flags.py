"""Flags that several commands share. Values stay text here: `rdcs.settings` parses flags and configs alike."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import typer

from rdcs.settings.config import configure
from rdcs.settings.schema import Schema

S = TypeVar("S", bound=Schema)
Text = str | None

FILES = "Files and running"


def flag(metavar: str, about: str, *names: str, panel: str = "Settings") -> Any:
    return typer.Option(*names, metavar=metavar, help=about, rich_help_panel=panel, show_default=False)


def toggle(name: str, about: str, panel: str = FILES) -> Any:
    return typer.Option(name, help=about, rich_help_panel=panel, show_default=False)


def argument(metavar: str, about: str) -> Any:
    return typer.Argument(metavar=metavar, help=about, show_default=False)


def examples(*commands: str) -> str:
    return "\n\n".join(["Examples:", *commands])


def settings_from(schema: type[S], flags: Mapping[str, Any]) -> S:
    """The settings that a command's parsed flags and its `--config` add up to."""
    return configure(schema, flags["config"], {name: flags[name] for name in schema.names()})


Output = Annotated[Text, flag("FILE", "Write here; - is standard output.", "--output", "-o", panel=FILES)]
OutDir = Annotated[Text, flag("DIR", "Write into this folder, not beside each input.", panel=FILES)]
Config = Annotated[Text, flag("NAME|FILE", "Settings from TOML: best, paper, or a file. Flags win.", panel=FILES)]
Force = Annotated[bool, toggle("--force", "Replace outputs that exist.")]
SkipExisting = Annotated[bool, toggle("--skip-existing", "Leave out inputs whose output exists.")]
Jobs = Annotated[Text, flag("N", "Cores to use. Default: all.", "--jobs", "-j", panel=FILES)]
Scheduler = Annotated[Text, flag("ADDRESS", "Run on this Dask cluster.", panel=FILES)]
Json = Annotated[bool, toggle("--json", "Print one JSON object a line.")]
Quiet = Annotated[bool, toggle("--quiet", "No progress and no summary.")]
