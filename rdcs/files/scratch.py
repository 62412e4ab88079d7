"""Scratch space for an output whose length is known only at the end."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.npz import Spool


@contextmanager
def spool_beside(path: str | Path) -> Iterator[Spool]:
    """A nameless file on the output's own disk: the usual temporary folder may be held in memory."""
    folder = None if path == STANDARD_STREAM else os.path.dirname(os.path.realpath(path))
    with tempfile.TemporaryFile(dir=folder) as file:
        yield Spool(file)
