"""Outputs that appear whole or not at all."""

import hashlib
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import BinaryIO, NoReturn

from rdcs.common.errors import RdcsError
from rdcs.common.platforms import lock, writing_to_pipe
from rdcs.running.progress import checkpoint
from rdcs.running.signals import before_stopping

STANDARD_STREAM = "-"


def _discard(part: Path, descriptor: int) -> None:
    """Delete an output that this process is in the middle of, from a signal handler."""
    if sys.platform == "win32":  # which deletes no open file
        with suppress(OSError):
            os.close(descriptor)
    part.unlink()


def check_output(path: str | Path, force: bool) -> None:
    """Refuse a name that cannot be written, or that is taken and may not be replaced. "-" is always free."""
    if path == STANDARD_STREAM:
        return
    if os.path.isdir(path):
        raise RdcsError(f"the output {path} is a folder; name a file, or use --out-dir")
    if os.path.exists(path) and not os.path.isfile(path):
        raise RdcsError(f"the output {path} is not a regular file; use -o - and redirect it")
    if os.path.exists(path) and not force:
        raise RdcsError(f"the output {path} exists; replace it with --force, or choose another name")
    if not os.path.isdir(Path(path).parent):
        raise RdcsError(f"the folder of the output {path} does not exist; create it first")


def _claim(part: Path, path: str | Path) -> int:
    """Open and lock the part file. One that a killed process left behind is unlocked, and is used again."""
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    descriptor = os.open(part, flags, 0o666)
    try:
        ours = lock(descriptor) and os.path.samestat(os.fstat(descriptor), os.stat(part))
    except FileNotFoundError:
        ours = False
    if not ours:
        os.close(descriptor)
        raise RdcsError(f"another rdcs is writing {path}; wait for it, or choose another name")
    os.ftruncate(descriptor, 0)
    return descriptor


def _release(file: BinaryIO) -> None:
    """Close the file early on Windows, which renames and deletes no open file. Elsewhere the lock must outlast that."""
    if sys.platform == "win32":
        file.close()


class _InOrder(io.FileIO):
    """Standard output without seeking. A stream opened by >> allows a seek, and then writes at the end all the same."""

    def seekable(self) -> bool:
        return False

    def seek(self, offset: int, whence: int = 0) -> NoReturn:
        raise io.UnsupportedOperation("seek")


def _put_in_place(part: Path, target: Path) -> None:
    """On Windows, a file that a player holds open cannot be replaced. The finished result then gets another name."""
    try:
        os.replace(part, target)
    except OSError as error:
        names = (target.with_name(f"{target.stem[:200]}.new{number or ''}{target.suffix}") for number in count())
        spare = next(name for name in names if not os.path.lexists(name))
        try:
            os.rename(part, spare)
        except OSError:
            raise error from None
        raise RdcsError(
            f"cannot replace {target}: {error.strerror or error}, so the result was kept as {spare}; "
            "close the program that holds the old file, and rename the new one"
        ) from None


@contextmanager
def claiming(path: str | Path) -> Iterator[tuple[Path, BinaryIO]]:
    """The hidden part file of an output, which no other rdcs can claim. It is deleted unless it was renamed."""
    target = Path(os.path.realpath(path))
    part = target.with_name(f".rdcs-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}.part")
    with open(_claim(part, path), "w+b") as file, before_stopping(partial(_discard, part, file.fileno())):
        identity = os.fstat(file.fileno())
        try:
            yield part, file
        finally:
            with suppress(OSError):
                _release(file)
            with suppress(OSError):
                if os.path.samestat(identity, part.stat()):
                    part.unlink()


@contextmanager
def _replacing(path: str | Path) -> Iterator[BinaryIO]:
    with claiming(path) as (part, file):
        yield file
        file.flush()
        os.fsync(file.fileno())
        checkpoint()
        _release(file)
        _put_in_place(part, Path(os.path.realpath(path)))


@contextmanager
def writing(path: str | Path) -> Iterator[BinaryIO]:
    """Write to a hidden file beside `path`, which takes its name at the end. "-" is standard output."""
    try:
        if path == STANDARD_STREAM:
            # A buffer of our own: under PYTHONUNBUFFERED, sys.stdout would let a short write pass unnoticed.
            with writing_to_pipe(), io.BufferedWriter(_InOrder(sys.stdout.fileno(), "w", closefd=False)) as stream:
                yield stream
        else:
            with _replacing(path) as file:
                yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        name = "standard output" if path == STANDARD_STREAM else path
        raise RdcsError(
            f"cannot write {name}: {error.strerror or error}; check the free space and the permissions there"
        ) from None
