"""The versions of a report, each as the two commands that make it. The settings come from those same flags."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rdcs.acquisition.demodulator import opening_header
from rdcs.common.quoting import command_line
from rdcs.jobs.plugins import Plugin
from rdcs.settings.config import configure
from rdcs.settings.options import DEFAULT_RATE, Acquisition, Recovery

# The paper's design replaces these. Everything else, such as noise, bits and the excerpt, holds for every version.
_DESIGN = (
    "rate",
    "interval",
    "chips",
    "flip_rate",
    "kernel_degree",
    "prefilter",
    "hold",
    "taps",
    "state",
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
    plugin: Plugin | None = None

    @property
    def acquisition(self) -> Acquisition:
        return configure(Acquisition, self.measure.config, self.measure.flags)

    @property
    def recovery(self) -> Recovery:
        return configure(Recovery, self.reconstruct.config, self.reconstruct.flags)

    def commands(self, source: str, suffix: str) -> list[str]:
        npz, wav = (f"{self.stem}{suffix}.{ending}" for ending in ("npz", "reconstructed.wav"))
        source = f"./{source}" if source.startswith("-") and source != "-" else source
        plugin = [] if self.plugin is None else ["--plugin", Path(self.plugin.path or self.plugin.name).name]
        return [
            command_line(["rdcs", "measure", source, *self.measure.words(), "-o", npz]),
            command_line(["rdcs", "reconstruct", npz, *plugin, *self.reconstruct.words()]),
            command_line(["rdcs", "compare", source, wav, "--measurements", npz]),
        ]


def _paper(ours: Call, sample_rate: int) -> Call:
    """The paper's design, with as many measurements a second as ours."""
    settings, usual = configure(Acquisition, ours.config, ours.flags), vars(Acquisition())
    header = opening_header(settings, sample_rate, 1, "FLOAT")
    per_second = header.ratio * header.rate
    rate = header.rate if per_second > DEFAULT_RATE else min(DEFAULT_RATE, sample_rate)
    size = {"ratio": header.ratio} if rate == header.rate else {"budget": round(per_second, 6)}
    shared = {name: value for name, value in vars(settings).items() if name not in _DESIGN and value != usual[name]}
    return Call("paper", {"rate": None if rate == DEFAULT_RATE else rate, **size, **shared})


def recipes(measure: Call, solvers: Mapping[str, Plugin | None], sample_rate: int) -> Sequence[Recipe]:
    """The versions for one number of measurements. A config's [reconstruct] goes to the method that it names."""
    named = configure(Recovery, measure.config, {})

    def call(method: str, solver: str | None = None) -> Call:
        config = measure.config if (named.method == "joint") == (method == "joint") else None
        if config is None or named == Recovery():
            return Call(None, {"method": "joint" if method == "joint" else None, "solver": solver})
        return Call(config, {"solver": solver or (None if named.solver == "admm" else "admm")})

    own = enumerate(solvers.items(), start=1)
    return [
        Recipe("The paper's method", "paper", _paper(measure, sample_rate), Call("paper", {})),
        Recipe("The default", "default", measure, call("embedded")),
        Recipe("Joint", "joint", measure, call("joint")),
        *(Recipe(name, f"solver{number}", measure, call("embedded", name), plugin) for number, (name, plugin) in own),
    ]
