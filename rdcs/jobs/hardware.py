"""The work of `chips` and `assemble`: exporting chips as plain arrays, and importing recorded ones."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from pathlib import Path

import numpy as np

from rdcs.capture import listed, recording
from rdcs.capture.pairing import drop_row_numbers, in_sequence, paired
from rdcs.capture.recorded import assemble
from rdcs.common.errors import RdcsError, naming
from rdcs.files.arrays import WAVEFORMS, array_format, waveforms_per_file, write_array, write_waveforms
from rdcs.files.atomic import check_output
from rdcs.files.audio_in import open_audio
from rdcs.files.inputs import reading
from rdcs.files.measurements import open_measurements, save_measurements, write_measurements
from rdcs.files.tables import holds_table, read_table, split_name
from rdcs.files.tables.table import Table
from rdcs.jobs.describe import describe
from rdcs.jobs.inputs import read_chips
from rdcs.jobs.measure import carried_metadata
from rdcs.jobs.plan import misnamed_npz
from rdcs.model.chips.design import Design
from rdcs.model.chips.user_chips import chips_of
from rdcs.model.measurements import Header, Measurements
from rdcs.running.tasks import Record
from rdcs.settings.capture import Capture, Notation


def _waveforms(design: Design, intervals: int) -> Iterator[np.ndarray]:
    """The chips of every mixer of every channel, an interval at a time."""
    if not design.free_running:
        return repeat(np.vstack(list(design.banks())), intervals)
    starts = range(0, intervals * design.interval, design.interval)
    return (np.vstack([design.sequence(c, at, at + design.interval) for c in range(design.channels)]) for at in starts)


def _export_waveforms(design: Design, header: Header, output: str, force: bool) -> Record:
    """As many files as the lines' limit calls for: NAME.pwl, NAME-2.pwl and so on."""
    if design.sampled:
        raise RdcsError("it holds single samples, which have no waveforms; export their positions as .npy or .csv")
    first = next(_waveforms(design, 1))
    each = waveforms_per_file(first.dtype if np.abs(first).max() <= 1 else np.dtype(float))
    starts = range(0, len(first), each)
    path = Path(output)
    names = [output, *(str(path.with_stem(f"{path.stem}-{number}")) for number in range(2, len(starts) + 1))]
    for name in names[1:]:
        check_output(name, force)
    for name, start in zip(names, starts, strict=True):
        write_waveforms(
            name, (block[start : start + each] for block in _waveforms(design, header.intervals)), header.rate
        )
    split = f"ngspice reads only short lines, so its {len(first)} waveforms are in {len(names)} files of up to {each}"
    return {
        "shape": (len(first), header.intervals * header.interval),
        "dtype": "waveforms",
        "outputs": names,
        "notes": [split] if len(names) > 1 else [],
    }


def export_chips(source: str, output: str, force: bool) -> Record:
    with open_measurements(source) as file:
        design = file.design
        header = file.header
    if array_format(output) == WAVEFORMS:
        return _export_waveforms(design, header, output, force)
    used = header.intervals * header.interval
    chips = design.banks(used)
    write_array(output, "chips", chips)
    return {
        "shape": chips.shape,
        "dtype": chips.dtype.name,
        "outputs": [output],
        "warnings": design.cut_warnings(chips),
    }


def assemble_file(y: str, chips: str, output: str, capture: Capture, notation: Notation) -> Record:
    free_running = bool(capture.chips_per_reading)
    mixers = capture.mixers or 1
    chip_table = read_chips(chips)
    with naming(chips):
        chip_table.values, about_chips = chips_of(chip_table.values, capture.bipolar, free_running)
    width = mixers if free_running else min(np.atleast_2d(chip_table.values).shape[-2:])
    y_table = read_table(y, "y", notation, width, capture.nan_allowed)
    with naming(y):
        pair = (
            in_sequence(y_table, chip_table, y, chips, mixers)
            if free_running
            else paired(y_table, chip_table, y, chips)
        )
        made, about_readings = assemble(*pair, capture)
    return _saved(made, output, [(y, y_table, about_readings), (chips, chip_table, about_chips)])


def assemble_samples(y: str, at: str, output: str, capture: Capture, notation: Notation) -> Record:
    position_table = read_table(at, "positions")
    columns = position_table.columns
    if not position_table.exact and columns is not None and columns[0] and (position_table.values % 1).any():
        position_table = read_table(f"{at}:1", "positions")  # the index or the time, which was set aside as one
    drop_row_numbers(position_table)
    with naming(at):
        positions = listed.checked_positions(position_table.values, capture)
    is_mask = positions.dtype == bool
    y_table = read_table(y, "y", notation, nan_allowed=capture.nan_allowed or is_mask)
    drop_row_numbers(y_table, np.flatnonzero(positions[:, 0]) if is_mask else positions[:, 0])
    from_matlab = split_name(at)[0].lower().endswith(".mat") and position_table.values.dtype.kind == "f"
    with naming(y):
        made, about_values = listed.assemble(y_table.values, positions, capture)
    about_positions = listed.position_warnings(positions, capture, from_matlab)
    return _saved(made, output, [(y, y_table, about_values), (at, position_table, about_positions)])


def audio_rate(name: str) -> int | None:
    """The sample rate of a file that holds audio and not a table. A pipe is taken for a table."""
    if not os.path.isfile(name):
        return None
    with naming(name):
        with reading(name) as file:
            if holds_table(file, name):
                return None
        with open_audio(name) as audio:
            return audio.sample_rate


def assemble_recording(
    y: str, at: str | None, output: str, capture: Capture, notation: Notation, keeps_metadata: bool
) -> Record:
    """A recording with missing or clipped samples, from a table or, in a stream, from an audio file and any mask."""
    if audio_rate(y) is None:
        table = read_table(y, "y", notation, nan_allowed=capture.nan_allowed)
        drop_row_numbers(table, np.arange(len(table.values)))
        with naming(y):
            made, warnings = recording.assemble(table.values, capture)
        return _saved(made, output, [(y, table, warnings)])
    with naming(at):
        known = None if at is None else listed.checked_positions(read_table(at, "positions").values, capture)
    with naming(y), open_audio(y) as audio, audio.again() as again:
        if known is not None and (known.dtype != bool or known.shape[1] not in (1, audio.channels)):
            raise RdcsError(
                f"{at} is no mask of its samples; give true or false for each, in one column or one a channel"
            )
        audio.nan_allowed = again.nan_allowed = capture.nan_allowed or known is not None
        taken = recording.Recording(capture, audio.channels, audio.subtype, known)
        taken.header = replace(taken.header, channel_mask=audio.layout.channel_mask, ambisonic=audio.layout.ambisonic)
        carried = partial(carried_metadata, audio, audio.metadata() if keeps_metadata else {}, taken)
        passes = iter([audio.blocks(), again.blocks()])
        write_measurements(output, taken.run(passes.__next__), taken, carried)
    warnings = audio.warnings + taken.warnings + misnamed_npz(output)
    return describe(taken.header, taken.design, taken.clipped) | {"notes": taken.notes, "warnings": warnings}


def _saved(made: Measurements, output: str, tables: list[tuple[str, Table, list[str]]]) -> Record:
    """Write the file. `tables` are the name, the contents and any further warnings of each input."""
    save_measurements(output, made)
    clipped = int(np.count_nonzero(made.readings.clipped(made.header._limits)))
    return describe(made.header, made.design, clipped) | {
        "notes": [f"{name}: {remark}" for name, table, _ in tables for remark in table.remarks],
        "warnings": [f"{name}: {warning}" for name, table, more in tables for warning in table.warnings + more]
        + misnamed_npz(output),
    }
