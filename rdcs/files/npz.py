"""npz files written and read in pieces, and what rdcs's own share: a version, and keys that are checked.

Nothing is unpickled, and nothing is allocated on a header's word.
"""

import os
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from rdcs.common.errors import RdcsError, ignoring
from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.inputs import read_at, size_of
from rdcs.settings.schema import parse
from rdcs.settings.values import Parser, whole

_MOST_DEFLATION = 1032  # the best that the deflate format can do
_MOST_WHOLE_BYTES = 1 << 30  # of an array that has to be read at once
_MOST_NPY_HEADER = 4096
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error, TokenError, SyntaxError),
    *(EOFError, OSError, ValueError, TypeError, OverflowError, NotImplementedError, RuntimeError),
)


class NpzWriter(zipfile.ZipFile):
    """Writes an npz. The same arrays give the same bytes, because the entries carry no date."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file, "w")

    def _entry(self, name: str, dtype: np.dtype, shape: tuple[int, ...], compress: bool) -> IO[bytes]:
        info = zipfile.ZipInfo(f"{name}.npy")
        if info.filename in self.namelist():
            raise RdcsError(f"two of its arrays would be stored as {name}; give one of them another name")
        info.compress_type = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
        entry = self.open(info, "w", force_zip64=prod(shape) * dtype.itemsize > 2**30)
        npy.write_array_header_1_0(entry, {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape})
        return entry

    def add(self, name: str, value: Any) -> None:
        array = np.asarray(value)
        self.add_blocks(name, array.dtype, array.shape, [array], compress=array.ndim > 0)

    def add_blocks(
        self, name: str, dtype: np.dtype, shape: tuple[int, ...], blocks: Iterable[np.ndarray], compress: bool = False
    ) -> None:
        """Add an array from its consecutive stretches along the first axis."""
        with self._entry(name, dtype, shape, compress) as entry:
            for block in blocks:
                entry.write(block.tobytes())

    def add_spooled(self, name: str, spool: "Spool", compress: bool = False) -> None:
        with self._entry(name, spool.dtype, spool.shape, compress) as entry:
            spool.file.seek(0)
            shutil.copyfileobj(spool.file, entry, 1 << 20)


class Spool:
    """An array that grows along its first axis in a scratch file: an npy header needs the length first."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.dtype: np.dtype = np.dtype(float)
        self.shape: tuple[int, ...] = (0,)

    def append(self, block: np.ndarray) -> None:
        self.dtype = block.dtype
        self.shape = (self.shape[0] + len(block), *block.shape[1:])
        self.file.write(block.tobytes())

    def blocks(self) -> Iterator[np.ndarray]:
        """The array from its start, in stretches along its first axis."""
        self.file.seek(0)
        row_bytes = prod(self.shape[1:]) * self.dtype.itemsize
        while data := self.file.read(row_bytes * (1 + (1 << 20) // row_bytes)):
            yield np.frombuffer(data, self.dtype).reshape(-1, *self.shape[1:])


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except RdcsError:
        raise
    except _DAMAGE as error:
        detail = " ".join(str(error).split())[:80] or "it ends early"
        raise RdcsError(f"the file is truncated or corrupt ({detail}); copy or measure it again") from None


@dataclass(frozen=True)
class Stored:
    """An array in an npz whose header has been checked against the bytes that the file holds."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    _fortran: bool
    _archive: zipfile.ZipFile
    _info: zipfile.ZipInfo
    _offset: int

    def whole(self) -> np.ndarray:
        if prod(self.shape) * self.dtype.itemsize > _MOST_WHOLE_BYTES:
            raise RdcsError(f"{self.name} is over the limit of 1 GB for an array read at once; save it in C order")
        with _damage_reported(), self._archive.open(self._info) as entry:
            flat = np.frombuffer(
                entry.read(self._offset + prod(self.shape) * self.dtype.itemsize), self.dtype, offset=self._offset
            )
            return flat.reshape(self.shape, order="F" if self._fortran else "C")

    def stretches(self, spans: Iterable[tuple[int, int]]) -> Iterator[np.ndarray]:
        """Consecutive stretches along the first axis. The checksum is verified as the last is read."""
        if self._fortran:
            whole = self.whole()
            yield from (whole[start:stop] for start, stop in spans)
            return
        row_bytes = prod(self.shape[1:]) * self.dtype.itemsize
        with _damage_reported(), self._archive.open(self._info) as entry:
            entry.read(self._offset)
            for start, stop in spans:
                flat = np.frombuffer(entry.read((stop - start) * row_bytes), self.dtype)
                yield flat.reshape(stop - start, *self.shape[1:])


class NpzReader:
    """The arrays of an npz, by name."""

    def __init__(self, file: BinaryIO) -> None:
        self._size = size_of(file)
        with _damage_reported():
            self._archive = zipfile.ZipFile(file)
        self._names = set(self._archive.namelist())

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._names

    def names(self) -> list[str]:
        return sorted(name.removesuffix(".npy") for name in self._names if name.endswith(".npy"))

    def plain_names(self) -> Iterator[str]:
        """The names of the arrays that are not pickled."""
        for info in self._archive.infolist():
            if info.filename.endswith(".npy"):
                with _damage_reported(), self._archive.open(info) as entry:
                    pickled = read_npy_header(entry)[2].hasobject
                if not pickled:
                    yield info.filename.removesuffix(".npy")

    def __getitem__(self, name: str) -> Stored:
        return self._stored(name, self._archive.getinfo(f"{name}.npy"))

    def first(self, name: str) -> Stored:
        return self._stored(name, next(info for info in self._archive.infolist() if info.filename == f"{name}.npy"))

    def _stored(self, name: str, info: zipfile.ZipInfo) -> Stored:
        growth = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: _MOST_DEFLATION}.get(info.compress_type)
        with _damage_reported():
            if growth is None:
                raise ValueError(f"{name} is compressed by a method that NumPy does not use")
            with self._archive.open(info) as entry:
                shape, fortran, dtype = read_npy_header(entry)
                offset = entry.tell()
            if dtype.hasobject:
                raise RdcsError(f"{name} holds pickled objects, which are never loaded; save plain arrays")
            declared = offset + prod(shape) * dtype.itemsize
            if min(shape, default=0) < 0 or not declared == info.file_size <= growth * min(
                info.compress_size, self._size
            ):
                raise ValueError(f"{name} declares {declared} bytes, which the file does not hold")
        return Stored(name, shape, dtype, fortran, self._archive, info, offset)


def read_npy_header(entry: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = npy.read_magic(entry)
    start = entry.tell()
    if int.from_bytes(entry.read(2 if major == 1 else 4), "little") > _MOST_NPY_HEADER:
        raise ValueError("an array's header is too long")
    entry.seek(start)
    with ignoring(module=r"(numpy|rdcs\.files|<unknown>)"):
        return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(entry)


@contextmanager
def spool_beside(path: str | Path) -> Iterator[Spool]:
    """A nameless file on the output's own disk: the usual temporary folder may be held in memory."""
    folder = None if path == STANDARD_STREAM else os.path.dirname(os.path.realpath(path))
    with tempfile.TemporaryFile(dir=folder) as file:
        yield Spool(file)


class Versioned:
    """An npz of some `kind`, whose `key` holds its version, and which `rdcs COMMAND` writes."""

    def __init__(self, file: BinaryIO, kind: str, key: str, newest: int, command: str) -> None:
        self._command = command
        advice = f"give one that `rdcs {command}` wrote"
        if read_at(file, 0, 2) != b"PK":
            raise RdcsError(f"not an npz file; {advice}")
        self._arrays = NpzReader(file)
        if key not in self:
            raise RdcsError(f"not a {kind} file, as it has no {key}; {advice}")
        self.version: int = self.parsed(key, whole(1, 2**31))
        if self.version > newest:
            raise RdcsError(f"its format, {self.version}, is newer than this rdcs reads ({newest}); upgrade rdcs")

    def inconsistent(self, cause: str | RdcsError) -> RdcsError:
        """An error that blames the file. Advice that was meant for a wrong call is dropped from it."""
        cause = str(cause).split(";")[0]
        return RdcsError(f"{cause}; {self._command} it again, or see docs/format.md for what the file must hold")

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def names(self) -> list[str]:
        return self._arrays.names()

    def __getitem__(self, name: str) -> Stored:
        if name not in self:
            raise self.inconsistent(f"it lacks {name}")
        return self._arrays[name]

    def array(self, name: str, shape: tuple[int, ...], first: bool = False) -> Stored:
        """Of two arrays with one name, this is the last, as in NumPy, unless the `first` is asked for."""
        stored = self._arrays.first(name) if first and name in self else self[name]
        if stored.shape != shape or stored.dtype.kind not in "fiu":
            raise self.inconsistent(
                f"{name} is {stored.dtype} {stored.shape}, but the settings call for numbers {shape}"
            )
        return stored

    def scalar(self, name: str) -> Any:
        stored = self[name]
        if prod(stored.shape) != 1 or stored.dtype.kind not in "fiubUS" or not 0 < stored.dtype.itemsize <= 1024:
            raise self.inconsistent(f"{name} is not a single number or word")
        array = stored.whole()
        if stored.dtype.kind in "US":
            encoding = "ascii" if stored.dtype.kind == "S" else f"utf-32-{'be' if stored.dtype.str[0] == '>' else 'le'}"
            return array.tobytes().decode(encoding, "replace").rstrip("\0")
        return array.item()

    def parsed(self, name: str, parser: Parser) -> Any:
        value = self.scalar(name)
        try:
            return parse(name, parser, value)
        except RdcsError as error:
            raise self.inconsistent(error) from None
