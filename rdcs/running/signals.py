"""How a process ends when it is told to: at once, and leaving nothing half done."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

_last_acts: list[Callable[[], object]] = []


@contextmanager
def before_stopping(act: Callable[[], object]) -> Iterator[None]:
    """Call `act` if the process is stopped while inside this context."""
    _last_acts.append(act)
    try:
        yield
    finally:
        _last_acts.remove(act)


def stop(code: int) -> NoReturn:
    """Tidy up and leave. No exception is raised: libsndfile's callbacks would swallow it, and threads delay it."""
    for act in _last_acts[::-1]:
        with suppress(Exception):
            act()
    os._exit(code)


def stop_on_signals() -> None:
    """End with 128 + the signal's number on Ctrl-C, SIGTERM and a hang-up (unless under nohup)."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda received, _: stop(128 + received))
