"""How work tells whoever is watching how far it has got, and asks whether it is still wanted."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from rdcs.common.errors import RdcsError

Progress = Callable[[float], None]  # takes the fraction that is done

_going_on: list[str] = []  # on any thread
_listeners: list[Callable[[str | None], object]] = []
_wanted: ContextVar[Callable[[], bool]] = ContextVar("wanted", default=lambda: True)


def watched(blocks: Iterable[np.ndarray], frames: float | None, progress: Progress | None) -> Iterator[np.ndarray]:
    """Pass on (channels, frames) blocks, reporting what fraction of `frames` has gone by."""
    done = 0
    for block in blocks:
        yield block
        done += block.shape[1]
        if progress and frames:
            progress(min(1.0, done / frames))


def accumulating(total: float, progress: Progress | None) -> Callable[[float], None]:
    """Takes amounts of work as they are done, from any thread, and reports what fraction of `total` they add up to."""
    lock = threading.Lock()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done
        with lock:
            done += amount
            if progress:
                progress(min(1.0, done / total))

    return advance


def _tell() -> None:
    for listener in _listeners:
        listener(next(iter(_going_on), None))


@contextmanager
def activity(what: str) -> Iterator[None]:
    """Announce a step that cannot report its progress, such as a factorization."""
    _going_on.append(what)
    _tell()
    try:
        yield
    finally:
        _going_on.remove(what)
        _tell()


@contextmanager
def listening(listener: Callable[[str | None], object]) -> Iterator[None]:
    """Call `listener` with the name of each activity as it starts, and with None when it ends."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@contextmanager
def only_while(wanted: Callable[[], bool]) -> Iterator[None]:
    """Let every `checkpoint` inside, on this thread, ask `wanted`. A cluster cannot interrupt a task otherwise."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def checkpoint() -> None:
    if not _wanted.get()():
        raise RdcsError("it was cancelled; run it again")
