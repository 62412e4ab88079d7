"""Where Windows and macOS differ from Linux."""

import errno
import glob
import os
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import islice

_MOST_WINDOWS_WORKERS = 61


def expand_wildcards(names: Sequence[str]) -> list[str]:
    """Do what Windows's shells leave undone. Brackets are common in names there, and are no wildcard."""
    if sys.platform != "win32":
        return list(names)
    matches = (sorted(glob.glob(name.replace("[", "[[]"))) if {*name} & {*"*?"} else [] for name in names)
    return [match for name, paths in zip(names, matches, strict=True) for match in paths or [name]]


def most_processes(wanted: int) -> int:
    return min(wanted, _MOST_WINDOWS_WORKERS) if sys.platform == "win32" else wanted


@contextmanager
def writing_to_pipe() -> Iterator[None]:
    """Raise BrokenPipeError for a closed pipe, which Windows reports as an invalid argument."""
    try:
        yield
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None:
            raise BrokenPipeError from None
        raise


def lock(descriptor: int) -> bool:
    """Lock an open file until it is closed, or return False if another process holds it. Without locks, return True."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
    return True


@lru_cache(256)
def _ignores_case(folder: str) -> bool:
    """Whether the folder's file system ignores case, as shown by a file in it or in the nearest folder above."""
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in islice(entries, 20):
            if (swapped := entry.name.swapcase()) != entry.name:
                other = os.path.join(folder, swapped)
                return os.path.exists(other) and swapped not in os.listdir(folder)
    return os.path.dirname(folder) != folder and _ignores_case(os.path.dirname(folder))


def one_spelling(path: str) -> str:
    """One key for all names that the file system takes as one file, such as A.npz and a.npz on most Macs."""
    path = os.path.realpath(path)
    if sys.platform in ("win32", "darwin") or _ignores_case(os.path.dirname(path)):
        return unicodedata.normalize("NFC", path).casefold()
    return path
