"""Choosing among a file's variables or sheets, and NumPy's named arrays. Sizes are checked before any is unpacked."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from math import prod
from typing import BinaryIO, NamedTuple

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.files.inputs import size_of
from rdcs.files.npz import NpzReader, read_npy_header
from rdcs.files.tables.layout import check_values

_ROLES = ("y", "chips")
_MOST_LISTED = 12


def parted(available: Mapping[str, str], picked: str | None) -> tuple[str | None, str | None]:
    """NAME, NAME:COLUMNS or COLUMNS as the name and the columns."""
    if picked is None or picked in available:
        return picked, None
    name, colon, columns = picked.partition(":")
    if colon and "[" not in name:
        return name or None, columns or None
    return (None, picked) if re.fullmatch(r"[\d, -]+", picked) else (picked, None)


def choose(available: Mapping[str, str], picked: str | None, role: str, kind: str, file: str) -> str:
    """The name that the user `picked`, or else the one that matches the `role`, or else the only one.

    `available` takes each name to a description, which is empty for something too small to be meant unless it is named.
    """
    if (picked or role) in available:
        return picked or role
    last_names = {name: re.split(r"[./]", name)[-1].lower() for name in available}
    fitting = [name for name in available if (picked or role).lower() in (name.lower(), last_names[name])]
    if picked and not fitting:  # a struct, which holds the array
        fitting = [name for name in available if name.startswith((f"{picked}.", f"{picked}(")) and available[name]]
    elif not fitting:
        fitting = [name for name in available if available[name] and last_names[name] not in _ROLES]
        if len(available) == 1:
            fitting = [*available]
    if len(fitting) == 1:
        return fitting[0]
    if not available:
        raise RdcsError(f"it has no {kind} that holds numbers; save the table as a plain array")
    listed = ", ".join(f"{name} {available[name]}".strip() for name in [*available][:_MOST_LISTED])
    cause = f"it has no {kind} {picked}, only" if picked and not fitting else f"it is not clear which {kind} is meant:"
    raise RdcsError(f"{cause} {listed}; pick one, as in {file}:{(fitting or [*available])[0]}")


NUMERIC = "fiubc"


class Variable(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]


def read_npy(file: BinaryIO) -> np.ndarray:
    file.seek(0)
    shape, _, dtype = read_npy_header(file)
    if dtype.hasobject:
        raise RdcsError("it holds pickled objects, which are never loaded; save a plain array")
    check_values(shape)
    if prod(shape) * dtype.itemsize > size_of(file):
        raise RdcsError("it is cut short; copy it again")
    file.seek(0)
    array = np.lib.format.read_array(file, allow_pickle=False)
    return np.stack([array[name] for name in dtype.names], axis=-1) if dtype.names else array


@contextmanager
def in_npz(file: BinaryIO) -> Iterator[dict[str, Variable]]:
    archive = NpzReader(file)
    arrays = (archive[name] for name in archive.plain_names())
    yield {array.name: Variable(array.shape, array.whole) for array in arrays if array.dtype.kind in NUMERIC}
