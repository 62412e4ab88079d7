"""The arrays in MATLAB's files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from math import prod
from typing import Any, BinaryIO

import numpy as np

from rdcs.common.errors import RdcsError, require
from rdcs.files.inputs import Overlay, read_at, size_of
from rdcs.files.tables.layout import check_bytes, check_values
from rdcs.files.tables.variables import NUMERIC, Variable

_MATLAB_NUMERIC = ("double", "single", "int", "uint", "logical")
_COMPRESSED = 15  # the type of such an element in a .mat file
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_MAT_HEADER = 128  # bytes
_MOST_NAMING = 2048  # bytes of a variable, within which it gives its name and its shape
_MOST_DEPTH = 8
_MOST_MEMBERS = 1000
_MOST_VISITS = 100_000  # cells may refer to each other in circles
_INFLATED_AT_ONCE = 1 << 14  # bytes, which give at most 17 MB


def _elements(file: BinaryIO) -> Iterator[tuple[int, int]]:
    """Where each variable of a version 5 to 7 file starts and stops. A file of version 4 is one element."""
    order = _BYTE_ORDERS.get(read_at(file, 126, 2))
    if not order:
        yield 0, size_of(file)
        return
    start = _MAT_HEADER
    while start + 8 <= size_of(file):
        (size,) = struct.unpack(f"{order}4xI", read_at(file, start, 8))
        stop = start + 8 + size
        yield start, stop
        start = stop


def _check_unpacked(file: BinaryIO, start: int, stop: int) -> int:
    """A variable states its unpacked size in its first bytes, and is held to that."""
    order = _BYTE_ORDERS.get(read_at(file, 126, 2))
    if not start or struct.unpack(f"{order}I", read_at(file, start, 4))[0] != _COMPRESSED:
        return stop - start
    stated = struct.unpack(f"{order}4xI", zlib.decompressobj().decompress(read_at(file, start + 8, 1024), 8))[0]
    check_bytes(stated)
    inflater = zlib.decompressobj()
    unpacked = 0
    for at in range(start + 8, stop, _INFLATED_AT_ONCE):
        unpacked += len(inflater.decompress(read_at(file, at, min(_INFLATED_AT_ONCE, stop - at))))
        if unpacked > stated + 16:
            raise RdcsError("a variable is larger than it says, so the file is damaged; save it again")
    return stated


def _members(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Variable]]:
    """The arrays in a value, through structs and cells."""
    if type(value).__name__ in ("MatlabFunction", "MatlabOpaque"):
        return
    if hasattr(value, "toarray"):
        if hasattr(value, "check_format"):  # version 4 gives coordinates, which were checked as they were read
            value.check_format()
        yield name, Variable(value.shape, value.toarray)
    elif isinstance(value, np.ndarray) and value.dtype.kind in NUMERIC:
        yield name, Variable(value.shape, partial(np.asarray, value))
    elif isinstance(value, np.ndarray) and value.dtype.hasobject and depth < _MOST_DEPTH:
        for index, item in enumerate(value.ravel("F")[:_MOST_MEMBERS], start=1):
            member = f"{name}({index})" if value.size > 1 else name
            for field in value.dtype.names or [None]:
                yield from _members(f"{member}.{field}" if field else member, item[field] if field else item, depth + 1)


@contextmanager
def in_mat(file: BinaryIO, wanted: str) -> Iterator[dict[str, Variable]]:
    """A variable is unpacked only when it is loaded, or if it is a struct or a cell that may hold the `wanted` one."""
    from scipy.io import loadmat, whosmat

    def alone(start: int, stop: int) -> Overlay:
        """A file that holds only the variable in this place."""
        return Overlay(file, read_at(file, 0, min(start, _MAT_HEADER)), start, stop)

    def loaded(name: str, place: tuple[int, int]) -> dict[str, Variable]:
        sizes.append(_check_unpacked(file, *place))
        check_bytes(sum(sizes))
        return dict(_members(name, loadmat(alone(*place), variable_names=[name])[name]))

    def array(name: str, place: tuple[int, int]) -> np.ndarray:
        return loaded(name, place)[name].load()

    sizes: list[int] = []  # unpacked so far
    listed: dict[str, tuple[Any, str, tuple[int, int]]] = {}  # each variable's shape, class and place in the file
    for start, stop in _elements(file):
        if stop > size_of(file):
            raise RdcsError("it is cut short; copy it again")
        with suppress(TypeError):  # which SciPy raises for a string, a table and any other object
            head = alone(start, min(stop, start + _MOST_NAMING) if start else stop)
            for name, shape, kind in whosmat(head):
                if not name.startswith("__"):
                    listed[name] = shape, kind, (start, stop)
    variables = {}
    root = re.split(r"[.(:]", wanted)[0]
    for name, (shape, kind, place) in listed.items():
        if kind.startswith((*_MATLAB_NUMERIC, "sparse")):
            variables[name] = Variable(shape, partial(array, name, place))
        elif kind in ("struct", "cell", "object") and (name == root or root not in listed):
            variables |= loaded(name, place)
    yield variables


def _sparse(group: Any) -> Variable:
    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1

    def load() -> np.ndarray:
        dense = np.zeros(shape)
        if "data" in group:
            starts, rows, data = (_stored(group, name) for name in ("jc", "ir", "data"))
            dense[rows, np.repeat(np.arange(shape[1]), np.diff(starts).astype(int))] = data
        return dense

    return Variable(shape, load)


def _stored(group: Any, name: str, transposed: bool = False) -> np.ndarray:
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink) or group[name].external or group[name].is_virtual:
        raise RdcsError(f"{name} is kept in another file, which is never opened; save the array itself")
    for shape in (group[name].shape, group[name].chunks or ()):
        check_values(shape)
        check_bytes(prod(shape) * group[name].dtype.itemsize)
    array = group[name][()]
    return array.T if transposed else array


@contextmanager
def in_hdf5(file: BinaryIO) -> Iterator[dict[str, Variable]]:
    """Open the variables of a version 7.3 .mat file, which is HDF5 with every array's axes in reverse."""
    require("h5py", "reading a .mat file of version 7.3")
    import h5py

    matlab = read_at(file, 0, 6) == b"MATLAB"
    variables: dict[str, Variable] = {}
    visits = count()

    def visit(name: str, item: Any, depth: int) -> None:
        kind = item.attrs.get("MATLAB_class", b"double")
        kind = kind if isinstance(kind, str) else kind.decode()
        holds_nothing = "MATLAB_empty" in item.attrs or kind == "function_handle"
        if holds_nothing or depth > _MOST_DEPTH or next(visits) > _MOST_VISITS:
            return
        if "MATLAB_sparse" in item.attrs:
            variables[name] = _sparse(item)
        elif isinstance(item, h5py.Group):
            for key in item:  # no link is followed, so none to another file
                if not key.startswith("#") and isinstance(item.get(key, getlink=True), h5py.HardLink):
                    visit(f"{name}.{key}".lstrip("."), item[key], depth + 1)
        elif not isinstance(item, h5py.Dataset) or item.shape is None:
            return
        elif h5py.check_ref_dtype(item.dtype) is h5py.Reference and item.size <= _MOST_MEMBERS:  # a cell
            for index, reference in enumerate(np.ravel(_stored(root, item.name)), start=1):
                if reference:
                    visit(f"{name}({index})" if item.size > 1 else name, root[reference], depth + 1)
        elif item.dtype.kind in NUMERIC and kind.startswith(_MATLAB_NUMERIC):
            variables[name] = Variable(item.shape[:: -1 if matlab else 1], partial(_stored, root, item.name, matlab))

    with h5py.File(file, "r") as root:
        visit("", root, 0)
        yield variables
