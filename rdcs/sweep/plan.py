"""The trials of a sweep: cells × inputs × seeds."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rdcs.common.errors import UsageError, naming
from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.audio_in import open_audio
from rdcs.jobs.plugins import Plugin, Plugins
from rdcs.settings.config import shipped
from rdcs.settings.schema import refuse_unknown
from rdcs.sweep.grid import Cell, Grid


@dataclass(frozen=True)
class Input:
    name: str
    path: str | None = None
    digest: str = ""


@dataclass(frozen=True)
class Trial:
    cell: Cell  # with the trial's own seed
    source: Input
    group: str  # the same for every seed of one cell on one input, and for nothing else
    plugin: Plugin | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.group, str(self.cell.acquisition.seed)

    def audio_name(self, axes: Sequence[str]) -> str:
        """A file name that says which trial it is, and that any file system takes."""
        columns = self.cell.columns()
        parts = [Path(self.source.name).stem, *(f"{name}-{columns[name]}" for name in axes)]
        return f"{re.sub(r'[^A-Za-z0-9_.-]+', '-', '_'.join(parts)).lstrip('.-'):.180}_{'-'.join(self.key)}.wav"


def _checked(name: str, path: str) -> Input:
    """An input that opens as audio, known by its contents so that a resumed sweep notices a changed file."""
    with naming(name):
        if path == STANDARD_STREAM or (os.path.exists(path) and not os.path.isfile(path)):
            raise UsageError("a sweep reads each input many times; name regular files")
        with open_audio(path), open(path, "rb") as file:
            return Input(name, os.path.abspath(path), hashlib.file_digest(file, "sha256").hexdigest())


def _inputs(grid: Grid, audio: Sequence[str]) -> list[Input]:
    if not any(cell.needs_audio for cell in grid.cells):
        if audio:
            raise UsageError('this sweep draws random signals; give no audio, or set origin = "audio"')
        return []
    if audio:
        return [_checked(name, name) for name in dict.fromkeys(audio)]
    samples = {path.stem: path for path in sorted(shipped("samples").glob("*.flac"))}
    refuse_unknown(grid.study.samples, samples, "sample")
    return [_checked(name, str(samples[name])) for name in dict.fromkeys(grid.study.samples or samples)]


def plan_trials(grid: Grid, audio: Sequence[str], count: int, plugins: Plugins) -> list[Trial]:
    """Every trial, seed by seed, so that a sweep cut short has covered the grid evenly."""
    serving = {solver: plugins.serving(solver) for solver in dict.fromkeys(cell.recovery.solver for cell in grid.cells)}
    inputs, trials = _inputs(grid, audio), {}
    for offset in range(count):
        for cell in grid.cells:
            seeded = replace(cell, acquisition=replace(cell.acquisition, seed=cell.acquisition.seed + offset))
            # Settings at None are left out, so that a release with a new optional setting resumes an old sweep.
            settings = sorted((name, value) for name, value in cell.columns().items() if value is not None)
            if plugin := serving[cell.recovery.solver]:
                settings.append(("plugin", plugin.digest))
            for source in inputs if cell.needs_audio else [Input("random")]:
                identity = (
                    [item for item in settings if item[0] != "seed"],
                    os.path.basename(source.name),
                    source.digest,
                )
                trial = Trial(seeded, source, hashlib.sha256(ascii(identity).encode()).hexdigest()[:16], plugin)
                trials[trial.key] = trial
    return list(trials.values())
