"""Long signals as streams of blocks: cutting them anew, and working on the pieces in parallel."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from rdcs.common.cancelling import checkpoint

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

T = TypeVar("T")
U = TypeVar("U")


class Tape:
    """Reads stretches of a signal that arrives in blocks, moving forward only.

    Time is the last axis. The first sample has index `origin`, and the signal is zero outside its blocks.
    """

    def __init__(self, blocks: Iterable[np.ndarray], lead: tuple[int, ...], origin: int = 0) -> None:
        self._source = iter(blocks)
        self._lead = lead
        self._held: deque[tuple[int, np.ndarray]] = deque()
        self.end = origin  # of what has arrived; of the signal, once a read has gone past it

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples `start` to `stop` as a new float64 array. Later reads may not start earlier."""
        while self.end < stop and (block := next(self._source, None)) is not None:
            self._held.append((self.end, block))
            self.end += block.shape[-1]
        while self._held and self._held[0][0] + self._held[0][1].shape[-1] <= start:
            self._held.popleft()
        out = np.zeros((*self._lead, stop - start))
        for first, block in self._held:
            low, high = max(start, first), min(stop, first + block.shape[-1])
            if low < high:
                out[..., low - start : high - start] = block[..., low - first : high - first]
        return out


def spans(length: int, size: int) -> Iterator[tuple[int, int]]:
    """Cut `length` into as few (start, stop) stretches of at most `size` as will do, all about as long."""
    count = -(-length // size)
    return ((length * part // count, length * (part + 1) // count) for part in range(count))


def runs_of(marked: np.ndarray) -> np.ndarray:
    """The (runs, 2) starts and stops of the runs of marked values."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """Maps functions over pieces in order, holding only a few pieces at a time."""

    def __init__(self, pool: "ThreadPoolExecutor | None", count: int) -> None:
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
            if len(running) > self._count + 1:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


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
        from threadpoolctl import threadpool_limits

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
    from concurrent.futures import ThreadPoolExecutor

    _keep_freed_memory()
    count = count or available_cores()
    pool = ThreadPoolExecutor(count) if count > 1 else None
    try:
        with _one_blas_thread:
            yield Threads(pool, count)
    finally:
        if pool is not None:
            pool.shutdown(wait=False, cancel_futures=True)
