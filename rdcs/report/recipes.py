"""The versions of a report, each as the two commands that make it. The settings come from those same flags."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rdcs.common.quoting import command_line
from rdcs.jobs.plugins import Plugged, Plugins
from rdcs.model.measurements import Header
from rdcs.settings.config import configure
from rdcs.settings.entries import FAMILIES, METHODS
from rdcs.settings.options import DEFAULT_RATE, Acquisition, Recovery

# The paper's design replaces these. Everything else, such as noise, bits and the excerpt, holds for every version.
_DESIGN = (
    "rate",
    "interval",
    "chips",
    "chips_from",
    "bipolar",
    "mixers",
    "most_branches",
    "point_samples",
    "kernel_degree",
    "prefilter",
    "hold",
    *FAMILIES.settings,
    *Acquisition.exclusive,
)


@dataclass(frozen=True)
class Call:
    """The config and flags of a command."""

    config: str | None
    flags: Mapping[str, Any]

    def words(self) -> Iterator[str]:
        for name, value in {"config": self.config, **self.flags}.items():
            flag = name.replace("_", "-")
            if isinstance(value, bool):
                yield f"--{flag}" if value else f"--no-{flag}"
            elif value is not None:
                yield from (f"--{flag}", str(value))


@dataclass(frozen=True)
class Recipe:
    name: str
    stem: str  # of the files that its commands write
    measure: Call
    reconstruct: Call
    plugin: Plugged | None = None

    @property
    def acquisition(self) -> Acquisition:
        return configure(Acquisition, self.measure.config, self.measure.flags)

    @property
    def recovery(self) -> Recovery:
        return configure(Recovery, self.reconstruct.config, self.reconstruct.flags)

    def commands(self, source: str, suffix: str) -> list[str]:
        npz, wav = (f"{self.stem}{suffix}.{ending}" for ending in ("npz", "reconstructed.wav"))
        source = f"./{source}" if source.startswith("-") and source != "-" else source
        plugin = (
            [] if self.plugin is None else ["--plugin", Path(self.plugin.plugin.path or self.plugin.plugin.name).name]
        )
        for name, value in self.plugin.options if self.plugin else ():
            plugin += ["--option", f"{name}={json.dumps(value, ensure_ascii=False)}"]
        return [
            command_line(["rdcs", "measure", source, *self.measure.words(), "-o", npz]),
            command_line(["rdcs", "reconstruct", npz, *plugin, *self.reconstruct.words()]),
            command_line(["rdcs", "compare", source, wav, "--measurements", npz]),
        ]


def _paper(ours: Call, header: Header) -> Call:
    """The paper's design, with as many measurements a second as ours."""
    settings = configure(Acquisition, ours.config, ours.flags)
    usual = vars(Acquisition())
    per_second = header.ratio * header.rate
    rate = header.rate if per_second > DEFAULT_RATE else min(DEFAULT_RATE, header.sample_rate)
    size = {"ratio": header.ratio} if rate == header.rate else {"budget": round(per_second, 6)}
    shared = {name: value for name, value in vars(settings).items() if name not in _DESIGN and value != usual[name]}
    return Call("paper", {"rate": None if rate == DEFAULT_RATE else rate, **size, **shared})


def recipes(measure: Call, header: Header, further: Sequence[tuple[str, str]], plugins: Plugins) -> Sequence[Recipe]:
    """The versions for these measurements. Each `further` one is a solver or a method, and its name.

    A config's [reconstruct] goes to the kind of method that it names.
    """
    named = configure(Recovery, measure.config, {})

    def call(method: str, solver: str | None = None) -> Call:
        fits = named != Recovery() and (
            named.method == method or (named.by_interval and Recovery(method=method).by_interval)
        )
        if not fits:
            return Call(None, {"method": None if method == "embedded" else method, "solver": solver})
        solver = solver or (None if named.solver == "admm" else "admm")
        return Call(measure.config, {"method": None if method == named.method else method, "solver": solver})

    def further_recipe(number: int, kind: str, name: str) -> Recipe:
        how = call(name) if kind == "method" else call(named.method if named.by_interval else "embedded", name)
        return Recipe(
            name.capitalize() if name in METHODS else name,
            f"{kind}{number}",
            measure,
            how,
            plugins.function(kind, name),
        )

    return [
        Recipe("The paper's method", "paper", _paper(measure, header), Call("paper", {})),
        Recipe("The default" if measure.config is None else "Embedded", "default", measure, call("embedded")),
        Recipe("Joint", "joint", measure, call("joint")),
        *(further_recipe(number, *entry) for number, entry in enumerate(further, start=1)),
    ]
