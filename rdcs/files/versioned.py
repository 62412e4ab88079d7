"""What rdcs's own npz files share: a version, and keys that are checked as they are read."""

from math import prod
from typing import Any, BinaryIO

from rdcs.common.errors import RdcsError
from rdcs.files.inputs import read_at
from rdcs.files.npz import NpzReader, Stored
from rdcs.settings.schema import parse
from rdcs.settings.values import Parser, whole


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
