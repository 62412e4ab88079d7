"""Working on the pieces of one recording in parallel."""

import os
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from rdcs.common.errors import RdcsError
from rdcs.running.processes import local_workers, lost, may_have_workers, submit
from rdcs.running.progress import checkpoint

T = TypeVar("T")
U = TypeVar("U")

_installed: list[Callable[[Any], Any]] = []  # in a worker process: the function that it applies to each piece


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _install(function: bytes) -> None:
    load_every_blas()
    threadpool_limits(1)
    _keep_freed_memory()
    _installed.append(pickle.loads(function))


def _apply_installed(piece: Any) -> Any:
    return _installed[0](piece)


class Threads:
    """Maps functions over pieces in order, holding only a few pieces at a time."""

    def __init__(self, pool: ThreadPoolExecutor | None = None, count: int = 1) -> None:
        self._pool = pool
        self._count = count

    def map(self, function: Callable[[T], U], pieces: Iterable[T]) -> Iterator[U]:
        running: deque[Future[U]] = deque()
        for piece in pieces:
            checkpoint()
            if self._pool is None:
                yield function(piece)
                continue
            running.append(self._pool.submit(function, piece))
            if len(running) > 2 * self._count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def map_in_processes(self, function: Callable[[T], U], pieces: Iterable[T]) -> Iterator[U]:
        """Like `map`, for a function that often holds the interpreter lock. It and the pieces must be picklable.

        All threads but one hand their pieces to a worker process. Until that has started, they do the work themselves.
        """
        if self._pool is None or not may_have_workers():
            yield from self.map(function, pieces)
            return
        idle: SimpleQueue[Executor] = SimpleQueue()

        def start(worker: Executor) -> None:
            def started(installing: Future[None]) -> None:
                if not (installing.cancelled() or installing.exception()):
                    idle.put(worker)

            submit(worker, _install, pickled).add_done_callback(started)

        def call(piece: T) -> U:
            try:
                worker = idle.get_nowait()
            except Empty:
                return function(piece)
            try:
                return submit(worker, _apply_installed, piece).result()
            except BrokenExecutor as error:
                raise RdcsError(lost(error)["error"]) from None
            finally:
                idle.put(worker)

        with ExitStack() as stack:
            pickled = pickle.dumps(function)
            for _ in range(self._count - 1):
                start(stack.enter_context(local_workers(1)))
            yield from self.map(call, pieces)


def load_every_blas() -> None:
    """Load SciPy's own BLAS now. A limit on threads reaches only the libraries that are loaded when it is set.

    The command line needs none of this, since it limits all of them through the environment.
    """
    import scipy.linalg  # noqa: F401


class _OneBlasThread:
    """Holds BLAS to one thread. The limit is the whole process's, so the first caller sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits.enter_context(threadpool_limits(1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


_one_blas_thread = _OneBlasThread()


def _keep_freed_memory() -> None:
    """Spare each piece the page faults of its temporary arrays, which can take a tenth of the time.

    Once glibc has freed a block of up to 32 MB, it keeps twice that much for reuse: see M_MMAP_THRESHOLD in mallopt(3).
    The block is never touched, so it costs nothing there or elsewhere.
    """
    np.empty(30 << 20, np.uint8)


@contextmanager
def threads(count: int | None) -> Iterator[Threads]:
    """`count` threads, by default one a core, with BLAS held to one so that no result depends on `count`.

    NumPy and SciPy release the interpreter lock in the products and transforms that take the time.
    """
    _keep_freed_memory()
    count = count or available_cores()
    pool = ThreadPoolExecutor(count) if count > 1 else None
    try:
        with _one_blas_thread:
            yield Threads(pool, count)
    finally:
        if pool is not None:
            pool.shutdown(wait=False, cancel_futures=True)
