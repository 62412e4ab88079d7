"""TOML configs: found by name or path, decoded as editors save them, and checked key by key."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from rdcs.common.errors import UsageError, naming
from rdcs.common.text import decoded
from rdcs.settings.entries import METHODS, SOLVERS, governed
from rdcs.settings.options import BASES, Acquisition, Recovery
from rdcs.settings.schema import Schema, refuse_unknown

S = TypeVar("S", bound=Schema)

TABLES: dict[str, type[Schema]] = {"measure": Acquisition, "reconstruct": Recovery}
_MOST_BYTES = 1 << 20


def shipped(folder: str) -> Path:
    """`configs` or `samples`: inside the package when it is installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "data" / folder
    return installed if installed.is_dir() else package.parent / folder


def locate(name: str | Path) -> Path:
    """Find a config. A shipped one wins over a file of the same bare name, so a name means one thing everywhere."""
    known = {path.stem: path for path in sorted(shipped("configs").glob("*.toml"))}
    if isinstance(name, str) and name in known:
        return known[name]
    if isinstance(name, str | os.PathLike) and Path(name).exists() and not Path(name).is_dir():
        return Path(name)
    raise UsageError(f"no such config; give a TOML file or one of {', '.join(known)}")


def read_toml(name: str | Path) -> dict[str, Any]:
    """The contents of the config with this name or path."""
    try:
        path = locate(name)
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
        if len(data) > _MOST_BYTES:
            raise UsageError("too large to be a config; give a TOML file")
        return tomllib.loads(data.decode() if shipped_name(name) else decoded(data))
    except OSError as error:
        raise UsageError(f"{error.strerror}; give a config that can be read") from None
    except UsageError:
        raise
    except (ValueError, RecursionError) as error:
        raise UsageError(f"not valid TOML: {error}; correct it there") from None


def table(document: Mapping[str, Any], name: str) -> dict[str, Any]:
    """One table of a config. Keys may be spelled as flags are, with hyphens."""
    values = document.get(name, {})
    if not isinstance(values, dict):
        raise UsageError(f"{name} must be a table; start it with a line [{name}]")
    renamed = {key.replace("-", "_"): value for key, value in values.items()}
    if len(renamed) < len(values):
        raise UsageError(f"[{name}] has one key in two spellings; keep one")
    return renamed


def read_config(name: str | Path) -> dict[type[Schema], dict[str, Any]]:
    with naming(name):
        document = read_toml(name)
        if "sweep" in document:
            raise UsageError("this config describes a sweep; run it with `rdcs sweep`")
        for key in document:
            for home, schema in TABLES.items():
                if key.replace("-", "_") in schema.names():
                    raise UsageError(f"{key} stands outside a table; put it under a line [{home}]")
        refuse_unknown(document, TABLES, "table")
        return {schema: schema.parse_each(table(document, home)) for home, schema in TABLES.items()}


def shipped_name(config: object) -> str | None:
    """The config's name, if it is one that rdcs ships."""
    names = [path.stem for path in shipped("configs").glob("*.toml")]
    return config if isinstance(config, str) and config in names else None


def config_files(*configs: str | Path | None) -> list[str]:
    """The files of these configs, which no output may replace."""
    return [str(locate(config)) for config in configs if config is not None]


def config_table(schema: type[Schema], config: str | Path | None) -> dict[str, Any]:
    return {} if config is None else read_config(config)[schema]


def configure(schema: type[S], config: str | Path | None, given: Mapping[str, object]) -> S:
    """Settings from their defaults, then a config, then the flags or keywords that were `given`."""
    return schema.layered(config_table(schema, config), given)


def plain_recovery(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those settings of a recovery that a measurement file may hold: none that names code or another file."""
    known: dict[str, Any] = {"method": METHODS, "solver": SOLVERS, "basis": BASES}
    return {
        name: value
        for name, value in values.items()
        if name != "options" and value is not None and value in known.get(name, [value])
    }


def recovery_for(implied: Mapping[str, Any], *stated: Mapping[str, Any]) -> Recovery:
    """The settings that a measurement file implies, under the layers that the user `stated`.

    An implied method gives way to a solver or a basis that was stated, since it would ignore them. Its own settings,
    such as `tol`, do not pass to a method of another kind.
    """
    asked = {name for layer in stated for name, value in layer.items() if value is not None}
    usual, alone = Recovery.layered(implied), Recovery.layered(*stated)
    is_stated = asked & {"method", "solver", "basis", "wavelet", "converge", "atoms"}
    if not is_stated or usual.method == alone.method or (usual.by_interval and alone.by_interval):
        return Recovery.layered(implied, *stated)
    of_method = {"method", *governed(METHODS), *governed(SOLVERS)}
    return Recovery.layered({name: value for name, value in implied.items() if name not in of_method}, *stated)
