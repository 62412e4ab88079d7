"""Where tasks run: in worker processes here, or on a Dask cluster. Both are a `concurrent.futures.Executor`."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from rdcs.errors import RdcsError, UsageError
from rdcs.jobs.signals import before_stopping, stop, stop_on_signals

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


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


@contextmanager
def cluster_workers(address: str) -> Iterator[Executor]:
    """The workers of a Dask scheduler. Dask gives the tasks of a lost worker to another."""
    try:
        from distributed import Client
    except ImportError:
        raise UsageError('--scheduler needs Dask; in the rdcs checkout run: pip install ".[cluster]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # failures are reported for each task
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise RdcsError(f"{address}: no Dask scheduler answers there; start one with `dask scheduler`") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise RdcsError(f"{address}: the scheduler has no workers; start some with `dask worker`") from None
        yield client.get_executor(pure=False)
