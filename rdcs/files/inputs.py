"""Opening an input so that it can be read in any order, whatever it came from."""

import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from rdcs.common.errors import RdcsError
from rdcs.files.atomic import STANDARD_STREAM


def _open(path: str | Path, stack: ExitStack) -> BinaryIO:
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
        shutil.copyfileobj(source, copy)
        copy.flush()
    except OSError as error:
        raise RdcsError(f"cannot keep the piped input: {error.strerror}; set TMPDIR to a folder with room") from None
    return copy


def size_of(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size


def read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


@contextmanager
def reading(path: str | Path) -> Iterator[BinaryIO]:
    """A seekable file that is not empty. Pipes, and "-" for standard input, are kept in a temporary file."""
    with ExitStack() as stack:
        try:
            file = _open(path, stack)
        except OSError as error:
            raise RdcsError(f"cannot open it: {error.strerror}; check the name and its permissions") from None
        if not size_of(file):
            raise RdcsError("it is empty (0 bytes); check the program that made it")
        file.seek(0)
        yield file
