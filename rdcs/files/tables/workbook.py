"""Tables in .xlsx workbooks."""

import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from itertools import chain, islice
from typing import Any, BinaryIO

from rdcs.common import extras
from rdcs.files.tables.cells import Cell, number
from rdcs.files.tables.rows import Row, read_rows, spread
from rdcs.files.tables.table import Table, check_bytes, check_values
from rdcs.settings import limits

_SAMPLE_ROWS = 200


def _cell(value: object) -> Cell:
    return float(value) if isinstance(value, int | float) else "" if value is None else str(value)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # the size that a sheet states may be wrong either way
    cells = 0
    for count, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells += 16 * (len(values) + 1)  # the gaps before far-off cells are filled in, and that takes time too
        check_values((cells,))
        yield Row(count, [*map(_cell, values)])


def read_workbook(file: BinaryIO, choose: Callable[[Mapping[str, str]], str]) -> Table:
    extras.require("openpyxl", "reading a workbook")
    import openpyxl

    check_bytes(sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()), limits.MAX_WORKBOOK_BYTES)
    with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
        found = {}
        for sheet in book.worksheets:
            rows = (row.cells or [] for row in islice(_rows(sheet), _SAMPLE_ROWS))
            counts = [
                sum(number(cell, ".") is not None or number(cell, ",") is not None for cell in row) for row in rows
            ]
            if any(counts):
                found[sheet.title] = f"({max(counts)} columns)" if sum(counts) > 1 else ""
        name = choose(found)
        rest = _rows(book[name])
        first = list(islice(rest, _SAMPLE_ROWS))
        table = read_rows(chain(first, rest), spread(first), "row")
        table.notes += [f"read the sheet {name}"] * (len(book.worksheets) > 1)
        return table
