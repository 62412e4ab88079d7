"""What lets a folder from an earlier release resume: its trials keep their identity and their meaning."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rdcs.sweep.grid import Cell

NOISE_OF = {True: "all inputs", False: "each input"}  # the column `noise_of`, by whether the inputs share their noise


def shares_noise(results: Path) -> bool:
    """Whether these results have noisy trials of a release up to 0.4, which gave all inputs the same noise."""
    with suppress(OSError, csv.Error), results.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(file)
        return any(row.get("noise") not in (None, "", "0") and row.get("noise_of") != NOISE_OF[False] for row in rows)
    return False


def identity(cell: Cell, axes: Sequence[str], is_noise_shared: bool) -> tuple[list[tuple[str, object]], dict[str, str]]:
    """The settings that identify a cell, and marks for what it does otherwise than an earlier release did.

    A setting at None is left out, so that a new one changes nothing. So is `converge`, which says what earlier releases
    did unasked, unless the sweep runs the same cell without it too.
    """
    left_out = ("seed", "noise_seed", "converge", "name")
    settings = sorted(item for item in cell.columns().items() if item[1] is not None and item[0] not in left_out)
    marks = {"noise": "of each input"} if cell.acquisition.noise and cell.needs_audio and not is_noise_shared else {}
    return settings, marks | ({"converge": "true"} if cell.recovery.value("converge") and "converge" in axes else {})
