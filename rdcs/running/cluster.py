"""Running tasks on a Dask cluster, which is checked first and never waited for without end."""

import logging
import os
import pickle
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from rdcs.common import VERSION
from rdcs.common.errors import RdcsError, UsageError, ignoring, naming, require
from rdcs.running import remote
from rdcs.running.processes import Record, Task, lost
from rdcs.running.signals import before_stopping

CONNECT_SECONDS = 10
WORKER_SECONDS = 60
_WINDOW = 4096  # tasks that the scheduler holds at once
_FILES_CHECKED = 200


@contextmanager
def _unlogged() -> Iterator[None]:
    """Silence Dask's log, which holds tracebacks of the failures that are reported here in a line each."""
    logging.disable()
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def _connect(address: str) -> Any:
    require("distributed", "--scheduler", UsageError)
    import cloudpickle
    from distributed import Client

    cloudpickle.register_pickle_by_value(remote)
    try:
        with ignoring(module=r"(distributed|dask|rdcs\.running)\b"):
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception:
        raise RdcsError("no Dask scheduler answers there; start one with `dask scheduler`") from None


def _ask(call: Callable[[], Any]) -> Any:
    try:
        return call()
    except Exception as error:
        raise RdcsError(
            f"the cluster stopped answering ({type(error).__name__}); "
            "check that it runs, with the same Python and Dask as here"
        ) from None


def _await_workers(client: Any, say: Callable[[str], None]) -> None:
    deadline = time.monotonic() + WORKER_SECONDS
    said = False
    while not _ask(lambda: client.sync(client.scheduler.ncores, callback_timeout=CONNECT_SECONDS)):
        if time.monotonic() > deadline:
            raise RdcsError(f"the scheduler has had no workers for {WORKER_SECONDS} s; start some with `dask worker`")
        if not said:
            say(f"Waiting up to {WORKER_SECONDS} s for workers, as the scheduler has none")
        said = True
        time.sleep(0.2)


def _check_workers(client: Any, reads: Sequence[str], writes: Sequence[str]) -> None:
    """Refuse workers that have another version or cannot see the files. A scratch file proves a folder shared."""
    files = [path for path in dict.fromkeys(reads) if os.path.isfile(path) and os.access(path, os.R_OK)]
    files = files[:: 1 + len(files) // _FILES_CHECKED]
    with ExitStack() as stack:
        for folder in [*dict.fromkeys(map(os.path.dirname, writes))][:_FILES_CHECKED]:
            with suppress(OSError):  # the task will say what is wrong with it
                files.append(stack.enter_context(tempfile.NamedTemporaryFile(dir=folder, prefix=".rdcs-")).name)
                os.chmod(files[-1], 0o644)
                stack.enter_context(before_stopping(partial(os.unlink, files[-1])))
        sizes = {path: os.path.getsize(path) for path in files}
        faults = _ask(lambda: client.run(remote.by_value(remote.fault), VERSION, sizes, on_error="ignore"))
    for worker, fault in faults.items():
        if fault:
            raise RdcsError(f"the worker {worker} {fault}")


def _drain(client: Any, tasks: Sequence[Task], say: Callable[[str], None]) -> Iterator[tuple[int, Record]]:
    """Yield the tasks' records as they end. Dask gives the tasks of a lost worker to another."""
    waiting = deque(enumerate(tasks))
    run = remote.by_value(remote.run)
    running: dict[Any, int] = {}
    ended: SimpleQueue[Any] = SimpleQueue()
    try:
        while waiting or running:
            while waiting and len(running) < _WINDOW:
                index, task = waiting[0]
                future = _ask(partial(client.submit, run, VERSION, pickle.dumps(task), pure=False))
                running[future] = index
                waiting.popleft()
                future.add_done_callback(ended.put)
            try:
                future = ended.get(timeout=1)
            except Empty:
                _await_workers(client, say)
                continue
            try:
                record = future.result(CONNECT_SECONDS)
            except TimeoutError:  # its worker went before the record came
                _await_workers(client, say)
                ended.put(future)
                continue
            except BaseException as error:
                _await_workers(client, say)
                record = lost(error)
            yield running.pop(future), record
    except RdcsError as error:
        left = sorted([*running.values(), *(index for index, _ in waiting)])
        yield from ((index, {"error": f"not done, as {error}"}) for index in left)


def run_on_cluster(
    address: str, tasks: Sequence[Task], reads: Sequence[str], writes: Sequence[str], say: Callable[[str], None]
) -> Iterator[tuple[int, Record]]:
    """Yield each task's index and record as it ends. If this process ends, the scheduler cancels the rest."""
    with _unlogged(), naming(address), closing(_connect(address)) as client:
        _await_workers(client, say)
        _check_workers(client, reads, writes)
        yield from _drain(client, tasks, say)
