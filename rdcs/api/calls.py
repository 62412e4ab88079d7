"""What every public function does with its call: it checks the arguments, and speaks of keywords and not of flags."""

import inspect
import os
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar
from warnings import warn

from rdcs.common.errors import RdcsError, UsageError
from rdcs.common.ignoring import without_false_alarms
from rdcs.common.messages import Flag, Message
from rdcs.common.streams import Threads, load_every_blas, threads
from rdcs.files.calibrations import load_calibration
from rdcs.jobs.inputs import with_atoms
from rdcs.model.device.calibration import Calibration
from rdcs.model.measurements import Measurements
from rdcs.model.numbers import real_numbers
from rdcs.model.signals.bases import Atoms
from rdcs.settings.capture import Capture
from rdcs.settings.config import configure, shipped
from rdcs.settings.options import Acquisition, Recovery
from rdcs.settings.schema import Schema, Setting, parse, refuse_unknown
from rdcs.settings.values import Unwanted, choice, switch, whole

P = ParamSpec("P")
T = TypeVar("T")

_JOBS = whole(1, 1024)
_KEYWORDS = {
    **Capture.declarations(),
    **Acquisition.declarations(),
    **Recovery.declarations(),
    **dict.fromkeys(("check", "align", "perceptual"), Setting(switch)),
    **dict.fromkeys(("at", "calibration", "chips_from", "wavelet"), Setting(choice(), "NAME")),
    "config": Setting(choice(*(path.stem for path in shipped("configs").glob("*.toml"))), "NAME"),
    "jobs": Setting(_JOBS, "N"),
    "rate": Acquisition.declarations()["rate"],
}


def _as_keyword(flag: Flag, following: str) -> str:
    """A flag and the text after it, for a caller in Python: `--zero 1.65` becomes `zero=1.65`."""
    name = flag.name.removeprefix("no-").replace("-", "_")
    if name not in _KEYWORDS:
        return f"--{flag.name}{following}"
    if not _KEYWORDS[name].metavar:
        return f"{name}={not flag.name.startswith('no-')}{following}"
    word = re.match(r" ([-+\w./%]*[\w%])", following)
    if word is None:
        return name + following
    value, rest = word[1], following[word.end() :]
    try:
        _KEYWORDS[name].parser(value)
    except Unwanted:
        is_placeholder = value.isupper()
        return f"{name}={value}{rest}" if is_placeholder else name + following
    is_number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", value)
    return f"{name}={value}{rest}" if is_number else f'{name}="{value}"{rest}'


def in_keywords(message: str) -> str:
    """The message with each setting that it carries as a keyword."""
    return message.spelled(_as_keyword) if isinstance(message, Message) else message


def warn_of(messages: Iterable[str]) -> None:
    """Issue warnings from the line that called the `public` function that calls this."""
    for message in messages:
        warn(in_keywords(message), stacklevel=4)


class _Extended(NamedTuple):
    """A config, with the settings of any entries that were added to a registry but not yet to a signature."""

    config: str | Path | None
    settings: Mapping[str, Any]


def _described(schema: type[Schema], function: Callable[..., Any]) -> str:
    """A NumPy-style section for the settings that the function's own docstring leaves out."""
    parameters = inspect.signature(function).parameters
    lines = ["Other Parameters", "----------------"]
    for name, declared in schema.declarations().items():
        if name in parameters and not re.search(rf"^ *{name} :", function.__doc__ or "", re.MULTILINE):
            kind = inspect.formatannotation(parameters[name].annotation).removesuffix(" | None")
            lines += [
                f"{name} : {kind}, optional",
                *textwrap.wrap(
                    in_keywords(Message(declared.help)), 112, initial_indent="    ", subsequent_indent="    "
                ),
            ]
    return "\n".join(lines)


def public(
    schema: type[Schema] | None = None, like: Callable[..., Any] | None = None
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Mark a public function whose keywords include the settings of `schema`. Their help joins its docstring.

    If it is `like` another, its last parameter `**settings` stands for that one's keywords.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)
        if schema and like:
            shared = [
                keyword for keyword in inspect.signature(like).parameters.values() if keyword.name in schema.names()
            ]
            signature = signature.replace(parameters=[*signature.parameters.values()][:-1] + shared)
            function.__signature__ = signature  # type: ignore[attr-defined]
        names = list(signature.parameters)

        @wraps(function)
        def call(*arguments: P.args, **keywords: P.kwargs) -> T:
            try:
                unnamed = [name for name in keywords if name not in names]
                if schema and unnamed:
                    further = {name: keywords.pop(name) for name in unnamed}
                    refuse_unknown(further, schema.names())
                    keywords["config"] = _Extended(keywords.get("config"), further)  # type: ignore[arg-type]
                with without_false_alarms():
                    return function(*arguments, **keywords)
            except RdcsError as error:
                error.args = (in_keywords(error.args[0]), *error.args[1:])
                raise

        if schema and function.__doc__:
            section = f"\n{_described(schema, function)}\n\nExamples\n"
            call.__doc__ = inspect.cleandoc(function.__doc__).replace("\nExamples\n", section)
        return call

    return decorate


def given(schema: type[Schema], arguments: Mapping[str, Any]) -> tuple[str | Path | None, dict[str, Any]]:
    """The config and the settings among a function's `locals()`. None stands for a setting that was not given."""
    config = arguments.get("config")
    config, further = config if isinstance(config, _Extended) else (config, {})
    return config, {name: arguments.get(name) for name in schema.names()} | dict(further)


def recovery_of(config: str | Path | None, settings: Mapping[str, Any]) -> Recovery:
    """The settings of a recovery, with the atoms of a `basis` that is an array or names a table."""
    basis = settings.get("basis")
    if not isinstance(basis, str | os.PathLike | None):
        basis = Atoms.of("array.npy", real_numbers(basis, "the basis"))
    return with_atoms(configure(Recovery, config, {**settings, "basis": basis}))


def cores(jobs: int | None) -> AbstractContextManager[Threads]:
    """The threads that `jobs` asks for. Both None and 0 ask for one on each core."""
    load_every_blas()
    return threads(None if jobs in (None, 0) else parse("jobs", _JOBS, jobs))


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
