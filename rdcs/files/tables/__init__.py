"""Tables of numbers as people save them. A file's contents decide its kind, not its name."""

import os
import warnings
import zipfile
from collections.abc import Mapping
from math import prod
from typing import BinaryIO

import numpy as np

from rdcs.common.errors import RdcsError, naming
from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.inputs import read_at, reading, size_of
from rdcs.files.tables import variables
from rdcs.files.tables.choice import choose
from rdcs.files.tables.table import Table, check_bytes, check_values
from rdcs.files.tables.text import read_text
from rdcs.files.tables.workbook import read_workbook

_HDF5 = b"\x89HDF"
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an .xls or encrypted workbook; save it as .xlsx or .csv",
    b"\x1f\x8b": "packed with gzip; unpack it, or pipe it in through zcat",
    b"RIFF": "audio, not a table; give it to `rdcs measure`",
}


def split_name(name: str) -> tuple[str, str | None]:
    """FILE:NAME as its two parts. A file whose own name has the colon wins."""
    file, colon, picked = name.rpartition(":")
    if colon and not os.path.lexists(name) and (file == STANDARD_STREAM or os.path.lexists(file)):
        return file, picked or None
    return name, None


def _checked(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "fiub" or not array.size:
        raise RdcsError(f"it holds {array.dtype} of shape {array.shape}; give real numbers")
    if not (finite := np.isfinite(array)).all():
        place = np.unravel_index(finite.argmin(), array.shape)
        axes = {1: ["row"], 2: ["row", "column"]}.get(array.ndim, [f"axis {n + 1} at" for n in range(array.ndim)])
        where = ", ".join(f"{axis} {index + 1}" for axis, index in zip(axes, place, strict=True))
        raise RdcsError(f"{where} (counted from 1) is {array[place]}, not a number; correct it, or cut the table there")
    return array


def _read(file: BinaryIO, path: str, picked: str | None, role: str, one_column: bool) -> Table:
    check_bytes(size_of(file))
    opening = read_at(file, 0, 516)
    version_4 = path.lower().endswith(".mat") and b"\0" in opening[:4]  # which has no mark

    def chosen(found: Mapping[str, str], kind: str = "sheet") -> str:
        return choose(found, picked, role, kind, path)

    if opening.startswith(b"PK"):
        if "[Content_Types].xml" in zipfile.ZipFile(file).namelist():
            return read_workbook(file, chosen)
        container = variables.in_npz
    elif _HDF5 in (opening[:4], opening[512:]):
        container = variables.in_hdf5
    elif opening[124:128] in (b"\0\1IM", b"\1\0MI") or version_4:
        container = variables.in_mat
    elif picked:
        raise RdcsError(f"it holds one table, with no name; leave out :{picked}")
    elif opening.startswith(b"\x93NUMPY"):
        return Table(variables.read_npy(file))
    elif kind := next((kind for mark, kind in _OTHER_KINDS.items() if opening.startswith(mark)), None):
        raise RdcsError(f"this is {kind}")
    else:
        return read_text(read_at(file, 0, size_of(file)), one_column)
    with container(file) as found:
        name = chosen({name: str(own.shape) * (prod(own.shape) > 1) for name, own in found.items()}, "variable")
        check_values(found[name].shape)
        return Table(found[name].load(), notes=[f"read the variable {name}"] * (name not in (role, picked)))


def read_table(name: str, role: str, one_column: bool = False) -> Table:
    """The finite real numbers in FILE or FILE:NAME. Among several arrays, one that is named `role` is meant."""
    path, picked = split_name(name)
    with naming(name), reading(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            table = _read(file, path, picked, role, one_column)
        except (RdcsError, MemoryError):
            raise
        except Exception as error:  # each library has errors of its own, and none lists them
            cause = " ".join(str(error).split())[:100].rstrip(".") or type(error).__name__
            raise RdcsError(f"it is damaged or cut short ({cause}); save it again") from None
        table.values = _checked(table.values)
        return table
