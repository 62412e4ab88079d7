"""The versions of a report, each as the two commands that make it. The settings come from those same flags."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rdcs.model.measurements import Header
from rdcs.running.plugins import Plugged, Plugins
from rdcs.settings.config import configure
from rdcs.settings.entries import METHODS
from rdcs.settings.options import DEFAULT_RATE, Acquisition, Recovery

# Noise, bits, impairments and the excerpt hold for every version. The paper's design replaces all other settings.
_SHARED = (
    *("seed", "noise", "noise_seed", "bits", "quantizer", "high_pass", "jitter", "gain_error", "offset", "leak"),
    *("full_scale", "mono", "start", "duration"),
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

    def commands(self, source: str, suffix: str) -> list[list[str]]:
        npz, wav = (f"{self.stem}{suffix}.{ending}" for ending in ("npz", "reconstructed.wav"))
        plugin = []
        if self.plugin:
            plugin += ["--plugin", Path(self.plugin.plugin.path or self.plugin.plugin.name).name]
            for name, value in self.plugin.options:
                plugin += ["--option", f"{name}={json.dumps(value, ensure_ascii=False)}"]
        return [
            ["rdcs", "measure", source, *self.measure.words(), "-o", npz],
            ["rdcs", "reconstruct", npz, *plugin, *self.reconstruct.words()],
            ["rdcs", "compare", source, wav, "--measurements", npz],
        ]


def _paper(ours: Call, header: Header) -> Call:
    """The paper's design, with as many measurements a second as ours."""
    settings = configure(Acquisition, ours.config, ours.flags)
    usual = vars(Acquisition())
    per_second = header.per_second
    rate = header.rate if per_second > DEFAULT_RATE else min(DEFAULT_RATE, header.sample_rate)
    size = {"ratio": header.ratio} if rate == header.rate else {"budget": round(per_second, 6)}
    shared = {name: value for name, value in vars(settings).items() if name in _SHARED and value != usual[name]}
    return Call("paper", {"rate": None if rate == DEFAULT_RATE else rate, **size, **shared})


def recipes(measure: Call, header: Header, further: Sequence[tuple[str, str]], plugins: Plugins) -> Sequence[Recipe]:
    """The versions for these measurements. Each `further` one is a solver or a method, and its name.

    The settings of a config's method go only to that kind of method.
    """
    named = configure(Recovery, measure.config, {})

    def call(method: str, solver: str | None = None) -> Call:
        is_by_interval = Recovery(method=method).by_interval
        fits = named.method == method or (named.by_interval and is_by_interval)
        if is_by_interval and named.solver != "admm":
            solver = solver or "admm"
        config = measure.config if fits and named != Recovery() else None
        return Call(config, {"method": None if method == named.method else method, "solver": solver})

    made = [
        Recipe("The paper's method", "paper", _paper(measure, header), Call(None, {})),
        Recipe("The default" if measure.config is None else "Embedded", "default", measure, call("embedded")),
        Recipe("Joint", "joint", measure, call("joint")),
    ]
    for number, (kind, name) in enumerate(further, start=1):
        how = call(name) if kind == "method" else call(named.method if named.by_interval else "embedded", name)
        label = name.capitalize() if name in METHODS else name
        made.append(Recipe(label, f"{kind}{number}", measure, how, plugins.function(kind, name)))
    return made
