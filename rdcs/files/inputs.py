"""Opening an input so that it can be read in any order, whatever it came from."""

import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from rdcs.common.errors import RdcsError
from rdcs.files.atomic import STANDARD_STREAM


def split_name(name: str) -> tuple[str, str | None]:
    """FILE:REST as its two parts. Of the files that it could name, the one with the longest name wins."""
    for cut in reversed([at for at, character in enumerate(f"{name}:") if character == ":"]):
        if name[:cut] == STANDARD_STREAM or os.path.lexists(name[:cut]):
            return name[:cut], name[cut + 1 :] or None
    return name, None


def _open(path: str | Path, stack: ExitStack, most: int | None) -> BinaryIO:
    if path == STANDARD_STREAM:
        if sys.stdin is None or sys.stdin.isatty():
            raise RdcsError("nothing is piped to standard input; pipe a file in, or name one")
        source = sys.stdin.buffer
    else:
        if os.path.isdir(path):
            raise RdcsError("this is a folder; name the files in it, as in folder/*")
        source = stack.enter_context(open(path, "rb"))  # noqa: SIM115
        mode = os.fstat(source.fileno()).st_mode
        if stat.S_ISREG(mode):
            return source
        if stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
            raise RdcsError("this is a device; name a file or a pipe")
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    try:
        while chunk := source.read(1 << 20):
            copy.write(chunk)
            if most is not None and copy.tell() > most:
                break
        copy.flush()
    except OSError as error:
        raise RdcsError(f"cannot keep the piped input: {error.strerror}; set TMPDIR to a folder with room") from None
    return copy


class Stretch:
    """Some bytes of a file, as a file of their own."""

    def __init__(self, file: BinaryIO, start: int, stop: int) -> None:
        self._file = file
        self._start = start
        self.size = stop - start
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size}[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, count: int) -> bytes:
        count = min(count, self.size - self._position)
        data = read_at(self._file, self._start + self._position, count) if count > 0 else b""
        self._position += len(data)
        return data


def size_of(file: BinaryIO) -> int:
    return file.size if isinstance(file, Stretch) else os.fstat(file.fileno()).st_size


def read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


@contextmanager
def reading(path: str | Path, most: int | None = None) -> Iterator[BinaryIO]:
    """A seekable file that is not empty. Pipes, and "-" for standard input, are kept in a temporary file.

    A pipe is left once it has given more than `most` bytes, for the caller to refuse.
    """
    with ExitStack() as stack:
        try:
            file = _open(path, stack, most)
        except OSError as error:
            raise RdcsError(f"cannot open it: {error.strerror}; check the name and its permissions") from None
        if not size_of(file):
            raise RdcsError("it is empty (0 bytes); check the program that made it")
        file.seek(0)
        yield file


class Overlay:
    """A view of a file in which `head` stands in for the first `start` bytes, and which ends at `stop`.

    Libraries call these methods from C, where an exception would be printed and lost.
    So a failure is kept for `check` to raise. `claimed_size` makes the view look longer than it is.
    """

    def __init__(
        self, file: BinaryIO, head: bytes = b"", start: int = 0, stop: int | None = None, claimed_size: int = 0
    ) -> None:
        self._file = file
        self._head = head
        self._shift = start - len(head)
        self._claimed = claimed_size
        self._position = 0
        self._size = (file.seek(0, os.SEEK_END) if stop is None else stop) - self._shift
        self._error: OSError | None = None

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: max(self._size, self._claimed)}
        self._position = min(max(origins[whence] + offset, 0), 2**62)
        return self._position

    def read(self, count: int) -> bytes:
        data = self._head[self._position : self._position + count]
        if len(data) < count and self._position < self._size:
            try:
                self._file.seek(self._position + len(data) + self._shift)
                data += self._file.read(max(min(count, self._size - self._position) - len(data), 0))
            except OSError as error:
                self._error = error
        elif self._claimed - count <= self._position < self._claimed:  # a look for a tag at the claimed end
            data = bytes(self._claimed - self._position)
        self._position += len(data)
        return data

    def write(self, data: Any) -> int:
        try:
            self._file.seek(self._position + self._shift)
            self._file.write(data)
        except OSError as error:
            self._error = error
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)
