"""Plain arrays for other programs: .npy, .csv and .mat, and waveforms for a circuit simulator."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rdcs.common.errors import UsageError
from rdcs.files.atomic import STANDARD_STREAM, writing

WAVEFORMS = ".pwl"
_RAMP = 1 / 16  # of a chip
_AT_ONCE = 1 << 16  # values


def array_format(path: str | Path) -> str:
    """The suffix that decides the format. Standard streams carry CSV."""
    suffix = ".csv" if path == STANDARD_STREAM else Path(path).suffix.lower()
    if suffix not in (".npy", ".csv", ".mat", WAVEFORMS):
        raise UsageError(f"{path}: unknown kind of array file; end the name in .npy, .csv, .mat or .pwl")
    return suffix


def write_array(path: str | Path, name: str, array: np.ndarray) -> None:
    """Write an array. CSV has one line for each row of the last axis; MATLAB finds it under `name`."""
    suffix = array_format(path)
    with writing(path) as file:
        if suffix == ".npy":
            np.save(file, array)
        elif suffix == ".csv":
            form = str if array.dtype.kind == "i" else "{:.17g}".format
            for row in array.reshape(-1, array.shape[-1]):
                for start in range(0, len(row), _AT_ONCE):
                    end = "," if start + _AT_ONCE < len(row) else "\n"
                    file.write((",".join(map(form, row[start : start + _AT_ONCE].tolist())) + end).encode())
        else:
            from scipy.io import savemat

            savemat(file, {name: array})


def write_waveforms(path: str | Path, blocks: Iterable[np.ndarray], rate: float) -> None:
    """(waveforms, chips) blocks as broken lines: a time in seconds and then each one's value, two lines a chip."""
    first = 0
    with writing(path) as file:
        for block in blocks:
            times = (first + np.arange(block.shape[1]))[:, None] + [_RAMP / 2, 1 - _RAMP / 2]
            times[0, 0] *= first > 0
            lines = np.c_[times.ravel() / rate, np.repeat(block.T, 2, axis=0)]
            np.savetxt(file, lines, ["%.12g"] + ["%.9g"] * len(block))
            first += block.shape[1]
