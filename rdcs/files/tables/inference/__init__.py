"""Inferring a table's layout. What the user has stated is taken as it is, and an uncertain guess gives a warning."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, dropwhile, islice, takewhile

import numpy as np

from rdcs.files.tables.cells import Cell
from rdcs.files.tables.inference import columns, marks
from rdcs.files.tables.inference.body import Body
from rdcs.files.tables.layout import Request, Row, Sheet, TableLayout
from rdcs.files.tables.text import Text

_SAMPLE_CELLS = 20_000
_OPENING_ROWS = 200
_NEARLY_A_NUMBER = re.compile(
    r"[-+]?(\d[\d.,]*[^\d\s]|[^\d\s][.,]\d|\d*[.,]\d*[^\d\s]|[OolI]\d*[.,])[\d.,]*(e[-+]?\d+)?"
)


def infer(sheet: Sheet, request: Request) -> tuple[TableLayout, list[str]]:
    """The sheet's layout, and warnings about the guesses in it."""
    stated = request.stated
    skipped = stated.skip_lines or 0

    # The separator and the decimal mark, from a sample of rows at each end.
    separator, warnings = marks.separator_of(sheet.ends, request) if isinstance(sheet, Text) else (None, [])
    if isinstance(sheet, Text):
        sheet.check_size(separator or ",")
    sample = sheet.sample(separator)
    cells = chain.from_iterable((row.cells or [])[:200] for row in reversed(sample))
    mark, about_mark = marks.decimal_mark(islice(cells, _SAMPLE_CELLS), separator == ";", request)

    def rows(first: int = skipped + 1, last: int | None = stated.last_line) -> Iterator[Row]:
        later = dropwhile(lambda row: row.number < first, sheet.rows(separator))
        return takewhile(lambda row: row.number <= (last or row.number), later)

    # The rows that hold data.
    body = Body(sample, mark, request, [line for _, line in sheet.ends] if isinstance(sheet, Text) else [])
    if request.columns:
        above = takewhile(lambda row: not (row.cells and row.cells in body.usual[-1:]), sheet.rows(separator))
        body.choose(columns.picked(request.columns, islice(above, skipped + _OPENING_ROWS), body))
    first, heading = body.start(rows(), sheet.unit)
    last = stated.last_line or body.end(sample[len(sample) // 2 :]) or body.end(rows()) or first
    layout = TableLayout(separator, mark, stated.radix or 10, first, last, body.columns, body.width, heading=heading)
    data = [row.cells for row in sample if row.cells and first <= row.number <= last] or body.usual

    # The columns that hold data.
    if request.columns:
        layout = replace(layout, columns=body.chosen, width=max(map(len, body.usual[len(body.usual) // 2 :])))
    else:
        opening = [row.cells for row in rows(first, min(last, first + len(sample))) if row.cells]
        layout = columns.with_roles(layout, body, opening)
        warnings += columns.column_warnings(layout, body, data, request)

    warnings += _about_ends(layout, body, data, request)
    warnings += _about_heading(next(rows(max(first - 1, skipped + 1), first - 1), None), layout, sheet.unit)
    return layout, [*warnings, *about_mark, *body.warnings, *_about_radix(layout, body, data, request)]


def _about_ends(layout: TableLayout, body: Body, data: list[list[Cell]], request: Request) -> Iterator[str]:
    """A warning for a first or a last row of data that is unlike the others."""
    ends = (
        (data[0], f"--skip-lines {layout.first}", request.stated.skip_lines),
        (data[-1], f"--last-line {layout.last - 1}", request.stated.last_line),
    )
    for row, flag, stated in ends:
        if stated is None and body.is_odd(row):
            yield f"the row that begins {row[0]!r:.20} was read as data; if it is none, {request.by_flag(flag)}"


def _about_heading(row: Row | None, layout: TableLayout, unit: str) -> Iterator[str]:
    """A warning if the row just above the data looks like a mistyped sample."""
    cell = str(row.cells[0]).strip() if row and row.cells and len(row.cells) == 1 else ""
    if row and row.number < layout.first and _NEARLY_A_NUMBER.fullmatch(cell):
        yield f"{unit} {row.number}, {cell!r:.20}, was left out as a heading; if it is a sample, correct it"


def _about_radix(layout: TableLayout, body: Body, data: list[list[Cell]], request: Request) -> list[str]:
    has_time = len(layout.columns) > 1 and (np.diff(body.values(layout.columns[0], data)) >= 0).all()
    cells = [row[at] for row in data for at in layout.columns[int(has_time) : 50] if at < len(row)]
    names = [cell for row in layout.heading for cell in (row.cells or [])[layout.columns[0] :][:1]]
    return list(marks.radix_warnings(cells, names, request))
