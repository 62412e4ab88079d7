"""From rows of cells to numbers: what stands above, beside and below the data is set aside, and no data row is."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from math import isfinite
from typing import NamedTuple

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.common.quoting import counted
from rdcs.files.tables.cells import Cell, decimal_mark, is_empty, is_missing, number
from rdcs.files.tables.table import Table, check_values, is_counter

_SAMPLE_CELLS = 20_000
_MOST_PREAMBLE = 10_000  # rows
_AXIS = re.compile(r"(time|zeit|temps|tiempo|timestamp|date|index|unnamed: 0)(?![a-z])", re.IGNORECASE)
_PERHAPS_AXIS = re.compile(r"([tnkix#]|no|nr|id|idx|row|sample|interval|second|sequence|branch)s?\b(?!\W*\d)|$", re.I)


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    cells: list[Cell] | None  # None for a comment


def spread(rows: Sequence[Row]) -> list[list[Cell]]:
    """The cells of some of these rows, from first to last: enough to tell the table's form."""
    filled = [row.cells for row in rows if row.cells]
    stride = 1 + sum(map(len, filled)) // _SAMPLE_CELLS
    return filled[::-1][:: max(1, min(stride, len(filled) // 8))]


def _trimmed(cells: list[Cell]) -> list[Cell]:
    end = len(cells)
    while end and is_empty(cells[end - 1]):
        end -= 1
    return cells[:end]


class _Reader:
    """`columns` are those that hold numbers in most rows."""

    def __init__(self, sample: list[list[Cell]], unit: str, european: bool) -> None:
        self._unit, self._skipped = unit, 0
        self._mark, guess = decimal_mark(chain.from_iterable(sample), european)
        self.warnings = [guess] if guess else []
        forms = Counter(map(self._numeric, sample))
        self.columns = max(forms, key=lambda form: (forms[form] * len(form), len(form)), default=())
        if not self.columns:
            raise RdcsError("it has no row of numbers; put commas, semicolons, tabs or spaces between them")
        usual = [cells for cells in sample if self._numeric(cells) == self.columns]
        self._labels = [at for at, cell in enumerate(usual[0]) if at not in self.columns and not is_empty(cell)]
        self._width = max(*self.columns, *self._labels, 0) + 1
        self._whole = all(
            float(number(cells[at], self._mark) or 0).is_integer() for cells in usual for at in self.columns
        )
        used = {*self.columns, *self._labels}
        self._empty = [at for at in range(min(self.columns), min(map(len, usual))) if at not in used]
        self._heading: list[Cell] = []
        self.values, self.numbers = array("d"), array("q")

    def _numeric(self, cells: list[Cell]) -> tuple[int, ...]:
        return tuple(at for at, cell in enumerate(cells) if number(cell, self._mark) is not None or is_missing(cell))

    def _refusal(self, row: Row, column: int) -> RdcsError:
        cells = row.cells or []
        where = f"{self._unit} {row.number}, column {column + 1}"
        if column not in self.columns:
            fault = f"has a value, where most {self._unit}s have none"
        elif column >= len(cells) or is_empty(cells[column]):
            fault = "has no value"
        else:
            fault = f"is {str(cells[column]).strip()!r:.40}, not a number"
        return RdcsError(f"{where} {fault}; correct it, or cut the table there")

    def _parse(self, row: Row) -> list[float]:
        cells = row.cells or []
        values = [number(cells[at], self._mark) if at < len(cells) else None for at in self.columns]
        if None in values:
            raise self._refusal(row, self.columns[values.index(None)])
        for column in sorted(set(self._numeric(cells)) - {*self.columns}):
            if number(cells[column], self._mark) is not None:
                raise self._refusal(row, column)
        return [value for value in values if value is not None]

    def _quickly(self, cells: list[Cell]) -> list[float] | None:
        """The values of a row of plain numbers, and None for any other."""
        if len(cells) > self._width and not any(cells[self._width :]):
            cells = cells[: self._width]
        if not len(cells) == self._width == len(self.columns):
            return None
        try:
            if isinstance(cells[0], str):
                text = "\0".join(cells)  # type: ignore[arg-type]
                if "_" in text or not text.isascii() or (self._mark == "," and "." in text):
                    return None
                values = list(map(float, text.replace(self._mark, ".").split("\0")))
            else:
                values = [cell + 0.0 for cell in cells]  # type: ignore[operator]
        except (ValueError, TypeError):
            return None
        return values if isfinite(sum(values)) else None

    def _is_numbered_heading(self, cells: list[Cell]) -> bool:
        """0,1,2,3 or 1,2,3,4, perhaps after the name of an index."""
        numbered = [at for at in self.columns if at < len(cells) and number(cells[at], self._mark) is not None]
        written = [
            f"{cells[at]:g}" if isinstance(cells[at], float) else str(cells[at]).strip(" \"'") for at in numbered
        ]
        named = len(self.columns) - len(numbered)
        if not written or written not in ([str(first + n) for n in range(len(written))] for first in (0, 1)):
            return False
        if tuple(numbered) != self.columns[named:] or named > 2:
            return False
        if named:
            return all(_AXIS.match(name) or _PERHAPS_AXIS.match(name) for name in self._names(cells)[:named])
        heading = len(written) > (2 if self._whole else 1)
        if heading == self._whole and (heading or written == ["0"]):
            taken = "a heading; if it is data, put" if heading else "data; if it is a heading, delete it or put"
            self.warnings.append(
                f"the first row, {','.join(written):.20}, was taken as {taken} names above the columns"
            )
        return heading

    def _names(self, cells: list[Cell]) -> list[str]:
        return [str(cells[at]).strip(" \"'") if at < len(cells) else "" for at in self.columns]

    def _is_faulty_data(self, cells: list[Cell]) -> bool:
        """Of a row just above or below the data: whether it is more like data with a fault than like a title."""
        cells, numeric = _trimmed(cells), self._numeric(cells)
        filled = [cell for cell in cells if not is_empty(cell)]
        if len(numeric) == len(filled) - len(self._labels) > 0 or len(numeric) == len(filled) > 0:
            return len(self.columns) == 1 or not all(re.fullmatch(r"[-*#?]{2,}", str(cell).strip()) for cell in filled)
        if len(self.columns) == 1 and re.fullmatch(r"[-+.]?\d\S*", "".join(self._names(cells))):
            return True
        if len(cells) == self._width and any(number(cells[at], self._mark) is not None for at in numeric):
            return True
        return 2 * len(numeric) > len(self.columns)

    def _preamble(self, rows: Iterator[Row]) -> Row:
        """Read up to the first row of data, and return it."""
        above: list[Row] = []
        for row in rows:
            if row.cells and (not above or not self._is_heading(above[-1])) and self._is_numbered_heading(row.cells):
                self._heading = row.cells
            elif row.cells and self._numeric(row.cells) == self.columns and not self._is_units(row.cells):
                break
            above.append(row)
            if len(above) > _MOST_PREAMBLE:
                raise RdcsError(f"its first {_MOST_PREAMBLE} {self._unit}s hold no whole row of numbers; cut them off")
        else:
            raise RdcsError("it has a heading but no row of numbers; check the program that made it")
        self._skipped = len(above)
        written = [own for own in above if own.cells]
        while written and not self._is_heading(written[-1]):
            if self._is_faulty_data((last := written.pop()).cells or []) and not self._is_setting(last, row):
                self._parse(last)
        if written and set(self._names(written[-1].cells or [])) == {"-"}:
            if len(written) == 1:  # with no names above them, they are no units
                self._parse(written[0])
            self.warnings.append(f"{self._unit} {written[-1].number}, all dashes, was taken for units and not for data")
        if written and (blank := [own for own in above[above.index(written[-1]) :] if self._is_bare(own)]):
            self._parse(blank[0])
        while written and self._is_heading(written[-1]) and not _AXIS.match(self._names(self._heading)[0]):
            self._heading = written.pop().cells or []  # the names stand above the units
        return row

    def _is_units(self, cells: list[Cell]) -> bool:
        """Units, some of which may be a dash, or a rule of dashes under a heading."""
        names = self._names(cells)
        if any(number(name, self._mark) is not None for name in names):
            return False
        return len(names) > 1 and all(name and (not is_missing(name) or not name.strip("-")) for name in names)

    def _is_setting(self, row: Row, first: Row) -> bool:
        """A name and its value, with an empty line between them and the data."""
        name = (row.cells or [""])[0]
        return first.number > row.number + 1 and not is_missing(name) and bool(re.match(r"[^\W\d]", str(name)))

    def _is_heading(self, row: Row) -> bool:
        if not row.cells or row.cells is self._heading:
            return bool(row.cells)
        names = self._names(row.cells)
        named = sum(bool(name) for name in names) >= max(len(names) - 1, min(len(names), 2))
        if self._is_units(row.cells):
            return True
        return named and not self._is_faulty_data(row.cells) and all(number(name, self._mark) is None for name in names)

    def _is_bare(self, row: Row) -> bool:
        """Separators with nothing between them: how a row whose values are all missing is written."""
        return self._unit == "line" and len(row.cells or []) >= self._width and not _trimmed(row.cells or [])

    def read(self, rows: Iterator[Row]) -> None:
        held: list[Row] = []  # rows that are no fault if no data follows
        for row in chain([self._preamble(rows)], rows):
            values = self._quickly(row.cells) if row.cells else None
            if values is None:
                if row.cells is None or (row.cells == self._heading and row.cells):
                    self._skipped += 1
                    continue
                if not self._is_faulty_data(row.cells) and len(_trimmed(row.cells)) != self._width:
                    held.append(row)
                    continue
            for gap in held:
                if gap.cells or self._unit != "line" or self._width == 1:
                    self._parse(gap)
            self._skipped += len(held)
            held.clear()
            self.values.extend(self._parse(row) if values is None else values)
            self.numbers.append(row.number)
            check_values((len(self.values),))
        self._skipped += sum(bool(_trimmed(row.cells or [])) for row in held)

    def _check_order(self, name: str, column: np.ndarray) -> None:
        steps = np.diff(column)
        if len(steps) and (odd := np.flatnonzero((steps < 0) | (steps > 1.75 * np.median(steps)))).size:
            self.warnings.append(
                f"{name} jumps at {self._unit} {self.numbers[odd[0] + 1]}, so rows may be missing or out of order "
                "there; they were read as they stand"
            )

    def _check_names(self, names: list[str]) -> None:
        parts = [found.groups() for name in names if (found := re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name))]
        places = [int(digits) for _, digits, _ in parts]
        if len({(before, after) for before, _, after in parts}) == 1 and places != sorted(places):
            self.warnings.append(
                f"the columns are out of order ({', '.join(names):.60}), and were read as they stand; "
                "sort them if the chips are in order"
            )

    def table(self) -> Table:
        """Without the columns that the heading names as an index or a time."""
        values = np.frombuffer(self.values).reshape(-1, len(self.columns))
        names, dropped = self._names(self._heading), [*self._labels]
        kept = np.ones(len(names), bool)
        for place, name in enumerate(names if self._heading and len(names) > 1 else []):
            likely = place < 2 and not kept[:place].any() and _PERHAPS_AXIS.match(name)
            rising = likely and (is_counter(values[:, place]) or (not name and (np.diff(values[:, place]) > 0).all()))
            if rising or (_AXIS.match(name) and kept.sum() > 1):
                kept[place] = False
                dropped.append(self.columns[place])
                self._check_order(f"the column {name}" if name else "the index", values[:, place])
        self._check_names([name for name, used in zip(names, kept, strict=True) if used])
        # Under a heading that ends sooner, an empty column is only a trailing separator.
        dropped += [at for at in self._empty if not self._heading or at < len(_trimmed(self._heading))]
        skipped = [counted(self._skipped, self._unit)] if self._skipped else []
        for column in sorted(dropped)[:5]:
            name = str(self._heading[column]).strip(" \"'") if column < len(self._heading) else ""
            skipped.append(f"the {'empty ' * (column in self._empty)}column {name[:40] or column + 1}")
        return Table(values if kept.all() else values[:, kept], skipped, warnings=self.warnings)


def read_rows(rows: Iterable[Row], sample: list[list[Cell]], unit: str, european: bool = False) -> Table:
    """The table in these rows, whose form `sample` shows. `unit` is what the user calls a row: line or row."""
    reader = _Reader(sample, unit, european)
    reader.read(iter(rows))
    return reader.table()
