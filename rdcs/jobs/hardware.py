"""Chips out to plain array files, and recorded arrays in."""

from typing import Any

from rdcs.files.arrays import read_array, write_array
from rdcs.files.measurements import open_measurements, save_measurements
from rdcs.jobs.describe import describe
from rdcs.jobs.workers import Record
from rdcs.model.recorded import assemble


def export_chips(source: str, output: str) -> Record:
    with open_measurements(source) as file:
        chips = file.design.banks()
    write_array(output, "chips", chips)
    return {"shape": chips.shape, "dtype": chips.dtype.name}


def assemble_file(y: str, chips: str, output: str, settings: dict[str, Any]) -> Record:
    made = assemble(read_array(y, "y"), read_array(chips, "chips"), **settings)
    save_measurements(output, made)
    return describe(made.header)
