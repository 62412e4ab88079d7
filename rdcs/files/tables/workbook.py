"""Tables in .xlsx workbooks."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any, BinaryIO, NamedTuple
from xml.parsers import expat

from rdcs.common.errors import RdcsError, require
from rdcs.files.tables.cells import UNSAVED, Cell, number
from rdcs.files.tables.layout import Row, TableLayout, check_bytes, too_large
from rdcs.settings import limits

_SAMPLE_ROWS = 200
_EMPTY_ROWS = 2  # that stand for any longer run of them


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip archive is a workbook. Spreadsheets that openpyxl cannot read are refused."""
    names = archive.namelist()
    kind = None
    if "content.xml" in names and "mimetype" in names:
        kind = "an OpenDocument spreadsheet (.ods)"
    elif "xl/workbook.bin" in names:
        kind = "a binary workbook (.xlsb)"
    elif "xl/workbook.xml" in names:
        with archive.open("xl/workbook.xml") as entry:
            if b"purl.oclc.org/ooxml" in entry.read(4096):
                kind = "a Strict Open XML workbook"
    if kind:
        raise RdcsError(f"this is {kind}; save it as an ordinary .xlsx workbook, or as .csv")
    return "[Content_Types].xml" in names


class _Extent(NamedTuple):
    rows: int  # as far as there are values or formulas
    columns: int
    written: int  # cells, if each row is filled in up to its last one, empty or not
    unsaved: dict[int, list[int]]  # the columns of each row's formulas that have no value, from 1


def _extent(sheet: Any) -> _Extent:
    """Find the cells in use. openpyxl would fill the gaps before styled cells, and tells no formula from a gap."""
    from openpyxl.utils import column_index_from_string

    row = column = rows = columns = written = 0
    unsaved: dict[int, list[int]] = {}
    state = {"formula": False, "value": False, "in_value": False}

    def opened(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, written
        tag = tag.rpartition(":")[2]
        if tag == "row":
            row, column, written = int(attributes.get("r", row + 1)), 0, written + column
        elif tag == "c":
            letters = re.match(r"[A-Z]+", attributes.get("r", ""))
            column = column_index_from_string(letters[0]) if letters else column + 1
            state.update(formula=False, value=False, text=attributes.get("t") == "str")
        state["formula"] |= tag == "f"
        state["in_value"] = tag in ("v", "t")

    def closed(tag: str) -> None:
        nonlocal rows, columns
        state["in_value"] = False
        if tag.rpartition(":")[2] == "c" and (state["formula"] or state["value"]):
            rows = row
            columns = max(columns, column)
            if not (state["value"] or state["text"]):
                unsaved.setdefault(row, []).append(column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = opened
    parser.EndElementHandler = closed
    parser.CharacterDataHandler = lambda _: state.update(value=state["value"] or state["in_value"])
    with sheet._get_source() as source:
        parser.ParseFile(source)
    return _Extent(rows, columns, written + column + rows, unsaved)


def _cell(value: object) -> Cell:
    return float(value) if isinstance(value, int | float) else "" if value is None else str(value)


class Worksheet:
    """A worksheet as a `Sheet`."""

    unit = "row"

    def __init__(self, sheet: Any, skipped: int, last: int | None) -> None:
        self._sheet = sheet
        self._extent = _extent(sheet)
        self._open = range(skipped + 1, (last or self._extent.rows) + 1)
        self._held: list[Row] | None = None

    def _read(self) -> Iterator[Row]:
        rows, columns, written, unsaved = self._extent
        if not rows:
            return
        self._sheet.reset_dimensions()  # the size that a sheet states may be wrong either way
        cut = columns if rows * columns <= written else None
        gap = 0
        for count, values in enumerate(self._sheet.iter_rows(max_row=rows, max_col=cut, values_only=True), start=1):
            gap = 0 if count in unsaved or values.count(None) < len(values) else gap + 1
            if gap > _EMPTY_ROWS:
                continue
            cells = [*map(_cell, values[:columns])]
            for column in unsaved.get(count, ()):
                cells[column - 1] = UNSAVED
            yield Row(count, cells)

    def description(self) -> str | None:
        """A few words that describe the sheet in a list of choices, or None if it holds no numbers."""
        counts = [
            sum(
                cell == UNSAVED or number(cell, ".") is not None or number(cell, ",") is not None
                for cell in cells or []
            )
            for _, cells in islice(self._read(), _SAMPLE_ROWS)
        ]
        return None if not any(counts) else f"({max(counts)} columns)" if sum(counts) > 1 else ""

    def rows(self, separator: str | None) -> Iterator[Row]:
        if self._held is None:
            if min(self._extent.written, self._extent.rows * self._extent.columns) > limits.MAX_WORKBOOK_CELLS:
                raise too_large(f"{limits.MAX_WORKBOOK_CELLS} cells")
            self._held = list(self._read())
        return iter(self._held)

    def in_bulk(self, layout: TableLayout) -> None:
        """A workbook is read cell by cell."""

    def sample(self, separator: str | None) -> list[Row]:
        rows = [row for row in self.rows(None) if row.number in self._open]
        return rows if len(rows) <= 2 * _SAMPLE_ROWS else rows[:_SAMPLE_ROWS] + rows[-_SAMPLE_ROWS:]


@contextmanager
def in_workbook(file: BinaryIO, skipped: int, last: int | None) -> Iterator[dict[str, Worksheet]]:
    require("openpyxl", "reading a workbook")
    import openpyxl

    check_bytes(sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()), limits.MAX_WORKBOOK_BYTES)
    with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
        yield {sheet.title: Worksheet(sheet, skipped, last) for sheet in book.worksheets}
