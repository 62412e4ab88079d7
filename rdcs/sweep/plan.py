"""The trials of a sweep: cells × inputs × seeds."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdcs.common.errors import UsageError, naming
from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.audio_in import open_audio
from rdcs.jobs.measure import read_user_chips
from rdcs.jobs.plugins import Plugged, Plugins
from rdcs.settings.config import shipped
from rdcs.settings.options import Acquisition
from rdcs.settings.schema import refuse_unknown
from rdcs.sweep.grid import Cell, SweepGrid

_MUSIC = ("bells", "ensemble", "guitar")  # the samples that a sweep takes unless it names others


@dataclass(frozen=True)
class Input:
    name: str
    path: str | None = None
    digest: str = ""
    sample_rate: int | None = None  # of an array that states none


@dataclass(frozen=True)
class Trial:
    cell: Cell  # with the trial's own seed
    source: Input
    group: str  # the same for every seed of one cell on one input, and for nothing else
    plugin: Plugged | None = None
    chips: np.ndarray | None = field(default=None, compare=False)  # those of `chips_from`
    shares_noise: bool = False  # whether all inputs get the same noise, as in the folders of releases up to 0.4

    @property
    def key(self) -> tuple[str, str, str]:
        noise_seed = self.cell.acquisition.noise_seed
        return self.group, str(self.cell.acquisition.seed), "" if noise_seed is None else str(noise_seed)

    @property
    def acquisition(self) -> Acquisition:
        """The cell's settings, with a seed for the noise that is this input's own."""
        settings = self.cell.acquisition
        if self.shares_noise or not (settings.noise and self.source.digest):
            return settings
        mixed = hashlib.sha256(f"{settings.seed} {settings.noise_seed} {self.source.digest}".encode()).digest()
        return replace(settings, noise_seed=int.from_bytes(mixed[:4]))

    def audio_name(self, axes: Sequence[str]) -> str:
        """A file name that says which trial it is, and that any file system takes."""
        columns = self.cell.columns()
        parts = [Path(self.source.name).stem, *(f"{name}-{columns[name]}" for name in axes)]
        stem = re.sub(r"[^A-Za-z0-9_.-]+", "-", "_".join(parts)).lstrip(".-")
        return f"{stem:.180}_{'-'.join(filter(None, self.key))}.wav"


def _checked(name: str, path: str, sample_rate: int | None = None) -> Input:
    """An input that opens as audio, known by its contents so that a resumed sweep notices a changed file."""
    with naming(name):
        if path == STANDARD_STREAM or (os.path.exists(path) and not os.path.isfile(path)):
            raise UsageError("a sweep reads each input many times; name regular files")
        with open_audio(path, sample_rate), open(path, "rb") as file:
            return Input(name, os.path.abspath(path), hashlib.file_digest(file, "sha256").hexdigest(), sample_rate)


def _inputs(grid: SweepGrid, audio: Sequence[str], sample_rate: int | None) -> list[Input]:
    if not any(cell.needs_audio for cell in grid.cells):
        if audio:
            raise UsageError('this sweep draws random signals; give no audio, or set origin = "audio"')
        return []
    if audio:
        return [_checked(name, name, sample_rate) for name in dict.fromkeys(audio)]
    samples = {path.stem: path for path in sorted(shipped("samples").glob("*.flac"))}
    refuse_unknown(grid.study.samples, samples, "sample")
    return [_checked(name, str(samples[name])) for name in dict.fromkeys(grid.study.samples or _MUSIC)]


class Plan(NamedTuple):
    trials: list[Trial]  # seed by seed, so that a sweep cut short has covered the grid evenly
    twin_groups: set[str]  # which earlier releases ran too
    warnings: list[str]


def _group(cell: Cell, source: Input, digests: dict[str, str]) -> str:
    # Settings at None are left out, so that a release with a new optional setting resumes an old sweep. So is
    # `converge`, which says what earlier releases did unasked, unless the sweep could run the same cell without it.
    left_out = ("seed", "noise_seed", "converge")
    settings = sorted(
        (name, value) for name, value in cell.columns().items() if value is not None and name not in left_out
    )
    identity = ([*settings, *digests.items()], os.path.basename(source.name), source.digest)
    return hashlib.sha256(ascii(identity).encode()).hexdigest()[:16]


def _reseeded(settings: Acquisition, offset: int, vary: str) -> Acquisition:
    """The settings of a cell's trial with this number."""
    if vary == "noise":
        first = settings.seed if settings.noise_seed is None else settings.noise_seed
        return replace(settings, noise_seed=first + offset)
    return replace(settings, seed=settings.seed + offset)


def plan_trials(
    grid: SweepGrid,
    audio: Sequence[str],
    count: int,
    plugins: Plugins,
    sample_rate: int | None = None,
    shares_noise: bool = False,
) -> Plan:
    serving = {recovery: plugins.serving(recovery) for recovery in dict.fromkeys(cell.recovery for cell in grid.cells)}
    for recovery in serving:
        recovery.require_extras()
    tables = {
        name: read_user_chips(acquisition)
        for name, acquisition in {cell.acquisition.chips_from: cell.acquisition for cell in grid.cells}.items()
    }
    inputs = _inputs(grid, audio, sample_rate)

    def first_trials(cell: Cell) -> list[Trial]:
        plugin = serving.get(cell.recovery)
        chips = tables[cell.acquisition.chips_from][0]
        digests = {"plugin": plugin.plugin.digest} if plugin else {}
        if chips is not None:
            digests["table"] = hashlib.sha256(repr(chips.shape).encode() + chips.astype("<f8").tobytes()).hexdigest()
        if cell.acquisition.noise and cell.needs_audio and not shares_noise:
            digests["noise"] = "of each input"
        if cell.recovery.value("converge") and "converge" in grid.axes:
            digests["converge"] = "true"
        if sample_rate:
            digests["array rate"] = str(sample_rate)
        sources = inputs if cell.needs_audio else [Input("random")]
        return [Trial(cell, source, _group(cell, source, digests), plugin, chips, shares_noise) for source in sources]

    firsts = [trial for cell in grid.cells for trial in first_trials(cell)]
    trials = {}
    for offset in range(count):
        for first in firsts:
            seeded = _reseeded(first.cell.acquisition, offset, grid.study.vary)
            trial = replace(first, cell=replace(first.cell, acquisition=seeded))
            trials[trial.key] = trial
    twin_groups = {trial.group for cell in grid.twins for trial in first_trials(cell)} - {
        first_trial.group for first_trial in firsts
    }
    return Plan(
        list(trials.values()), twin_groups, [warning for _, warnings in tables.values() for warning in warnings]
    )
