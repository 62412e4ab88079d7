"""Tables of numbers as people save them. A file's contents decide its kind, not its name."""

import re
import zipfile
from dataclasses import replace
from functools import partial
from math import prod
from typing import BinaryIO

import numpy as np

from rdcs.common.errors import RdcsError, ignoring, naming
from rdcs.common.text import flag_of
from rdcs.files.inputs import read_at, reading, size_of, split_name
from rdcs.files.tables import matlab, variables
from rdcs.files.tables.inference import infer
from rdcs.files.tables.layout import Request, Sheet, Table, check_bytes, check_values, pick_columns
from rdcs.files.tables.reader import read
from rdcs.files.tables.text import Text
from rdcs.files.tables.variables import choose, parted
from rdcs.files.tables.workbook import in_workbook, is_workbook
from rdcs.model.numbers import real_numbers
from rdcs.settings import limits

_HDF5 = b"\x89HDF"
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an .xls or encrypted workbook; save it as .xlsx or .csv",
    b"\x1f\x8b": "packed with gzip; unpack it, or pipe it in through zcat",
    b"RIFF": "audio, not a table; give it to `rdcs measure`",
}


def _from_sheet(sheet: Sheet, request: Request) -> Table:
    layout, warnings = infer(sheet, request)
    table = read(sheet, layout, request)
    table.warnings += warnings
    return table


def _from_array(array: np.ndarray, request: Request) -> Table:
    table = Table(array, exact=bool(request.columns))
    if request.columns:
        array = array.reshape(-1, 1) if array.ndim < 2 else array
        table.values = array[..., pick_columns(request.columns, [], array.shape[-1])]
    if unused := [flag_of(name) for name, value in vars(request.stated).items() if value is not None]:
        table.warnings.append(f"it holds an array and no text, so {' and '.join(unused)} had no effect")
    return table


def _from_workbook(file: BinaryIO, role: str, request: Request) -> Table:
    with in_workbook(file, request.stated.skip_lines or 0, request.stated.last_line) as sheets:
        descriptions = {name: about for name, sheet in sheets.items() if (about := sheet.description()) is not None}
        picked, columns = parted(descriptions, request.columns)
        if picked and not columns and len(descriptions) == 1 and picked.lower() not in map(str.lower, sheets):
            picked, columns = None, picked  # headings, where there is no sheet to choose
        name = choose(descriptions, picked, role, "sheet", request.name)
        table = _from_sheet(sheets[name], replace(request, name=f"{request.name}:{name}", columns=columns))
        table.notes[:0] = [f"read the sheet {name}"] if len(sheets) > 1 else []
        return table


def holds_table(file: BinaryIO, name: str) -> bool:
    """Whether a file is an array of NumPy or MATLAB, a workbook or plain text, and so none of the audio formats."""
    opening = read_at(file, 0, 516)
    if opening.startswith(b"\x93NUMPY") or holds_variables(file, name):
        return True
    text = opening.replace(b"\0", b"") if opening.startswith((b"\xff\xfe", b"\xfe\xff")) else opening
    return not opening.startswith((b"NIST_1A", b"#!AMR")) and not re.search(rb"[\0-\x08\x0e-\x19]", text)


def holds_variables(file: BinaryIO, name: str) -> bool:
    """Whether a file has named arrays or sheets, as MATLAB's, an npz and a workbook have."""
    opening = read_at(file, 0, 516)
    return opening.startswith(b"PK") or _HDF5 in (opening[:4], opening[512:]) or _is_mat(opening, name)


def _is_mat(opening: bytes, name: str) -> bool:
    version_4 = name.lower().endswith(".mat") and b"\0" in opening[:4]  # which has no mark
    return version_4 or opening[124:128] in (b"\0\1IM", b"\1\0MI")


def _read(file: BinaryIO, role: str, request: Request) -> Table:
    """Read a table. The request's `columns` still hold all the text that followed the file's name."""
    check_bytes(size_of(file))
    opening = read_at(file, 0, 516)
    if opening.startswith(b"PK"):
        if is_workbook(zipfile.ZipFile(file)):
            return _from_workbook(file, role, request)
        container = variables.in_npz
    elif _HDF5 in (opening[:4], opening[512:]):
        container = matlab.in_hdf5
    elif _is_mat(opening, request.name):
        container = partial(matlab.in_mat, wanted=request.columns or role)
    elif opening.startswith(b"\x93NUMPY"):
        return _from_array(variables.read_npy(file), request)
    elif kind := next((kind for mark, kind in _OTHER_KINDS.items() if opening.startswith(mark)), None):
        raise RdcsError(f"this is {kind}")
    else:
        stated = request.stated
        return _from_sheet(Text(read_at(file, 0, size_of(file)), stated.skip_lines or 0, stated.last_line), request)
    with container(file) as arrays:
        descriptions = {name: str(one.shape) if prod(one.shape) > 1 else "" for name, one in arrays.items()}
        picked, columns = parted(descriptions, request.columns)
        name = choose(descriptions, picked, role, "variable", request.name)
        check_values(arrays[name].shape)
        table = _from_array(arrays[name].load(), replace(request, columns=columns))
        table.notes += [f"read the variable {name}"] if name not in (role, picked) else []
        return table


def read_table(name: str, role: str) -> Table:
    """The finite real numbers in FILE[:NAME][:COLUMNS]. Among several arrays, one that is named `role` is meant."""
    path, rest = split_name(name)
    with naming(name), reading(path, limits.MAX_TABLE_BYTES) as file:
        return table_in(file, role, Request(path, rest))


def table_in(file: BinaryIO, role: str, request: Request) -> Table:
    """The finite real numbers in an open file."""
    try:
        with ignoring(module=r"(numpy|scipy|openpyxl|h5py|rdcs\.files)\b"):
            table = _read(file, role, request)
    except (RdcsError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own, and none lists them
        cause = " ".join(str(error).split())[:100].rstrip(".") or type(error).__name__
        raise RdcsError(f"it is damaged or cut short ({cause}); save it again") from None
    real_numbers(table.values, nan_allowed=request.nan_allowed)
    return table
