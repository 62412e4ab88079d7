"""How flags are declared, and the groups of them that say how a command runs and reports."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import typer

from rdcs.cli import console
from rdcs.common.platforms import expand_wildcards
from rdcs.running.threads import available_cores
from rdcs.running.workers import Workers
from rdcs.settings import limits
from rdcs.settings.entries import SCORES, described
from rdcs.settings.schema import GENERAL, HARDWARE, OUTPUT, STUDIES, parse
from rdcs.settings.values import hertz, whole

Text = str | None  # values stay text here: `rdcs.settings` parses flags and configs alike

FILES = "Files and running"
PANELS = (GENERAL, OUTPUT, FILES, STUDIES, HARDWARE)


def flag(metavar: str, about: str, *names: str, panel: str = GENERAL) -> Any:
    return typer.Option(*names, metavar=metavar, help=about, rich_help_panel=panel, show_default=False)


def toggle(names: str, about: str, panel: str = FILES) -> Any:
    return typer.Option(*names.split(), help=about, rich_help_panel=panel, show_default=False)


def argument(metavar: str, about: str) -> Any:
    return typer.Argument(metavar=metavar, help=about, show_default=False)


def files(metavar: str, about: str) -> Any:
    """An argument of any number of files."""
    return typer.Argument(
        metavar=metavar, help=about, show_default=False, callback=lambda names: expand_wildcards(names or [])
    )


def output_flag(about: str, metavar: str = "FILE") -> Any:
    return flag(metavar, about, "--output", "-o", panel=FILES)


Config = Annotated[
    Text,
    flag(
        "NAME|FILE", "Settings from TOML: wildlife, recorder, wideband, best, paper, or a file. Flags win.", panel=FILES
    ),
]
Plugins = Annotated[
    list[str] | None,
    flag("FILE|MODULE", "Import your own code, for a NAME:FUNCTION of another flag.", "--plugin", panel=STUDIES),
]
Scoring = Annotated[
    list[str] | None,
    flag("NAME", f"Add a score, or a plug-in's NAME:FUNCTION. {described(SCORES)}", "--score", panel=STUDIES),
]
Perceptual = Annotated[
    bool, toggle("--perceptual", "Add zimtohrli_mos: a model's estimate of opinion, not a listening test.", "Settings")
]
KeepsMetadata = Annotated[
    bool, toggle("--metadata/--no-metadata", "Carry the recording's time, place and tags along. Default: do.")
]
ArrayRate = Annotated[
    Text, flag("HZ", "The rate of sound in a .npy, .csv or .mat that states none.", "--sample-rate", panel=FILES)
]
Json = Annotated[bool, toggle("--json", "Print one JSON object a line.")]


def array_rate(text: Text) -> int | None:
    return None if text is None else parse("sample_rate", hertz(limits.MAX_RATE, integer=True), text)


@dataclass(kw_only=True, eq=False, repr=False)
class Reporting:
    force: Annotated[bool, toggle("--force", "Replace outputs that exist.")] = False
    json: Json = False
    quiet: Annotated[bool, toggle("--quiet -q", "No progress and no summary.")] = False

    @property
    def talkative(self) -> bool:
        return not (self.json or self.quiet)


@dataclass(kw_only=True, eq=False, repr=False)
class Cores:
    jobs: Annotated[Text, flag("N", "Cores to use. Default: all.", "--jobs", "-j", panel=FILES)] = None
    scheduler: Annotated[Text, flag("ADDRESS", "Run on this Dask cluster.", panel=FILES)] = None

    def workers(self) -> Workers:
        jobs = available_cores() if self.jobs is None else parse("jobs", whole(1, 1024), self.jobs)
        return Workers(jobs, self.scheduler or None, partial(console.say, aside=True))


@dataclass(kw_only=True, eq=False, repr=False)
class Batching(Reporting, Cores):
    output: Annotated[Text, output_flag("Write here; - is standard output.")] = None
    out_dir: Annotated[Text, flag("DIR", "Write into this folder, not beside each input.", panel=FILES)] = None
    skip_existing: Annotated[bool, toggle("--skip-existing", "Leave out inputs whose output exists.")] = False
