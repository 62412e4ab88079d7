"""What runs on a Dask worker. This module is sent whole, so that it works where rdcs is missing or differs.

So it imports rdcs only inside its functions, and tasks travel as bytes that the scheduler need not understand.
"""

import os
import pickle
import time
from collections.abc import Callable, Mapping
from typing import Any

_PATIENCE_SECONDS = 3  # a network file system may take a moment to show a new file


def by_value(function: Callable[..., Any]) -> Callable[..., Any]:
    """Dask sends a function by its name where it has one that pickle can find."""
    return lambda *arguments: function(*arguments)


def fault(version: str, sizes: Mapping[str, int]) -> str | None:
    """The reason why this worker cannot serve a client of this version, which sees files of these sizes, or None."""
    try:
        import numpy  # noqa: F401

        import rdcs
    except Exception as error:
        return f"cannot import rdcs ({error}); install rdcs {version} there, and start the worker again"
    if rdcs.__version__ != version:
        return f"has rdcs {rdcs.__version__}, and this is {version}; install the same version on both"
    deadline = time.monotonic() + _PATIENCE_SECONDS
    advice = "give every worker the same files at the same paths"
    for path, size in sizes.items():
        while not os.path.exists(path) and time.monotonic() < deadline:
            time.sleep(0.1)
        folder, name = os.path.split(path)
        if name.startswith(".rdcs-") and not (os.path.exists(path) and os.access(folder, os.W_OK)):
            return f"cannot see or write to our folder {folder}; {advice}"
        if not os.access(path, os.R_OK):
            return f"cannot see {path}; {advice}"
        if os.path.getsize(path) != size:
            return f"sees another file at {path}; {advice}"
    return None


def run(version: str, task: bytes) -> dict[str, Any]:
    """The record of a pickled task. It ends early, and replaces no output, once nobody waits for it."""
    from distributed import get_worker

    worker = get_worker()
    if cause := fault(version, {}):  # it may have joined after the others were checked
        return {"error": f"the worker {worker.address} {cause}"}
    from rdcs.running.processes import attempt
    from rdcs.running.progress import only_while
    from rdcs.running.threads import load_every_blas

    load_every_blas()
    key = worker.get_current_task()
    with only_while(lambda: getattr(worker.state.tasks.get(key), "state", "cancelled") != "cancelled"):
        return attempt(lambda: pickle.loads(task)())
