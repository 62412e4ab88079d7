"""Named arrays in NumPy's files. Sizes are checked before anything is unpacked."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import prod
from typing import BinaryIO, NamedTuple

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.files.inputs import size_of
from rdcs.files.npz import NpzReader, read_npy_header
from rdcs.files.tables.table import check_values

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
