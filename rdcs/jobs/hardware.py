"""Chips out to plain array files, and recorded arrays in."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from rdcs.common.errors import RdcsError, naming
from rdcs.files.arrays import WAVEFORMS, array_format, write_array, write_waveforms
from rdcs.files.measurements import open_measurements, save_measurements
from rdcs.files.tables import read_table
from rdcs.files.tables.pairing import in_sequence, paired, without_index
from rdcs.files.tables.table import Table, is_counter
from rdcs.jobs.describe import describe
from rdcs.jobs.plan import misnamed_npz
from rdcs.model import listed
from rdcs.model.chips import Design
from rdcs.model.measurements import Measurements
from rdcs.model.recorded import assemble, chips_of
from rdcs.running.tasks import Record
from rdcs.settings.capture import Capture, Notation


def _waveforms(design: Design, intervals: int) -> Iterator[np.ndarray]:
    """The chips of every mixer of every channel, an interval at a time."""
    if not design.running:
        return repeat(np.vstack(list(design.banks())), intervals)
    starts = range(0, intervals * design.interval, design.interval)
    return (np.vstack([design.sequence(c, at, at + design.interval) for c in range(design.channels)]) for at in starts)


def export_chips(source: str, output: str) -> Record:
    with open_measurements(source) as file:
        design = file.design
        header = file.header
    used = header.intervals * header.interval
    if array_format(output) == WAVEFORMS:
        if design.sampled:
            raise RdcsError("it holds single samples, which have no waveforms; export their positions as .npy or .csv")
        write_waveforms(output, _waveforms(design, header.intervals), header.rate)
        return {
            "shape": (design.channels * (design.mixers if design.running else design.branches), used),
            "dtype": "waveforms",
        }
    chips = design.banks(used)
    write_array(output, "chips", chips)
    return {"shape": chips.shape, "dtype": chips.dtype.name, "warnings": design.cut_warnings(chips)}


def read_chips(name: str) -> Table:
    table = read_table(name, "chips")
    without_index(table)
    return table


def assemble_file(y: str, chips: str, output: str, capture: Capture, notation: Notation) -> Record:
    running = bool(capture.chips_per_reading)
    mixers = capture.mixers or 1
    chip_table = read_chips(chips)
    with naming(chips):
        chip_table.values, about_chips = chips_of(chip_table.values, capture.bipolar, running)
    y_table = read_table(y, "y", notation, mixers if running else min(np.atleast_2d(chip_table.values).shape[-2:]))
    with naming(y):
        pair = in_sequence(y_table, chip_table, y, chips, mixers) if running else paired(y_table, chip_table, y, chips)
        made, about_readings = assemble(*pair, capture)
    return _saved(made, output, [(y, y_table, about_readings), (chips, chip_table, about_chips)])


def _drop_row_numbers(table: Table, positions: np.ndarray | None = None) -> None:
    """Set aside the leading columns that only number the rows, as pandas writes them, or repeat the `positions`."""
    while table.values.ndim == 2 and 1 < table.values.shape[1] < len(table.values) and not table.exact:
        first = table.values[:, 0]
        if first[0] in (0, 1) and (np.diff(first) == 1).all() and not np.array_equal(first, table.values[:, 1]):
            table.skipped.append("the first column, which counts the rows")
        elif positions is not None and (np.array_equal(first, positions) or is_counter(first)):
            table.skipped.append("the first column, taken for the positions or their times")
        else:
            return
        table.set_aside(1)


def assemble_samples(y: str, at: str, output: str, capture: Capture, notation: Notation) -> Record:
    position_table = read_table(at, "positions")
    _drop_row_numbers(position_table)
    with naming(at):
        positions = listed.checked_positions(position_table.values, capture)
    y_table = read_table(y, "y", notation)
    _drop_row_numbers(y_table, positions[:, 0])
    with naming(y):
        made, about_values = listed.assemble(y_table.values, positions, capture)
    return _saved(made, output, [(y, y_table, about_values), (at, position_table, [])])


def _saved(made: Measurements, output: str, tables: list[tuple[str, Table, list[str]]]) -> Record:
    """Write the file. `tables` are the name, the contents and any further warnings of each input."""
    save_measurements(output, made)
    clipped = int(np.count_nonzero(made.readings.clipped(made.header.full_scale)))
    return describe(made.header, made.design, clipped) | {
        "notes": [f"{name}: {remark}" for name, table, _ in tables for remark in table.remarks],
        "warnings": [f"{name}: {warning}" for name, table, more in tables for warning in table.warnings + more]
        + misnamed_npz(output),
    }
