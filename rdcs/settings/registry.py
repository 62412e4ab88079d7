"""Registries of the things that a setting can name: chip families, methods, solvers and scores.

A registry lists a package. Every module there defines one `ENTRY`, so a new entry is a new file and nothing else.
`--help` loads all entries, and therefore an entry imports NumPy only inside its functions.
"""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Generic, TypeVar

from rdcs.common.errors import UsageError
from rdcs.settings.schema import Setting


@dataclass(frozen=True, kw_only=True)
class Entry:
    """What every family, method, solver and score states about itself.

    Some settings have an effect only together with certain entries. An entry names those of `settings/options.py` in
    `shared_settings`, and declares new ones in `settings`. Each becomes a flag, a key of configs and a keyword.
    """

    name: str
    help: str  # a phrase for --help and the manual
    shared_settings: tuple[str, ...] = ()
    settings: Mapping[str, Setting] = field(default_factory=dict)
    needs: str | None = None  # the module of an optional dependency

    def uses(self, setting: str) -> bool:
        return setting in self.shared_settings or setting in self.settings


E = TypeVar("E", bound=Entry)


class Registry(Mapping[str, E], Generic[E]):
    """The entries of one package, by name."""

    def __init__(self, kind: str, package: str) -> None:
        self.kind = kind
        self._package = package

    @cached_property
    def _entries(self) -> dict[str, E]:
        (folder,) = import_module(self._package).__path__
        stems = {name.removesuffix(".py") for name in os.listdir(folder) if not name.startswith("_")}
        entries: dict[str, E] = {}
        for stem in sorted(filter(str.isidentifier, stems)):
            entry = import_module(f"{self._package}.{stem}").ENTRY
            if entries.setdefault(entry.name, entry) is not entry:
                raise RuntimeError(f"two modules of {self._package} declare the {self.kind} {entry.name}")
        return dict(sorted(entries.items()))

    def __getitem__(self, name: str) -> E:
        if name not in self:
            raise UsageError(f"unknown {self.kind} {name!r:.60}; use one of {', '.join(self)}")
        return self._entries[name]

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def settings(self) -> dict[str, Setting]:
        """The settings that the entries declare themselves."""
        return {name: setting for entry in self.values() for name, setting in entry.settings.items()}

    def governs(self, setting: str) -> bool:
        """Whether it depends on the choice among these entries if that setting has an effect."""
        return any(entry.uses(setting) for entry in self.values())

    def described(self, names: list[str] | None = None) -> str:
        """The names with their help, as a sentence."""
        return "; ".join(f"{name}: {self[name].help}" for name in names or self) + "."
