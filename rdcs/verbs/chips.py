"""`chips`: exporting the chips of a measurement file, as plain arrays or as waveforms."""

from collections.abc import Iterator
from itertools import repeat
from pathlib import Path

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.files.arrays import WAVEFORMS, array_format, waveforms_per_file, write_array, write_waveforms
from rdcs.files.atomic import check_output
from rdcs.files.measurements import open_measurements
from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header
from rdcs.running.processes import Record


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
