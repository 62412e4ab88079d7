"""What the readers of tables share: rows of cells, the user's request, a layout, and the table that results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple, Protocol

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.files.tables.cells import Cell
from rdcs.settings import limits
from rdcs.settings.capture import Notation

_SHOWN_VALUES = 4


@dataclass
class Table:
    values: np.ndarray
    skipped: list[str] = field(default_factory=list)  # such as "5 lines", "the column TIME"
    notes: list[str] = field(default_factory=list)  # choices that are certain
    warnings: list[str] = field(default_factory=list)  # guesses
    exact: bool = False  # whether the user named its columns, so that none may be set aside
    columns: np.ndarray | None = None  # where those of `values` stand in a text or a sheet, from 0
    layout: Callable[[np.ndarray], str] | None = None  # in words, for those columns, if it is to be shown

    def set_aside(self, count: int) -> None:
        """Drop `count` columns from the left."""
        self.values = self.values[:, count:]
        if self.columns is not None:
            self.columns = self.columns[count:]

    def set_aside_indices(
        self, is_index: Callable[[np.ndarray], bool] = lambda values: is_counter(values[:, 0])
    ) -> None:
        """Drop the leading columns that only count the rows or give their times, unless the user named the columns."""
        while self.values.ndim == 2 and self.values.shape[1] > 1 and not self.exact and is_index(self.values):
            self.set_aside(1)
            self.skipped.append("the first column, which counts the rows or gives their times")

    @property
    def remarks(self) -> list[str]:
        parts = list(self.notes)
        if self.layout and self.columns is not None:
            opening = ", ".join(f"{value:.10g}" for value in self.values.flat[:_SHOWN_VALUES])
            more = ", ..." if self.values.size > _SHOWN_VALUES else ""
            parts.insert(0, f"read {self.layout(self.columns)}: {opening}{more}")
        if self.skipped:
            parts.append(f"skipped {' and '.join(self.skipped)}")
        return ["; ".join(parts)] if parts else []


def too_large(limit: str) -> RdcsError:
    return RdcsError(f"it is over the limit of {limit} for a table; split the recording")


def check_values(shape: tuple[int, ...]) -> None:
    if prod(shape) > limits.MAX_TABLE_VALUES:
        raise too_large(f"{limits.MAX_TABLE_VALUES} values")


def check_bytes(size: int, most: int | None = None) -> None:
    """Refuse a table whose unpacked `size` in bytes is over the limit."""
    most = most or limits.MAX_TABLE_BYTES
    if size > most:
        raise too_large(f"{most / 1e6:.0f} MB (unpacked)")


def is_counter(values: np.ndarray) -> bool:
    """Whether the values rise in even steps, as an index or a time does and sound does not."""
    steps = np.diff(values.astype(float))
    if len(steps) < 2:
        return list(values) in ([0, 1], [1, 2])
    may_be_rounded = len(steps) >= 8 and steps.min() >= 0 and np.count_nonzero(steps) > 2
    if may_be_rounded:  # more coarsely than its step, so that values repeat
        line = np.linspace(values[0], values[-1], len(values))
        rounding = steps[steps > 0].min()
        if np.abs(values - line).max() <= 1.01 * rounding:
            return True
    wavering = 0.02 if len(steps) < 5 else 0.6  # a long column may have been stamped by an unsteady clock
    return bool(steps.min() > 0 and np.ptp(steps) <= wavering * steps.mean())


_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "blanks"}


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    cells: list[Cell] | None  # None for a comment


class Sheet(Protocol):
    """Rows of cells. `unit` is what the user calls one: line or row."""

    unit: str

    def rows(self, separator: str | None) -> Iterator[Row]: ...

    def sample(self, separator: str | None) -> list[Row]:
        """Some rows from each end, in order."""
        ...

    def in_bulk(self, layout: "TableLayout") -> tuple[np.ndarray, list[Row]] | None:
        """The body as one array and the rows around it, if the body holds nothing but plain numbers."""
        ...


@dataclass(frozen=True)
class Request:
    """What the user has said about one table, and what its partner shows."""

    name: str  # FILE or FILE:SHEET, to which columns can be added
    columns: str | None = None
    notation: Notation | None = None  # None for chips, which the flags do not describe
    width: int | None = None  # the number of columns that would fit
    nan_allowed: bool = False  # whether a cell that is empty, or says that it has no value, is read as NaN

    @property
    def stated(self) -> Notation:
        return self.notation or Notation()

    def by_flag(self, flags: str) -> str:
        """Advice to add these flags, or to convert the table if there are none or it takes none."""
        return f"add {flags}" if flags and self.notation else "save it as numbers separated by commas, or as .npy"

    def by_columns(self, columns: Sequence[int] | np.ndarray) -> str:
        return f"name the columns, as in {self.name}:{numbered(columns)}"


@dataclass(frozen=True, eq=False)
class TableLayout:
    """A table's layout. Columns count from 0 here, and from 1 in messages and flags."""

    separator: str | None  # any of these characters, a blank standing for any run of blanks; None in a workbook
    decimal: str
    radix: int
    first: int  # the line or row
    last: int
    columns: np.ndarray  # those that are read, in that order
    width: int  # no number may stand beyond it
    bare: Sequence[int] = ()  # nor in these columns
    clocks: Sequence[int] = ()  # indices and times, which are read only to check the order of the rows
    heading: Sequence[Row] = ()  # names first; where logs were joined these rows come again

    def name(self, column: int) -> str:
        names = (self.heading[0].cells or []) if self.heading else []
        return str(names[column]).strip(" \"'")[:40] if column < len(names) else ""

    def described(self, unit: str, columns: np.ndarray) -> str:
        """The layout in words, for a note. `columns` are the ones that were kept in the end."""
        noun = "columns" if len(columns) > 1 else "column"
        parts = [f"{unit}s {self.first}-{self.last}", f"{noun} {numbered(columns)}"]
        if self.separator and self.width > 1:
            parts.append(
                "separated by "
                + " or ".join(_SEPARATORS.get(character, repr(character)) for character in self.separator)
            )
        if self.radix != 10:
            parts.append(f"radix {self.radix}")
        elif self.separator:
            parts.append("decimal " + ("point" if self.decimal == "." else "comma"))
        return ", ".join(parts)


def numbered(columns: Sequence[int] | np.ndarray) -> str:
    """Column numbers as a user writes them: 2,4-6."""
    runs = np.split(np.add(columns, 1), np.flatnonzero(np.diff(columns) != 1) + 1)
    written = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:16] if len(run))
    return written + (",..." if len(runs) > 16 else "")


def pick_columns(wanted: str, headings: Sequence[Sequence[Cell]], width: int) -> np.ndarray:
    """The columns that a user's list names: headings, numbers from 1, and ranges of either."""
    names = [[str(cell).strip(" \"'") for cell in row] for row in headings]

    def place(word: str) -> int | None:
        if word.strip().isdecimal():
            return int(word) - 1 if 0 < int(word) <= width else None
        for spelling in (str, str.casefold):
            for row in names:
                matches = [at for at, name in enumerate(row) if name and spelling(name) == spelling(word.strip())]
                if len(matches) > 1:
                    raise RdcsError(f"the columns {numbered(matches)} are all headed {word}; give the number of one")
                if matches:
                    return matches[0]
        return None

    def places(item: str) -> Sequence[int]:
        if (single := place(item)) is not None:
            return [single]
        for cut in (at for at, character in enumerate(item) if character == "-"):
            low, high = place(item[:cut]), place(item[cut + 1 :] or str(width))
            if low is not None and high is not None:
                return range(low, high + 1) if low <= high else range(low, high - 1, -1)
        known = ", ".join(filter(None, names[0][:12])) if names else ""
        raise RdcsError(f"it has no column {item}; give numbers from 1 to {width}" + (f", or {known}" if known else ""))

    items = [wanted] if place(wanted) is not None else wanted.split(",")
    columns = np.concatenate([places(item) for item in items]).astype(int)
    if len(np.unique(columns)) < len(columns):
        raise RdcsError(f"{wanted} names a column twice; name each once")
    return columns
