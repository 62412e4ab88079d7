"""Inferring a table's layout. What the user has stated is taken as it is, and an uncertain guess gives a warning."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, dropwhile, islice, takewhile

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.files.tables.cells import EMPTY, MISSING, NUMBER, TEXT, Cell
from rdcs.files.tables.inference import marks, names
from rdcs.files.tables.inference.body import Body
from rdcs.files.tables.layout import Request, Row, Sheet, TableLayout, pick_columns
from rdcs.files.tables.table import is_counter
from rdcs.files.tables.text import Text

_SAMPLE_CELLS = 20_000
_OPENING_ROWS = 200
_MOST_CLOCKS = 3


def infer(sheet: Sheet, request: Request) -> tuple[TableLayout, list[str]]:
    """The sheet's layout, and warnings about the guesses in it."""
    stated = request.stated
    separator = None
    warnings: list[str] = []
    if isinstance(sheet, Text):
        separator, warnings = marks.separator_of(sheet.ends, request)
        sheet.check_size(separator)

    def rows_from(first: int, last: int | None) -> Iterator[Row]:
        rows = dropwhile(lambda row: row.number < first, sheet.rows(separator))
        return takewhile(lambda row: row.number <= (last or row.number), rows)

    open_rows = partial(rows_from, (stated.skip_lines or 0) + 1, stated.last_line)
    sample = sheet.sample(separator)
    cells = chain.from_iterable((row.cells or [])[:200] for row in reversed(sample))
    mark, unsure = marks.decimal_mark(islice(cells, _SAMPLE_CELLS), separator == ";", request)
    body = Body(sample, mark, request, [line for _, line in sheet.ends] if isinstance(sheet, Text) else [])
    if request.columns:
        above = takewhile(lambda row: not (row.cells and row.cells in body.usual[-1:]), sheet.rows(separator))
        body.choose(_picked(request.columns, islice(above, (stated.skip_lines or 0) + _OPENING_ROWS), body))
    first, heading = body.start(open_rows(), sheet.unit)
    last = stated.last_line or body.end(sample[len(sample) // 2 :]) or body.end(open_rows()) or first
    layout = TableLayout(separator, mark, stated.radix or 10, first, last, body.columns, body.width, heading=heading)
    data = [row.cells for row in sample if row.cells and first <= row.number <= last] or body.usual
    if request.columns:
        layout = replace(layout, columns=body.chosen, width=max(map(len, body.usual[len(body.usual) // 2 :])))
    else:
        opening = [row.cells for row in rows_from(first, min(last, first + len(sample))) if row.cells]
        layout = _with_roles(layout, body, opening)
        warnings += _column_warnings(layout, body, data, request)
    ends = (
        (data[0], f"--skip-lines {first}", stated.skip_lines),
        (data[-1], f"--last-line {last - 1}", stated.last_line),
    )
    for row, flag, known in ends:
        if known is None and body.is_odd(row):
            warnings.append(
                f"the row that begins {row[0]!r:.20} was read as data; if it is none, {request.by_flag(flag)}"
            )
    timed = len(layout.columns) > 1 and (np.diff(body.values(layout.columns[0], data)) >= 0).all()
    some = [row[at] for row in data for at in layout.columns[int(timed) : 50] if at < len(row)]
    above_them = [cell for row in heading for cell in (row.cells or [])[layout.columns[0] :][:1]]
    return layout, [*warnings, *unsure, *body.warnings, *marks.radix_warnings(some, above_them, request)]


def _picked(wanted: str, opening: Iterator[Row], body: Body) -> np.ndarray:
    """The columns that the user named. Names are sought in the opening rows, those as wide as the data first."""
    worded = [row.cells for row in opening if row.cells and TEXT in body.kinds_of(row.cells)]
    worded.sort(key=lambda cells: len(cells) < body.width or NUMBER in body.kinds_of(cells))
    return pick_columns(wanted, worded, max(map(len, body.usual)))


def _with_roles(layout: TableLayout, body: Body, opening: Sequence[list[Cell]]) -> TableLayout:
    """Set the indices and times apart, and say which other columns must stay free of numbers."""
    clocks: list[int] = []
    for place, column in enumerate(layout.columns[:_MOST_CLOCKS] if layout.heading else []):
        name = layout.name(column)
        values = body.values(column, opening)
        rising = is_counter(values) or (len(values) > 5 and (np.diff(values) > 0).all())
        if place == len(clocks) and names.may_be_axis(name) and (rising or (not name and (np.diff(values) > 0).all())):
            clocks.append(column)
    if layout.heading:
        clocks += [at for at in layout.columns[:2000] if names.is_axis(layout.name(at)) and at not in clocks]
    if len(layout.columns) > 2 and len(layout.columns) % 2 == 0:  # one time before every column, as from SPICE
        time = body.values(layout.columns[0], opening)
        repeated = all(np.array_equal(time, body.values(at, opening)) for at in layout.columns[2::2])
        if repeated and len(time) > 2 and (np.diff(time) > 0).all():
            clocks = list(layout.columns[::2])
    if len(clocks) == len(layout.columns):
        clocks = clocks[:-1]
    # A number is a setting where a name stands before it. Any other, outside the columns, is a row gone wrong.
    after_name = np.pad(body.kinds[:, :-1] == TEXT, ((0, 0), (1, 0)))
    beside = ((body.kinds == TEXT) | after_name).any(axis=0)
    width = max(layout.width, int(np.flatnonzero(((body.kinds == NUMBER) & after_name).any(axis=0)).max(initial=0)) + 1)
    beside[layout.columns] = True
    return replace(
        layout,
        columns=layout.columns[~np.isin(layout.columns, clocks)],
        clocks=clocks,
        width=width,
        bare=np.flatnonzero(~beside[:width]).tolist(),
    )


def _column_warnings(layout: TableLayout, body: Body, data: Sequence[list[Cell]], request: Request) -> Iterator[str]:
    """Warnings about the columns that were left out, and about the order of the others."""
    advice = request.by_columns(layout.columns)
    kept = [layout.name(at) for at in layout.columns[:2000]]
    yield from (f"{warning}; {advice}, in the order of the chips" for warning in names.order_warnings(kept))
    late = body.kinds[len(body.kinds) // 2 :]
    empty = (late == EMPTY).all(axis=0)
    named = len(layout.heading[0].cells or []) if layout.heading else 0
    for column in (at for at in range(max(named, layout.width)) if at >= len(empty) or empty[at]):
        name = layout.name(column)
        if name and names.family(name) in map(names.family, kept):
            raise RdcsError(f"column {column + 1}, {name}, is named but empty; restore its values, or {advice}")
        unexplained = name and not (names.is_axis(name) or names.may_be_axis(name) or names.is_remark(name))
        if unexplained or (not name and layout.columns[0] < column < layout.columns[-1]):
            yield f"the column {name or column + 1} is empty, and was left out; restore its values, or {advice}"
    for column in body.labels.tolist():
        cells = [str(row[column]) for row in data if column < len(row)]
        ends = [re.search(r"(?:^|[\s=>]|[^\d]:|\d: )([-+]?\d[\d.]*)\s*[^\W\d]{0,3}\s*$", cell) for cell in cells]
        numbers = [float(re.match(r"[-+]?\d+\.?\d*", match[1])[0]) for match in ends if match]  # type: ignore[index]
        wavering = len(numbers) == len(cells) and (np.diff(numbers) < 0).any()
        if wavering or 4 * np.count_nonzero(late[:, column] <= MISSING) > len(late):
            flags = marks.notation_for([f"{layout.separator or ''}"[:1].join(map(str, row)) for row in data[-8:]])
            also = f", or {request.by_flag(flags)}" if flags and layout.separator else ""
            yield f"column {column + 1} was left out as text, but has numbers, as in {cells[-1]!r:.30}; {advice}{also}"
