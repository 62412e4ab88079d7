"""Running many tasks so that one failure stops no other."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

from rdcs.errors import explain

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Record = dict[str, Any]
Task = Callable[[], Record]

_CLUSTER_WINDOW = 4096  # tasks that a scheduler holds at once


def attempt(task: Task) -> Record:
    """The task's record, or one with an "error" in it."""
    try:
        return task()
    except BrokenPipeError:
        raise
    except Exception as error:
        return {"error": explain(error)}


@dataclass(frozen=True)
class Workers:
    """The cores here, or a cluster."""

    jobs: int
    scheduler: str | None = None

    def processes(self, tasks: int) -> int:
        return max(1, min(self.jobs, tasks))

    def runs_here(self, tasks: int) -> bool:
        return not tasks or (self.scheduler is None and self.processes(tasks) == 1)

    def threads_each(self, tasks: int) -> int:
        """Fewer tasks than cores share out the rest as threads. On a cluster a task takes one."""
        return 1 if self.scheduler else self.jobs // self.processes(tasks)

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Record]]:
        """Yield each task's index and record as it ends."""
        if self.runs_here(len(tasks)):
            yield from enumerate(map(attempt, tasks))
            return
        from rdcs.jobs.executors import cluster_workers, local_workers

        waiting = deque(enumerate(tasks))
        count = _CLUSTER_WINDOW if self.scheduler else self.processes(len(tasks))
        while waiting:  # a local pool that has lost a process is of no more use, so there may be several
            with cluster_workers(self.scheduler) if self.scheduler else local_workers(count) as executor:
                yield from _drain(executor, waiting, count)


def _drain(executor: "Executor", waiting: deque[tuple[int, Task]], window: int) -> Iterator[tuple[int, Record]]:
    """Keep `window` tasks running until none is waiting or the executor breaks."""
    from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait

    from rdcs.jobs.executors import interrupts_held

    running: dict[Future[Record], int] = {}
    while True:
        with suppress(BrokenExecutor), interrupts_held():
            for index, task in list(islice(waiting, window - len(running))):
                running[executor.submit(attempt, task)] = index
                waiting.popleft()
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            try:
                record = future.result()
            except (Exception, CancelledError) as error:
                record = {"error": f"the worker was lost ({type(error).__name__}); check its memory and run again"}
            yield running.pop(future), record
