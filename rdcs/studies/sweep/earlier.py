"""What lets a folder from an earlier release resume: its trials keep their identity and their meaning."""

import csv
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rdcs.evaluation.scores import Comparison
from rdcs.model.signals.audio import Sound
from rdcs.model.signals.events import Events
from rdcs.settings.options import DEFAULT_RATE
from rdcs.studies.sweep.grid import Cell

NOISE_OF = {True: "all inputs", False: "each input"}  # the column `noise_of`, by whether the inputs share their noise


def _rows(results: Path) -> list[dict[str, str]]:
    with suppress(OSError, csv.Error), results.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return [row for row in csv.DictReader(file) if row.get("group")]
    return []


def shares_noise(results: Path) -> bool:
    """Whether these results have noisy trials of a release up to 0.4, which gave all inputs the same noise."""
    return any(
        row.get("noise") not in (None, "", "0") and row.get("noise_of") != NOISE_OF[False] for row in _rows(results)
    )


def identity(cell: Cell, axes: Sequence[str], is_noise_shared: bool) -> tuple[list[tuple[str, object]], dict[str, str]]:
    """The settings that identify a cell, and marks for what it does otherwise than an earlier release did.

    A setting at None is left out, so that a new one changes nothing. So is `converge`, which says what earlier releases
    did unasked, unless the sweep runs the same cell without it too.
    """
    left_out = ("seed", "noise_seed", "converge", "name")
    settings = sorted(item for item in cell.columns().items() if item[1] is not None and item[0] not in left_out)
    marks = {"noise": "of each input"} if cell.acquisition.noise and cell.needs_audio and not is_noise_shared else {}
    return settings, marks | ({"converge": "true"} if cell.recovery.converge and "converge" in axes else {})


def means_the_same(cell: Cell, row: Mapping[str, Any], excerpt: Callable[[], Sound]) -> bool:
    """Whether a row is what this release would write, as far as defaults and the meaning of scores go.

    Before 0.7 the baselines had no high-pass, noise or quantizer, and events were scored by their band. Neither the
    rate nor the quantizer was chosen for the sound.
    """
    settings = cell.acquisition
    if [*map(int, re.findall(r"\d+", row["version"])[:2])] >= [0, 7]:
        return True
    if cell.signal:
        return not settings.bits or settings.quantizer is not None
    if settings.noise or settings.bits or settings.high_pass or row["event_snr_db"] is not None:
        return False
    sound = excerpt().mixed() if settings.mono else excerpt()
    is_open = settings.rate is None and sound.sample_rate > DEFAULT_RATE
    if is_open and (settings.budget or 0) > DEFAULT_RATE:
        return False
    if is_open and Events.of(sound.blocks(), sound.sample_rate).lies_above(DEFAULT_RATE / 2):
        return False
    return Comparison(sound.sample_rate, sound.channels).run(sound.blocks(), sound.blocks()).event_snr_db is None


def budgets(results: Path) -> set[float]:
    """The budgets of the trials that a folder holds."""
    with suppress(ValueError):
        return {float(row["budget"]) for row in _rows(results) if row.get("budget")}
    return set()
