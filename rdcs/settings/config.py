"""TOML configs: found by name or path, decoded as editors save them, and checked key by key."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from rdcs.common.errors import UsageError, naming
from rdcs.common.messages import Message
from rdcs.common.quoting import decoded
from rdcs.settings.options import Acquisition, Recovery
from rdcs.settings.schema import Schema, refuse_unknown

S = TypeVar("S", bound=Schema)

TABLES: dict[str, type[Schema]] = {"measure": Acquisition, "reconstruct": Recovery}
_MOST_BYTES = 1 << 20


def shipped(folder: str) -> Path:
    """`configs` or `samples`: inside the package when it is installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "data" / folder
    return installed if installed.is_dir() else package.parent / folder


def _locate(name: str | Path) -> Path:
    """Find a config. A shipped one wins over a file of the same bare name, so a name means one thing everywhere."""
    known = {path.stem: path for path in sorted(shipped("configs").glob("*.toml"))}
    if isinstance(name, str) and name in known:
        return known[name]
    if isinstance(name, str | os.PathLike) and Path(name).exists() and not Path(name).is_dir():
        return Path(name)
    raise UsageError(f"no such config; give a TOML file or one of {', '.join(known)}")


def read_toml(name: str | Path) -> dict[str, Any]:
    """The contents of the config with this name or path."""
    import tomllib

    try:
        with _locate(name).open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
        if len(data) > _MOST_BYTES:
            raise UsageError("too large to be a config; give a TOML file")
        return tomllib.loads(decoded(data))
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


def forgotten_settings(measured_with: str | None, chips: str, given: Mapping[str, object]) -> list[str]:
    """A warning, if a file with this shipped config and these chips needs settings that were not `given`."""
    stated = {key for key, value in given.items() if value is not None}
    if chips == "recording" and not stated & {"method", "solver"}:
        return [Message("the default method restores gaps and clipped samples poorly; add --method joint")]
    if (name := shipped_name(measured_with)) is None:
        return []
    wanted = Recovery.parse_each(table(read_toml(name), "reconstruct"))
    used = Recovery.layered(given)
    left_out = wanted.keys() - stated - used.unused().keys()
    if all(getattr(used, key) == wanted[key] for key in left_out):
        return []
    advice = "it was measured with the config {}, which also says how to recover it; add --config {}"
    return [Message(advice, name, name)]


def configure(schema: type[S], config: str | Path | None, given: Mapping[str, object]) -> S:
    """Settings from their defaults, then a config, then the flags or keywords that were `given`."""
    return schema.layered({} if config is None else read_config(config)[schema], given)
