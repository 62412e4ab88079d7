"""Cooperative cancelling. A cluster cannot interrupt a running task, so the task asks whether it is still wanted."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rdcs.common.errors import RdcsError

_wanted: ContextVar[Callable[[], bool]] = ContextVar("wanted", default=lambda: True)


@contextmanager
def only_while(wanted: Callable[[], bool]) -> Iterator[None]:
    """Let every `checkpoint` inside, on this thread, ask `wanted`."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def checkpoint() -> None:
    if not _wanted.get()():
        raise RdcsError("it was cancelled; run it again")
