"""The user's own code. It is imported here alone, and only where `--plugin` names it."""

import hashlib
import linecache
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module
from importlib.util import decode_source
from inspect import signature
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from rdcs.common.errors import PluginError, RdcsError, UsageError
from rdcs.settings.options import Recovery, is_plugged

Options = tuple[tuple[str, Any], ...]
_POSITIONAL = {"method": 1, "solver": 3, "score": 3}  # the arguments that rdcs gives each kind of function


class UserFunction(NamedTuple):
    """A solver, a method or a score of the user's, with its options bound."""

    name: str
    function: Callable[..., Any]


def taken_by(function: Callable[..., Any], kind: str, options: Options) -> Options:
    """The options that a function of this kind has a keyword for."""
    parameters = list(signature(function).parameters.values()) if options else []
    names = {parameter.name for parameter in parameters[_POSITIONAL[kind] :]}
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    return tuple((name, value) for name, value in options if takes_any or name in names)


def refuse_untaken(options: Options | None, taken: Iterable[Options]) -> None:
    """Refuse an option that none of a call's functions has taken."""
    known = {name for some in taken for name, _ in some}
    for name, _ in options or ():
        if name not in known:
            raise UsageError(f"no plug-in's function here takes the option {name}; give it that keyword, or correct it")


def named_files(options: Options | None) -> list[str]:
    """The values of these options that are the names of files."""
    values = (part for _, value in options or () for part in np.ravel(np.array(value, object)))
    return [value for value in values if isinstance(value, str) and os.path.isfile(value)]


@contextmanager
def _users_code(subject: str) -> Iterator[None]:
    """Run the user's code with its printing sent to standard error, and with its traceback kept if it fails."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        report = traceback.TracebackException.from_exception(error)
        ours = (
            __file__,
            "<frozen importlib",
            *(sys.modules[name].__file__ or "" for name in ("importlib", "contextlib")),
        )
        report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        if not report.stack and not isinstance(error, SyntaxError):
            raise RdcsError(f"{subject} raised {cause}; see docs/solvers.md") from None
        raise PluginError(f"{subject} raised {cause}; see its traceback above", "".join(report.format())) from None


@dataclass(frozen=True)
class Plugin:
    """One plug-in. A file travels to workers as its text, so that all run the code that was read at the start."""

    name: str
    path: str | None = None
    source: bytes = b""
    digest: str = ""  # of its code, and of what that imports from beside it


@dataclass(frozen=True)
class Plugged:
    """One function of a plug-in, as NAME:FUNCTION. It is a solver, a method or a score."""

    plugin: Plugin
    kind: str
    name: str
    options: Options = ()

    def _function(self) -> Callable[..., Any]:
        plugin = self.plugin
        module = _imported(plugin.name, plugin.path, plugin.source)
        attribute = self.name.partition(":")[2]
        function: Any = module
        for part in attribute.split("."):
            function = getattr(function, part, None)
        if not callable(function):
            public = [key for key, value in vars(module).items() if getattr(value, "__module__", 0) == module.__name__]
            raise UsageError(
                f"the plug-in {plugin.name} has no function {attribute}; it has {', '.join(public) or 'none'}"
            )

        return function

    def given(self, options: Options | None) -> "Plugged":
        """The function with those of the options that it takes."""
        return replace(self, options=taken_by(self._function(), self.kind, options or ()))

    def load(self) -> UserFunction:
        function = partial(self._function(), **dict(self.options))

        def guarded(*arguments: Any) -> Any:
            with _users_code(f"the {self.kind} {self.name}"):
                return function(*arguments)

        return UserFunction(self.name, guarded)


@cache
def _imported(name: str, path: str | None, source: bytes) -> ModuleType:
    with _users_code(f"the plug-in {path or name}"):
        if path is None:
            return import_module(name)
        module = ModuleType(name if getattr(sys.modules.get(name), "__file__", path) == path else f"{name}_plugin")
        module.__file__ = path
        sys.modules[module.__name__] = module
        sys.path += {os.path.dirname(path)} - {*sys.path}
        code = compile(source, path, "exec")
        linecache.cache[path] = (len(source), None, decode_source(source).splitlines(keepends=True), path)
        exec(code, vars(module))
        return module


def _load(given: str) -> Plugin:
    if os.path.isfile(given):
        plugin = Plugin(Path(given).stem, os.path.abspath(given), Path(given).read_bytes())
    elif given.endswith(".py") or not all(map(str.isidentifier, given.split("."))):
        raise UsageError(f"{given}: no such plug-in; give a Python file, or the name of an installed module")
    else:
        plugin = Plugin(given)
    module = _imported(plugin.name, plugin.path, plugin.source)
    # Its own code is what it can name: the modules of its package, or those beside its file.
    home = os.path.dirname(plugin.path or "")
    package = plugin.name.partition(".")[0]
    used = {getattr(value, "__module__", None) or getattr(value, "__name__", "") for value in vars(module).values()}
    files = {name: str(getattr(loaded, "__file__", "")) for name, loaded in list(sys.modules.items())}
    local_files = {
        file
        for name, file in files.items()
        if (name in used and os.path.dirname(file) == home if plugin.path else name.partition(".")[0] == package)
    }
    codes = [Path(file).read_bytes() for file in sorted(local_files - {plugin.path}) if os.path.isfile(file)]
    return replace(plugin, digest=hashlib.sha256(b"\0".join([plugin.source, *codes])).hexdigest()[:16])


class Plugins:
    """The plug-ins that one call names."""

    def __init__(self, given: Sequence[str]) -> None:
        try:
            self._plugins = {plugin.name: plugin for plugin in map(_load, dict.fromkeys(given))}
        except PluginError:
            raise
        except RdcsError as error:
            raise UsageError(str(error)) from None
        if len(self._plugins) < len({*given}):
            raise UsageError("two plug-ins have one name; rename one")

    def files(self, options: Options | None = None) -> list[str]:
        """The files of the plug-ins and those that their options name, which no output may replace."""
        return [plugin.path for plugin in self._plugins.values() if plugin.path] + named_files(options)

    def function(self, kind: str, name: str) -> Plugged | None:
        """The plug-in function with this name, or None if the name is a built-in one."""
        if not is_plugged(name):
            return None
        module = name.partition(":")[0]
        if module not in self._plugins:
            raise UsageError(
                f"the {kind} {name} is in a plug-in, and only --plugin imports code; "
                f"if you trust it, add --plugin {module}.py, or --plugin {module} for an installed module"
            )
        plugged = Plugged(self._plugins[module], kind, name)
        plugged.load()
        return plugged

    def serving(self, settings: Recovery) -> Plugged | None:
        """The plug-in function that these settings name as their method or solver, if any, with its options."""
        plugged = self.function("method", settings.method) or self.function("solver", settings.solver)
        return plugged and plugged.given(settings.options)
