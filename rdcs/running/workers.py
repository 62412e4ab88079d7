"""Running many tasks so that one failure stops no other."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from rdcs.common.platforms import most_processes
from rdcs.running.processes import Record, Task, attempt, local_workers, lost, submit


@dataclass(frozen=True)
class Workers:
    """Where tasks run: on this machine's cores, or on a cluster."""

    jobs: int
    scheduler: str | None = None
    say: Callable[[str], None] = print  # takes news while the user is waiting

    def processes(self, tasks: int) -> int:
        return max(1, most_processes(min(self.jobs, tasks)))

    def runs_here(self, tasks: int) -> bool:
        return not tasks or (self.scheduler is None and self.processes(tasks) == 1)

    def threads_each(self, tasks: int) -> int:
        """The threads for each task. Fewer tasks than cores share out the rest, and on a cluster each takes one."""
        return 1 if self.scheduler else self.jobs // self.processes(tasks)

    def run(
        self, tasks: Sequence[Task], reads: Sequence[str] = (), writes: Sequence[str] = ()
    ) -> Iterator[tuple[int, Record]]:
        """Yield each task's index and record as it ends. A cluster must see the files that they read and write."""
        if self.runs_here(len(tasks)):
            yield from enumerate(map(attempt, tasks))
        elif self.scheduler:
            from rdcs.running.cluster import run_on_cluster

            yield from run_on_cluster(self.scheduler, tasks, reads, writes, self.say)
        else:
            waiting = deque(enumerate(tasks))
            count = self.processes(len(tasks))
            while waiting:  # a pool that has lost a process is of no more use, so there may be several
                with local_workers(count) as executor:
                    yield from _drain(executor, waiting, count)


def _drain(executor: Executor, waiting: deque[tuple[int, Task]], window: int) -> Iterator[tuple[int, Record]]:
    """Keep `window` tasks running until none is waiting or the executor breaks."""
    running: dict[Future[Record], int] = {}
    while True:
        with suppress(BrokenExecutor):
            for index, task in list(islice(waiting, window - len(running))):
                running[submit(executor, attempt, task)] = index
                waiting.popleft()
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            try:
                record = future.result()
            except (Exception, CancelledError) as error:
                record = lost(error)
            yield running.pop(future), record
