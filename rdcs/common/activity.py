"""Announcing a step that cannot report its progress, such as a factorization."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_going_on: list[str] = []  # on any thread
_listeners: list[Callable[[str | None], object]] = []


def _tell() -> None:
    for listener in _listeners:
        listener(next(iter(_going_on), None))


@contextmanager
def activity(what: str) -> Iterator[None]:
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
