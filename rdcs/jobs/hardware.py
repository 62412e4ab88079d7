"""Chips out to plain array files, and recorded arrays in."""

import numpy as np

from rdcs.common.errors import naming
from rdcs.files.arrays import write_array
from rdcs.files.measurements import open_measurements, save_measurements
from rdcs.files.tables import read_table
from rdcs.files.tables.pairing import in_sequence, paired, without_index
from rdcs.jobs.describe import describe
from rdcs.jobs.plan import misnamed_npz
from rdcs.model.recorded import assemble, chips_of
from rdcs.running.tasks import Record
from rdcs.settings.options import Capture


def export_chips(source: str, output: str) -> Record:
    with open_measurements(source) as file:
        chips = file.design.banks()
    write_array(output, "chips", chips)
    return {"shape": chips.shape, "dtype": chips.dtype.name}


def assemble_file(y: str, chips: str, output: str, capture: Capture) -> Record:
    chip_table = read_table(chips, "chips")
    without_index(chip_table)
    with naming(chips):
        chip_table.values, about_chips = chips_of(chip_table.values, capture)
    y_table = read_table(y, "y", one_column=chip_table.values.size == max(chip_table.values.shape, default=1))
    with naming(y):
        made, about_readings = assemble(
            *(in_sequence if capture.chips_per_reading else paired)(y_table, chip_table, chips), capture
        )
    save_measurements(output, made)
    clipped = int(np.count_nonzero(made.readings.clipped(capture.full_scale)))
    found = ((y, y_table, about_readings), (chips, chip_table, about_chips))
    return describe(made.header, made.design, clipped) | {
        "notes": [f"{name}: {remark}" for name, table, _ in found for remark in table.remarks],
        "warnings": [f"{name}: {warning}" for name, table, more in found for warning in table.warnings + more]
        + misnamed_npz(output),
    }
