"""Ignoring some warnings for a while, safely among threads.

`warnings.catch_warnings` saves and restores all the filters, so two threads undo each other's. This adds one filter and
takes that one out again.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any


@contextmanager
def ignoring(message: str = "", category: type[Warning] = Warning, module: str = "") -> Iterator[None]:
    """`message` and `module` are regular expressions that must match at the start."""
    entry = ("ignore", re.compile(message), category, re.compile(module), 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        for holder in {
            id(filters): filters,
            id(warnings.filters): warnings.filters,
        }.values():  # it may have been copied
            with suppress(ValueError):
                holder.remove(entry)


def without_false_alarms() -> AbstractContextManager[None]:
    """On Apple's M4, Accelerate sets floating-point flags in products of finite matrices, and NumPy then warns."""
    return ignoring(r"(divide by zero|overflow|invalid value) encountered in (matmul|dot|vecdot)", RuntimeWarning)
