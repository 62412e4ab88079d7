"""The entry point: how the process starts and ends."""

import gc
import io
import os
import sys
from typing import NoReturn

from rdcs.running.signals import stop, stop_on_signals

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_CLOSED_PIPE = 141  # what a shell reports for SIGPIPE


def main() -> NoReturn:
    stop_on_signals()
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))  # --jobs alone decides how many cores are busy
    # After an abrupt end Python's tracker frees the semaphores of worker processes, and need not say so.
    filters = os.environ.get("PYTHONWARNINGS"), "ignore::UserWarning:multiprocessing.resource_tracker"
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="surrogateescape" if sys.stdout.encoding == "utf-8" else "backslashreplace")
    gc.disable()  # imports leave no garbage worth searching for
    from rdcs.cli.app import run

    gc.freeze()
    gc.enable()
    try:
        code = run(sys.argv[1:])
    except BrokenPipeError:
        stop(_CLOSED_PIPE)
    except SystemExit as leaving:  # Typer and Rich turn a closed pipe into exit code 1, which means a failed input
        if isinstance(leaving.__context__, BrokenPipeError):
            stop(_CLOSED_PIPE)
        raise
    try:
        sys.stdout.flush()
    except OSError:  # reported already; the interpreter would try again and print it as a crash
        stop(code or 1)
    gc.freeze()  # spares the interpreter a last search through everything that was imported
    sys.exit(code)
