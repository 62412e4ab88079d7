"""Tasks, and the worker processes on this machine that run them.

A task is a picklable call that returns a record. A failure is a record too.
"""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any, TypeVar

from rdcs.common.errors import PluginError, explain, without_false_alarms
from rdcs.running.signals import before_stopping, stop, stop_on_signals

Record = dict[str, Any]
Task = Callable[[], Record]


def failure(error: Exception) -> Record:
    return {"error": explain(error)} | ({"traceback": error.frames} if isinstance(error, PluginError) else {})


def attempt(task: Task) -> Record:
    """The task's record, or one with an "error" in it."""
    try:
        with without_false_alarms():
            return task()
    except BrokenPipeError:
        raise
    except Exception as error:
        return failure(error)


def afterwards(step: str, kept: str, task: Task) -> Record:
    """The record of a step that follows the main work. If it fails, its error says what was `kept`."""
    record = attempt(task)
    return record | {"error": f"{step} failed, but {kept}: {record['error']}"} if "error" in record else record


def lost(error: BaseException) -> Record:
    return {"error": f"the worker was lost ({type(error).__name__}); check its memory and run again"}


T = TypeVar("T")
_one_at_a_time = threading.Lock()


def _start_worker() -> None:
    stop_on_signals()
    parent = multiprocessing.parent_process()

    def follow_parent() -> None:
        if parent is not None:
            parent.join()
            stop(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def may_have_workers() -> bool:
    """Whether this process may start others, as a worker of `multiprocessing.Pool` may not."""
    return not multiprocessing.current_process().daemon


@contextmanager
def _starting() -> Iterator[None]:
    """A worker that starts inside never hears Ctrl-C, and does not run the caller's script again."""
    with _one_at_a_time, ExitStack() as restore:
        if sys.platform != "win32":
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        restore.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
        sys.modules["__main__"] = ModuleType("__main__")
        yield


def submit(workers: Executor, function: Callable[..., T], *arguments: object) -> Future[T]:
    """Hand a call to `local_workers`, which start a process when they first need one."""
    with _starting():
        return workers.submit(function, *arguments)


@contextmanager
def local_workers(count: int) -> Iterator[Executor]:
    """Worker processes that end with this context, or with this process, however it ends."""

    def end() -> None:
        workers = list((pool._processes or {}).values())
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.join(5)

    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker) as pool, before_stopping(end):
        try:
            yield pool
        except BaseException:
            end()
            raise
