"""What the public functions share: the checks of their arguments, their warnings, and the help of their settings."""

import inspect
import os
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from functools import wraps
from typing import Any, ParamSpec, TypeVar
from warnings import warn

from numpy.typing import ArrayLike

from rdcs.common.errors import UsageError, without_false_alarms
from rdcs.files.calibrations import load_calibration
from rdcs.model.calibration import Calibration
from rdcs.model.measurements import Measurements
from rdcs.model.signals.audio import Sound, channels_first, checked_rate
from rdcs.running.threads import Threads, load_every_blas, threads
from rdcs.settings.schema import Schema, parse, refuse_unknown
from rdcs.settings.values import whole

P = ParamSpec("P")
T = TypeVar("T")


def warn_of(messages: Iterable[str]) -> None:
    """Issue warnings from the line that called the `public` function that calls this."""
    for message in messages:
        warn(message, stacklevel=4)


def _described(schema: type[Schema], function: Callable[..., Any]) -> str:
    """A NumPy-style section for the settings that the function's own docstring leaves out."""
    parameters = inspect.signature(function).parameters
    lines = ["Other Parameters", "----------------"]
    for name, declared in schema.declarations().items():
        if not re.search(rf"^ *{name} :", function.__doc__ or "", re.MULTILINE):
            kind = inspect.formatannotation(parameters[name].annotation).removesuffix(" | None")
            lines += [f"{name} : {kind}, optional", textwrap.indent(textwrap.fill(declared.help, 108), "    ")]
    return "\n".join(lines)


def public(schema: type[Schema] | None = None) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Mark a public function whose keywords include the settings of `schema`. Their help joins its docstring."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def call(*arguments: P.args, **keywords: P.kwargs) -> T:
            if schema:
                refuse_unknown(keywords, inspect.signature(function).parameters)
            with without_false_alarms():
                return function(*arguments, **keywords)

        if schema and function.__doc__:
            section = f"\n{_described(schema, function)}\n\nExamples\n"
            call.__doc__ = inspect.cleandoc(function.__doc__).replace("\nExamples\n", section)
        return call

    return decorate


def given(schema: type[Schema], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The settings among a function's `locals()`. None stands for a setting that was not given."""
    return {name: arguments[name] for name in schema.names()}


def cores(jobs: int | None) -> AbstractContextManager[Threads]:
    """The threads that `jobs` asks for. Both None and 0 ask for one on each core."""
    load_every_blas()
    return threads(None if jobs in (None, 0) else parse("jobs", whole(1, 1024), jobs))


def checked_sound(audio: ArrayLike, sample_rate: object, subject: str = "the audio") -> Sound:
    return Sound.of(channels_first(audio, subject), checked_rate(sample_rate))


def checked_path(path: object) -> str:
    if not isinstance(path, str | bytes | os.PathLike) or not (name := os.fsdecode(path)) or "\0" in name:
        raise UsageError(f"path cannot be {path!r:.60}; give the name of a file")
    return name


def checked_measurements(measurements: object) -> Measurements:
    if not isinstance(measurements, Measurements):
        way = "read the file with rdcs.load" if isinstance(measurements, str | os.PathLike) else "give those"
        raise UsageError(
            f"measurements cannot be {type(measurements).__name__}; they come from rdcs.measure, rdcs.assemble or "
            f"rdcs.load, so {way}"
        )
    return measurements


def checked_calibration(calibration: object) -> Calibration | None:
    if isinstance(calibration, str | os.PathLike):
        return load_calibration(checked_path(calibration))
    if calibration is not None and not isinstance(calibration, Calibration):
        raise UsageError(f"calibration cannot be {type(calibration).__name__}; give a Calibration, or its file's name")
    return calibration
