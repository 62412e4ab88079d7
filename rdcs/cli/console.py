"""Talking to the user: results on standard output; progress, warnings and errors on standard error."""

import json
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rdcs.common.platforms import writing_to_pipe
from rdcs.running.progress import listening
from rdcs.running.signals import before_stopping

_ERASE_LINE_AND_SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"


def _one_line(text: str) -> str:
    """Names are printed as they are, but for control characters, which would break the line or the terminal."""
    return re.sub(r"[\x00-\x1f\x7f]", lambda match: repr(match[0])[1:-1], text)


def say(line: str, aside: bool = False) -> None:
    """Print a result; `aside` where standard output carries data."""
    with writing_to_pipe():
        print(_one_line(line), file=sys.stderr if aside else sys.stdout, flush=True)


def warn(message: str) -> None:
    say(f"warning: {message}", aside=True)


def fail(message: str, traceback: str = "") -> None:
    for line in traceback.splitlines():
        say(line, aside=True)
    say(f"error: {message}", aside=True)


def say_json(record: Mapping[str, Any]) -> None:
    say(json.dumps(record, allow_nan=False))


def say_table(rows: Sequence[Sequence[str]], indent: str = "") -> None:
    """Print rows in aligned columns. Nothing is wrapped or cut, so the lines suit grep and awk too."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say(indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextmanager
def progress_bar(title: str, quiet: bool) -> Iterator[Callable[[float], None]]:
    """A bar with the time remaining, on a terminal only. Yields a function that takes the fraction done."""
    if quiet or not sys.stderr.isatty():
        yield lambda fraction: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True, soft_wrap=True, highlight=False)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    bar = Progress(
        *columns,
        TextColumn("{task.fields[tail]}"),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    task = bar.add_task(_one_line(title), total=1, tail="left")
    busy = bar.add_task("", total=None, visible=False, tail="")

    def show(what: str | None) -> None:
        bar.update(busy, description=f"  {what}", visible=what is not None, refresh=what is not None)

    # Not bar.stop: a signal may arrive while Rich holds a lock.
    with before_stopping(lambda: os.write(2, _ERASE_LINE_AND_SHOW_CURSOR)), bar, listening(show):
        yield lambda fraction: bar.update(task, completed=fraction)
