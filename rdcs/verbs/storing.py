"""The public functions that read and write files, and the record that `info` gives of one."""

from dataclasses import asdict, replace
from pathlib import Path

from rdcs.common.errors import naming
from rdcs.files.calibrations import calibration_in, holds_calibration, save_calibration
from rdcs.files.inputs import reading
from rdcs.files.measurements import MeasurementFile, open_measurements, save_measurements
from rdcs.files.tables.pairing import read_basis
from rdcs.model.calibration import Calibration
from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header, Measurements
from rdcs.model.metadata import described
from rdcs.running.processes import Record
from rdcs.settings.options import Recovery
from rdcs.verbs.calls import checked_measurements, checked_path, public


@public()
def load(path: str | Path) -> Measurements | Calibration:
    """Read a measurement file or a calibration file, and check it from end to end.

    Parameters
    ----------
    path : str or path
        An npz file that `save` or an rdcs command wrote.

    Returns
    -------
    Measurements or Calibration
        Whichever the file holds.

    Examples
    --------
    >>> import os, tempfile
    >>> import rdcs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rdcs.save(rdcs.measure([0.1, -0.2, 0.3], 8000, interval=4), os.path.join(folder, "m.npz"))
    ...     rdcs.load(os.path.join(folder, "m.npz")).header.frames
    3
    """
    with naming(name := checked_path(path)), reading(name) as file:
        return calibration_in(file) if holds_calibration(file) else MeasurementFile(file).load()


@public()
def save(measurements: Measurements | Calibration, path: str | Path) -> None:
    """Write a measurement file or a calibration file.

    The file appears whole or not at all. Like `numpy.save`, this replaces a file of the same name.

    Parameters
    ----------
    measurements : Measurements or Calibration
        What to write.
    path : str or path
        The file's name, which by custom ends in .npz.

    Returns
    -------
    None

    Examples
    --------
    >>> import os, tempfile
    >>> import rdcs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rdcs.save(rdcs.measure([0.1, -0.2, 0.3], 8000, interval=4), os.path.join(folder, "m.npz"))
    ...     os.listdir(folder)
    ['m.npz']
    """
    if isinstance(measurements, Calibration):
        save_calibration(checked_path(path), measurements)
    else:
        save_measurements(checked_path(path), checked_measurements(measurements))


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
