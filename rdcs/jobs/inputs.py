"""The tables that settings name: a user's chips, and a user's dictionary. The reader is imported only for those."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rdcs.model.signals.bases import Atoms
from rdcs.settings.options import BASES, Acquisition, Recovery

if TYPE_CHECKING:
    from rdcs.files.tables.table import Table


def read_chips(name: str) -> "Table":
    from rdcs.capture.pairing import without_index
    from rdcs.files.tables import read_table

    table = read_table(name, "chips")
    without_index(table)
    return table


def read_user_chips(settings: Acquisition) -> tuple[np.ndarray | None, list[str]]:
    """The table that `chips_from` names, if it names one, and the warnings from reading it."""
    if settings.chips_from is None:
        return None, []
    table = read_chips(settings.chips_from)
    return table.values, [f"{settings.chips_from}: {warning}" for warning in table.warnings]


def with_atoms(settings: Recovery) -> Recovery:
    """The settings with the contents of the table that `basis` names, if it names one."""
    if settings.basis in BASES or isinstance(settings.basis, Atoms):
        return settings
    from rdcs.files.tables import read_table

    return replace(settings, basis=Atoms.of(settings.basis, read_table(settings.basis, "basis").values))
