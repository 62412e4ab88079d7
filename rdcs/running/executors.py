"""Worker processes on this machine."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from rdcs.running.signals import before_stopping, stop, stop_on_signals


def _start_worker() -> None:
    stop_on_signals()
    parent = multiprocessing.parent_process()

    def follow_parent() -> None:
        if parent is not None:
            parent.join()
            stop(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _stop_workers() -> None:
    workers = multiprocessing.active_children()
    for worker in workers:
        worker.terminate()
    for worker in workers:
        worker.join(5)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Hold back Ctrl-C. A worker started inside never hears it, and so cannot print a traceback as it starts."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def local_workers(count: int) -> Iterator[Executor]:
    """Worker processes that end with this one, however it ends."""
    # After an abrupt end Python's tracker frees the pool's semaphores; it need not say so.
    quiet = "ignore::UserWarning:multiprocessing.resource_tracker"
    if quiet not in (filters := os.environ.get("PYTHONWARNINGS", "")):
        os.environ["PYTHONWARNINGS"] = f"{filters},{quiet}".lstrip(",")
    context = multiprocessing.get_context("spawn")
    with before_stopping(_stop_workers), ProcessPoolExecutor(count, context, _start_worker) as pool:
        try:
            yield pool
        except BaseException:
            _stop_workers()
            raise
