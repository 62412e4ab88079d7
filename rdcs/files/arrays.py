"""Plain arrays for other programs: .npy, .csv and .mat."""

from pathlib import Path

import numpy as np

from rdcs.common.errors import UsageError
from rdcs.files.atomic import STANDARD_STREAM, writing


def array_format(path: str | Path) -> str:
    """The suffix that decides the format. Standard streams carry CSV."""
    suffix = ".csv" if path == STANDARD_STREAM else Path(path).suffix.lower()
    if suffix not in (".npy", ".csv", ".mat"):
        raise UsageError(f"{path}: unknown kind of array file; end the name in .npy, .csv or .mat")
    return suffix


def write_array(path: str | Path, name: str, array: np.ndarray) -> None:
    """Write an array. CSV has one line for each row of the last axis; MATLAB finds it under `name`."""
    suffix = array_format(path)
    with writing(path) as file:
        if suffix == ".npy":
            np.save(file, array)
        elif suffix == ".csv":
            np.savetxt(file, array.reshape(-1, array.shape[-1]), "%d" if array.dtype.kind == "i" else "%.17g", ",")
        else:
            from scipy.io import savemat

            savemat(file, {name: array})
