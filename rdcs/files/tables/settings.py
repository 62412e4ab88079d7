"""The tables that settings name: a user's chips, and a user's dictionary."""

from rdcs.files.tables import read_table
from rdcs.files.tables.pairing import without_index
from rdcs.files.tables.table import Table
from rdcs.model.signals.bases import Atoms
from rdcs.settings.options import BASES


def read_chips(name: str) -> Table:
    return without_index(read_table(name, "chips"))


def read_basis(basis: str) -> str:
    """The value of `--basis`, with the contents of the table that it names, if it names one."""
    if basis in BASES or isinstance(basis, Atoms):
        return basis
    return Atoms.of(basis, read_table(basis, "basis").values)
