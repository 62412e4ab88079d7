"""Choosing among a file's variables or sheets."""

import re
from collections.abc import Mapping

from rdcs.common.errors import RdcsError

_ROLES = ("y", "chips")
_MOST_LISTED = 12


def parted(available: Mapping[str, str], picked: str | None) -> tuple[str | None, str | None]:
    """NAME, NAME:COLUMNS or COLUMNS as the name and the columns."""
    if picked is None or picked in available:
        return picked, None
    name, colon, columns = picked.partition(":")
    if colon and "[" not in name:
        return name or None, columns or None
    return (None, picked) if re.fullmatch(r"[\d, -]+", picked) else (picked, None)


def choose(available: Mapping[str, str], picked: str | None, role: str, kind: str, file: str) -> str:
    """The name that the user `picked`, or else the one that matches the `role`, or else the only one.

    `found` takes each name to a description, which is empty for something too small to be meant unless it is named.
    """
    if (picked or role) in available:
        return picked or role
    last_names = {name: re.split(r"[./]", name)[-1].lower() for name in available}
    fitting = [name for name in available if (picked or role).lower() in (name.lower(), last_names[name])]
    if picked and not fitting:  # a struct, which holds the array
        fitting = [name for name in available if name.startswith((f"{picked}.", f"{picked}(")) and available[name]]
    elif not fitting:
        fitting = [name for name in available if available[name] and last_names[name] not in _ROLES] or [*available][
            : len(available) == 1
        ]
    if len(fitting) == 1:
        return fitting[0]
    if not available:
        raise RdcsError(f"it has no {kind} that holds numbers; save the table as a plain array")
    listed = ", ".join(f"{name} {available[name]}".strip() for name in [*available][:_MOST_LISTED])
    cause = f"it has no {kind} {picked}, only" if picked and not fitting else f"it is not clear which {kind} is meant:"
    raise RdcsError(f"{cause} {listed}; pick one, as in {file}:{(fitting or [*available])[0]}")
