"""The tables of chips, readings and bases that a call names: which axis is which, and what only counts rows."""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.files.tables import read_table
from rdcs.files.tables.layout import Table, is_counter, numbered
from rdcs.model.chips.user_chips import too_many_rows
from rdcs.model.numbers import time_first
from rdcs.model.signals.bases import Atoms
from rdcs.settings import limits
from rdcs.settings.options import BASES


def read_chips(name: str) -> Table:
    return without_index(read_table(name, "chips"))


def read_basis(basis: str) -> str:
    """The value of `--basis`, with the contents of the table that it names, if it names one."""
    if basis in BASES or isinstance(basis, Atoms):
        return basis
    return Atoms.of(basis, read_table(basis, "basis").values)


class _View(NamedTuple):
    values: np.ndarray
    changes: tuple[str, ...] = ()  # from how the table was written
    aside: int = 0  # of its first columns


def without_index(chips: Table) -> Table:
    """The chips without a first column that counts the rows, where they themselves are only -1, 0 and 1."""
    chips.set_aside_indices(
        lambda values: is_counter(values[:, 0]) and values[-1, 0] > 1 and bool(np.isin(values[:, 1:], (-1, 0, 1)).all())
    )
    return chips


def drop_row_numbers(table: Table, positions: np.ndarray | None = None) -> None:
    """Set aside the leading columns that only number the rows, as pandas writes them, or repeat the `positions`."""

    def is_index(values: np.ndarray) -> bool:
        first = values[:, 0]
        if values.shape[1] >= len(values):
            return False
        if first[0] in (0, 1) and (np.diff(first) == 1).all() and not np.array_equal(first, values[:, 1]):
            return True
        return positions is not None and (np.array_equal(first, positions) or is_counter(first))

    table.set_aside_indices(is_index)


def _readings(y: np.ndarray, exact: bool) -> Iterator[_View]:
    """Each way in which the table could hold (intervals, ...) readings."""
    if y.ndim < 2:
        yield from (_View(y.reshape(-1, 1)), _View(y.reshape(1, -1), ("as one interval",)))
    elif y.ndim == 2:
        for turned, how, first in ((y, (), "column"), (y.T, ("with a row for each branch",), "row")):
            yield _View(turned, how)
            for count in range(1, min(3, turned.shape[1])):
                if exact or not is_counter(turned[:, count - 1]):
                    break
                which = f"first {first}" if count == 1 else f"first two {first}s"
                change = f"without the {which}, taken for an index or a time"
                yield _View(turned[:, count:], (*how, change), 0 if how else count)
    elif y.ndim == 3:
        shapes = set()
        for order in permutations(range(3)):
            if y.transpose(order).shape not in shapes or 1 not in y.shape:
                shapes.add((turned := y.transpose(order)).shape)
                yield _View(turned, () if order == (0, 1, 2) else (f"with its axes turned to {turned.shape}",))


def _fits(y: _View, chips: np.ndarray) -> Iterator[tuple[_View, np.ndarray]]:
    values, changes, _ = y
    rows = chips.shape[:-1]
    if rows in ((values.shape[-1],), values.shape[1:], (1, *values.shape[1:])):
        yield y, chips
    elif not changes and np.prod(rows) == np.prod(values.shape[1:]) and values.ndim != chips.ndim:
        shape = max(rows, values.shape[1:], key=len)  # one of the two has its channels end to end
        yield _View(values.reshape(-1, *shape), (f"as {shape[0]} channels",)), chips.reshape(*shape, -1)


def _by_columns(y: Table, name: str, some: slice) -> str:
    if y.exact:
        return "check the columns that are named"
    columns = np.arange(y.values.shape[-1] if y.values.ndim else 1) if y.columns is None else y.columns
    return f"name the columns, as in {name}:{numbered(columns[some])}"


def paired(y: Table, chips: Table, y_name: str, chips_name: str) -> tuple[np.ndarray, np.ndarray]:
    """The readings and the chips in the shapes that `assemble` takes. Each table's notes record what was chosen."""
    bank = np.atleast_2d(chips.values)
    fits = [
        fit for view in _readings(y.values, y.exact) for fit in _fits(view, bank) if fit[1].shape[-2] <= bank.shape[-1]
    ]
    if not fits and bank.shape[-2] > bank.shape[-1]:  # there are never more branches than chips
        if y.values.ndim > 1 and y.values.shape[-1] == bank.shape[-2]:
            raise RdcsError(f"it has a column for each row of {chips_name}, but {too_many_rows(*bank.shape[-2:])}")
        fits = [fit for view in _readings(y.values, y.exact) for fit in _fits(view, bank.swapaxes(-1, -2))]
        chips.notes.append("read with a column for each branch")
    if not fits or bank.ndim > 3:
        aside = "".join(f" ({remark})" for remark in y.remarks)
        raise RdcsError(
            f"its shape {y.values.shape} does not fit {bank.shape} of {chips_name}{aside}; "
            "give a column of readings for each row of chips: (intervals, M) and (M, N), or both with channels, "
            f"or {_by_columns(y, y_name, slice(-bank.shape[-2], None))}"
            + ("; for one long sequence add --chips-per-reading" if 1 in bank.shape[-2:] else "")
        )
    ways = [" and ".join(view.changes) or "as it stands, with a row for each interval" for view, _ in fits]
    (values, changes, indices), bank = fits[0]
    if len(fits) > 1 and changes:
        raise RdcsError(
            f"its shape {y.values.shape} fits {chips_name} in two ways, {ways[0]} or {ways[1]}; "
            f"save it with a row for each interval, and {_by_columns(y, y_name, slice(-bank.shape[-2], None))}"
        )
    settle = f"if that is right, {_by_columns(y, y_name, slice(None))}"
    if len(fits) > 1 and values.ndim == 2 and values.size > 1 and not y.exact:
        y.warnings.append(f"its shape {values.shape} fits in two ways, and was read {ways[0]}, not {ways[1]}; {settle}")
    elif values.ndim == 2 and len(values) > 3 and is_counter(values[:, 0]) and not y.exact:
        y.warnings.append(f"its first column rises evenly, as an index does, but was read as a branch; {settle}")
    y.notes += [f"read {ways[0]}"] if changes else []
    if indices:
        y.set_aside(indices)
    return values, bank


def in_sequence(y: Table, chips: Table, y_name: str, chips_name: str, mixers: int) -> tuple[np.ndarray, np.ndarray]:
    """Like `paired`, for free-running chips: (readings, columns) and (columns, period). Time is the longer axis."""
    sequence = time_first(chips.values.reshape(-1, chips.values.shape[-1]).T).T
    shape = y.values.shape
    if y.values.ndim == 1 or (y.values.ndim == 2 and not (y.exact and shape[0] > 1)):
        y.values = time_first(y.values)
        if len(y.values) != shape[0] and y.values.shape[1] > 1:
            y.columns = None
            y.notes.append("read with a row for each channel")
    y.set_aside_indices()
    values = y.values
    columns = values.shape[1] * (mixers if values.ndim == 3 else 1)
    advice = _by_columns(y, y_name, slice(-mixers, None))
    if (
        values.ndim > 3
        or columns % mixers
        or len(sequence) not in (mixers, columns)
        or columns > mixers * limits.MAX_CHANNELS
    ):
        raise RdcsError(
            f"its shape {shape} does not fit the sequence {chips.values.shape} of {chips_name}; "
            f"give a column of readings and a sequence for each channel or each of --mixers, or {advice}"
        )
    if values.ndim == 2 and columns > len(sequence) and not y.exact:
        y.warnings.append(
            f"its {columns} columns were read as {columns // mixers} channels; for fewer, or to confirm it, {advice}"
        )
    elif columns > 2 and mixers == 1:
        y.notes.append(f"read as {columns} channels, which --mixers {columns} would make one")
    return values, sequence
