"""The errors that rdcs raises on purpose, the warnings of libraries that it ignores, and missing extras.

An optional dependency is imported when it is needed, and named when it is missing.

The message of an error is one line: the cause, then the way out.
"""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib.util import find_spec
from typing import Any


class RdcsError(ValueError):
    """The error that rdcs raises for an input or a setting that it cannot use. It is a `ValueError`.

    Parameters
    ----------
    message : str
        One line that gives the cause and then, after a semicolon, the way out.

    Examples
    --------
    >>> import rdcs
    >>> try:
    ...     rdcs.measure([0.0], 8000, bits=0)
    ... except rdcs.RdcsError as error:
    ...     print(error)
    bits cannot be 0; give a whole number from 1 to 24
    """


class UsageError(RdcsError):
    """A setting or a call that is wrong whatever the input."""


class PluginError(RdcsError):
    """An exception in the user's own code, whose `frames` they need to see."""

    def __init__(self, message: str, frames: str = "") -> None:
        super().__init__(message)
        self.frames = frames


def explain(error: BaseException) -> str:
    """Put any error into one line for a user."""
    if isinstance(error, RdcsError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; use fewer --jobs, or measure with a shorter --interval"
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror or error}; check the path, its permissions and the free space"
    detail = " ".join(str(error).split())
    return f"unexpected {type(error).__name__}: {detail}; please report this with the input"


@contextmanager
def naming(name: object, unless: Iterable[object] = ()) -> Iterator[None]:
    """Put `name` in front of the message of an `RdcsError` raised inside.

    A message that already starts with `name`, or with one of `unless`, is left as it is.
    """
    try:
        yield
    except RdcsError as error:
        if not str(error).startswith(tuple(f"{named}: " for named in (name, *unless))):
            error.args = (f"{name}: {error}",)
        raise


@contextmanager
def ignoring(message: str = "", category: type[Warning] = Warning, module: str = "") -> Iterator[None]:
    """Ignore some warnings for a while. `message` and `module` are regular expressions that must match at the start.

    `warnings.catch_warnings` saves and restores all the filters, so two threads would undo each other's.
    """
    entry = ("ignore", re.compile(message), category, re.compile(module), 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)
        if warnings.filters is not filters and entry in warnings.filters:  # the list was copied meanwhile
            warnings.filters.remove(entry)  # type: ignore[attr-defined]


def without_false_alarms() -> AbstractContextManager[None]:
    """On Apple's M4, Accelerate sets floating-point flags in products of finite matrices, and NumPy then warns."""
    return ignoring(r"(divide by zero|overflow|invalid value) encountered in (matmul|dot|vecdot)", RuntimeWarning)


_EXTRAS = {
    "av": ("PyAV", "formats"),
    "h5py": ("h5py", "formats"),
    "openpyxl": ("openpyxl", "formats"),
    "matplotlib": ("Matplotlib", "plot"),
    "zimtohrli": ("Zimtohrli", "perceptual"),
    "sklearn": ("scikit-learn", "rivals"),
    "pylops": ("PyLops", "rivals"),
    "pystoi": ("pystoi", "rivals"),
    "distributed": ("Dask", "cluster"),
}


def installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:
        return False


def how_to_install(module: str) -> str:
    """What to say after "needs" when this module is missing."""
    if module not in _EXTRAS:
        return f"the Python module {module}; install it with pip"
    name, extra = _EXTRAS[module]
    return f'{name}, of the extra rdcs[{extra}]; in the rdcs checkout run: pip install ".[{extra}]"'


def require(module: str, purpose: str, error: type[RdcsError] = RdcsError) -> None:
    """Refuse `purpose` unless the module is installed."""
    if not installed(module):
        raise error(f"{purpose} needs {how_to_install(module)}")
