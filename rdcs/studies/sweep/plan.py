"""The trials of a sweep: cells × inputs × seeds."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdcs.common.errors import UsageError, naming
from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.audio_in import open_audio
from rdcs.files.inputs import split_name
from rdcs.files.tables.pairing import read_basis, read_chips
from rdcs.model.signals.audio import Sound
from rdcs.model.signals.bases import Atoms
from rdcs.running.plugins import Plugged, Plugins, named_files
from rdcs.settings import limits
from rdcs.settings.config import shipped
from rdcs.settings.options import DEFAULT_RATE, Acquisition
from rdcs.settings.schema import refuse_unknown
from rdcs.studies.sweep import earlier
from rdcs.studies.sweep.grid import Cell, SweepGrid

_MUSIC = ("bells", "ensemble", "guitar")  # the samples that a sweep takes unless it names others


@dataclass(frozen=True)
class Input:
    name: str
    path: str | None = None
    digest: str = ""
    sample_rate: int | None = None  # of an array that states none
    rate: int = DEFAULT_RATE  # its own

    def excerpt(self, settings: Acquisition) -> Sound:
        """What these settings take of it, in memory."""
        with open_audio(str(self.path), self.sample_rate) as sound:
            return replace(sound.held(settings.start, settings.duration), metadata=dict)


@dataclass(frozen=True)
class Trial:
    cell: Cell  # with the trial's own seed
    source: Input
    group: str  # the same for every seed of one cell on one input, and for nothing else
    plugin: Plugged | None = None
    chips: np.ndarray | None = field(default=None, compare=False)  # those of `chips_from`
    shares_noise: bool = False  # whether all inputs get the same noise: see `earlier.py`
    atoms: str | None = field(default=None, compare=False)  # the `basis`, with the contents of any table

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
        parts = [Path(self.source.name).stem, *(f"{name}-{columns.get(name)}" for name in axes)]
        stem = re.sub(r"[^A-Za-z0-9_.-]+", "-", "_".join(parts)).lstrip(".-")
        return f"{stem:.180}_{'-'.join(filter(None, self.key))}.wav"


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _checked(name: str, path: str, sample_rate: int | None = None) -> Input:
    """An input that opens as audio, known by its contents so that a resumed sweep notices a changed file."""
    with naming(name):
        file = split_name(path)[0]
        if file == STANDARD_STREAM or (os.path.exists(file) and not os.path.isfile(file)):
            raise UsageError("a sweep reads each input many times; name regular files")
        with open_audio(path, sample_rate) as sound:
            return Input(name, os.path.abspath(path), _digest(file), sample_rate, sound.sample_rate)


def named_inputs(audio: Sequence[str], sample_rate: int | None) -> list[Input]:
    return [_checked(name, name, sample_rate) for name in dict.fromkeys(audio)]


def _inputs(grid: SweepGrid, named: list[Input]) -> list[Input]:
    if not any(cell.needs_audio for cell in grid.cells):
        if named:
            raise UsageError('this sweep draws random signals; give no audio, or set origin = "audio"')
        return []
    samples = {path.stem: path for path in sorted(shipped("samples").glob("*.flac"))}
    refuse_unknown(grid.study.samples, samples, "sample")
    return named or [_checked(name, str(samples[name])) for name in dict.fromkeys(grid.study.samples or _MUSIC)]


class Plan(NamedTuple):
    trials: list[Trial]  # seed by seed, so that a sweep cut short has covered the grid evenly
    twin_groups: set[str]  # which earlier releases ran too
    warnings: list[str]


def _table_digest(table: np.ndarray) -> str:
    return hashlib.sha256(repr(table.shape).encode() + table.astype("<f8").tobytes()).hexdigest()


def _reseeded(settings: Acquisition, offset: int, vary: str) -> Acquisition:
    """The settings of a cell's trial with this number."""
    if vary == "noise":
        first = settings.seed if settings.noise_seed is None else settings.noise_seed
        return replace(settings, noise_seed=first + offset)
    return replace(settings, seed=settings.seed + offset)


def plan_trials(grid: SweepGrid, named: list[Input], plugins: Plugins, shares_noise: bool) -> Plan:
    """The trials on the `named` inputs, or on the shipped samples."""
    inputs = _inputs(grid, named)
    count = grid.study.trials * sum(len(inputs) if cell.needs_audio else 1 for cell in grid.cells)
    if count > limits.MAX_TRIALS:
        raise UsageError(
            f"{count} trials are over the limit of {limits.MAX_TRIALS} for a sweep; "
            "give fewer --trials, cells or inputs"
        )
    serving = {recovery: plugins.serving(recovery) for recovery in dict.fromkeys(cell.recovery for cell in grid.cells)}
    for recovery in serving:
        recovery.require_extras()
    tables = {name: read_chips(name) for name in {cell.acquisition.chips_from for cell in grid.cells} if name}
    atoms, file_digest = cache(read_basis), cache(_digest)

    def first_trials(cell: Cell) -> Iterator[Trial]:
        """A trial's group changes with its settings, its input, its code and every file that those name."""
        plugin = serving.get(cell.recovery)
        chips = tables[name].values if (name := cell.acquisition.chips_from) else None
        basis = atoms(cell.recovery.basis) if cell.recovery.by_interval else None
        settings, marks = earlier.identity(cell, grid.axes, shares_noise)
        digests = {
            "plugin": plugin and plugin.plugin.digest,
            "table": None if chips is None else _table_digest(chips),
            **marks,
            "array rate": str(named[0].sample_rate) if named and named[0].sample_rate else None,
            "atoms": _table_digest(basis.matrix) if isinstance(basis, Atoms) else None,
        }
        for option in cell.recovery.options or ():
            digests |= {f"{option[0]} {path}": file_digest(path) for path in named_files((option,))}
        settings += [item for item in digests.items() if item[1]]
        for source in inputs if cell.needs_audio else [Input("random")]:
            identity = settings, os.path.basename(source.name), source.digest
            group = hashlib.sha256(ascii(identity).encode()).hexdigest()[:16]
            yield Trial(cell, source, group, plugin, chips, shares_noise, basis)

    firsts = [trial for cell in grid.cells for trial in first_trials(cell)]
    reseeded = cache(_reseeded)
    trials = {}
    for offset, first in product(range(grid.study.trials), firsts):
        trial = replace(
            first, cell=replace(first.cell, acquisition=reseeded(first.cell.acquisition, offset, grid.study.vary))
        )
        trials[trial.key] = trial
    twins = {trial.group for cell in grid.twins for trial in first_trials(cell)} - {trial.group for trial in firsts}
    warnings = [f"{name}: {warning}" for name, table in tables.items() for warning in table.warnings]
    return Plan(list(trials.values()), twins, warnings)
