"""`info`: a record of what a measurement file holds."""

from dataclasses import asdict, replace

from rdcs.files.measurements import open_measurements
from rdcs.files.tables.settings import read_basis
from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header
from rdcs.model.metadata import described
from rdcs.running.tasks import Record
from rdcs.settings.options import Recovery


def describe(header: Header, design: Design, clipped: int) -> Record:
    register = {name: design.arrays[name].tolist() if name in design.arrays else None for name in ("taps", "state")}
    return asdict(header) | {
        "taps": register["taps"] and register["taps"][0],
        "state": register["state"],
        "recovery": header.recovery and dict(header.recovery),
        "ratio": header.ratio,
        "intervals": header.intervals,
        "seconds": header.seconds,
        "measurements_per_second": header.per_second,
        "bits_per_second": header.bits_per_second,
        "clipped_readings": clipped,
    }


def describe_file(path: str, matrix: Recovery | None = None) -> Record:
    """With `matrix`, it also has the figures of the matrix under the sparsity basis of those settings."""
    with open_measurements(path) as file:
        record = {"format_version": file.format_version, **describe(file.header, file.design, file.clipped)}
        record["metadata"] = described(file.metadata)
        if matrix:
            from rdcs.recovery.diagnostics.matrix import matrix_figures

            record |= matrix_figures(file.header, file.design, replace(matrix, basis=read_basis(matrix.basis)))
        return record
