"""Chips that a user brings, for a simulation or with a capture: one matrix, or a sequence for each mixer."""

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError
from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header
from rdcs.model.numbers import real_numbers
from rdcs.settings.options import Acquisition


def chips_of(chips: ArrayLike, bipolar: bool, free_running: bool) -> tuple[np.ndarray, list[str]]:
    """The chips as they are stored, and warnings about them."""
    bank = real_numbers(chips, "chips")
    warnings: list[str] = []
    if not bank.any() and not bipolar:
        raise RdcsError("the chips are all zero, so nothing was measured; check the table")
    if free_running and not np.isin(bank, (-1, 0, 1) if bipolar else (-1, 1)).all():
        raise RdcsError("a running sequence holds only -1 and +1; for bits of 0 and 1 add --bipolar")
    if not np.isin(bank, (-1, 0, 1)).all():
        if bipolar:
            raise RdcsError("--bipolar is for chips of 0 and 1, and these have other values; leave it out")
        return bank.astype(float), []
    bank = bank.astype(np.int8)
    if bipolar and bank.min() >= 0:
        bank = 2 * bank - 1
    elif bipolar and not bank.all():
        raise RdcsError("--bipolar is for chips of 0 and 1, and these have -1 as well; leave it out")
    elif bank.min() == 0:
        warnings.append("the chips are all 0 or 1, and were taken as written; if 0 stands for -1, add --bipolar")
    return bank, warnings


def too_many_rows(rows: int, chips: int) -> str:
    return (
        f"the matrix has more rows than chips ({rows} × {chips}), so some rows only repeat others; "
        f"keep at most {chips} independent rows, and their columns of readings"
    )


def is_free_running(chips: np.ndarray, settings: Acquisition) -> bool:
    """Whether the table holds free-running sequences. A single row does, unless a single branch is asked for."""
    return bool(settings.mixers) or (chips.shape[-2] == 1 and settings.branches != 1)


def arranged(table: np.ndarray, settings: Acquisition, channels: int) -> tuple[np.ndarray, list[str]]:
    """The table as (channels, rows, chips), and warnings about it. The chips lie along the longer axis."""
    table = np.atleast_2d(table)
    rows = settings.mixers or settings.branches
    if table.ndim == 2 and rows and channels > 1 and len(table) == rows * channels:  # as `rdcs chips` writes them
        table = table.reshape(channels, rows, -1)
    warnings = []
    if table.shape[-2] > table.shape[-1]:
        table = table.swapaxes(-1, -2)
        rows, chips_in_row = table.shape[-2:]
        if rows > 1 and not settings.mixers:
            warnings.append(
                f"it has more rows than chips, so it was read with a column for each branch: as {rows} branches "
                f"of {chips_in_row} chips; if that is wrong, keep at most {rows} rows"
            )
    if table.shape[:-2] not in ((), (1,), (channels,)) or table.shape[-2] != (settings.mixers or table.shape[-2]):
        raise RdcsError(
            f"chips of shape {table.shape} do not fit {channels} channels; "
            "give (M, N) or (channels, M, N), or a sequence for each of --mixers"
        )
    free_running = is_free_running(table, settings)
    chips, about_values = chips_of(table, bool(settings.bipolar), free_running)
    branches, interval = chips.shape[-2:]
    if not free_running:
        stated = settings.branches or (settings.ratio and round(settings.ratio * interval)) or branches
        if stated != branches or settings.budget or settings.interval not in (interval, Acquisition.interval):
            warnings.append(f"its chips are {branches} × {interval}, so the flags for their size have no effect")
        stacked = branches == interval or len(np.unique(chips, axis=-2)) < branches
        if chips.ndim == 2 and channels > 1 and not rows and not branches % channels and stacked:
            warnings.append(
                f"all channels share its {branches} rows of chips; "
                f"if each has its own, add --branches {branches // channels}, or --mixers 1 for sequences"
            )
    return np.broadcast_to(chips, (channels, branches, interval)), warnings + about_values


def design(chips: np.ndarray, header: Header) -> Design:
    if header.chips == "custom":
        return header.design({"bank": chips})
    return header.design({"sequence": chips if header.mixers else chips[:, 0]})
