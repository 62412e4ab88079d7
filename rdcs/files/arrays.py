"""Plain arrays for other programs: .npy, .csv and .mat."""

import io
import warnings
from pathlib import Path

import numpy as np

from rdcs.errors import RdcsError, UsageError, naming
from rdcs.files.atomic import STANDARD_STREAM, writing
from rdcs.files.inputs import reading
from rdcs.settings.config import decode_text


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


def read_array(path: str | Path, name: str) -> np.ndarray:
    """Read an array. From a .mat file it is the variable `name`, or the only one."""
    suffix = array_format(path)
    with naming(path), reading(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            if suffix == ".npy":
                return np.lib.format.read_array(file, allow_pickle=False)
            if suffix == ".csv":
                return np.loadtxt(io.StringIO(decode_text(file.read())), delimiter=",", ndmin=2)
            from scipy.io import loadmat

            found = {key: value for key, value in loadmat(file).items() if not key.startswith("__")}
        except Exception as error:  # each reader has errors of its own, and none lists them
            forms = {".npy": "numpy.save", ".csv": "commas between numbers and no heading", ".mat": "save -v7"}
            cause = " ".join(str(error).split())[:100].rstrip(".")
            raise RdcsError(f"cannot read an array from it ({cause}); write it with {forms[suffix]}") from None
        if name not in found and len(found) != 1:
            raise RdcsError(f"it has no variable {name}; save the array under that name")
        return found[name] if name in found else found.popitem()[1]
