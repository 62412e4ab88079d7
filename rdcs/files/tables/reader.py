"""From a sheet and its layout to numbers. Nothing is guessed here, and no row of data is passed over."""

from array import array
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.common.text import counted
from rdcs.files.tables.cells import UNSAVED, Cell, is_empty, is_missing, number, plain_numbers
from rdcs.files.tables.layout import Request, Row, Sheet, Table, TableLayout, check_values
from rdcs.model.numbers import LARGEST, fault_of

_SHOWN_COLUMNS = 5


def _refusal(row: Row, column: int, layout: TableLayout, unit: str, request: Request) -> RdcsError:
    cells = row.cells or []
    cell = cells[column] if column < len(cells) else ""
    where = f"{unit} {row.number}, column {column + 1}"
    if cell == UNSAVED:
        from openpyxl.utils import get_column_letter

        where += f" ({get_column_letter(column + 1)}{row.number})"
        return RdcsError(f"{where} is a formula with no saved value; open the workbook in a spreadsheet, and save it")
    others = layout.columns[layout.columns != column]
    ways = [request.by_columns(others)] if len(others) and not request.columns else []
    if request.notation:
        early = row.number - layout.first < layout.last - row.number
        cut = f"--skip-lines {row.number}" if early else f"--last-line {row.number - 1}"
        ways.append(f"leave out that {unit} and those {'above' if early else 'below'} with {cut}")
    if abs(value := number(cell, layout.decimal) or 0) >= LARGEST:
        return RdcsError(f"{where} {fault_of(value)}")
    if column not in layout.columns and column not in layout.clocks:
        fault = f"has a value, where most {unit}s have none"
    elif is_empty(cell):
        fault = "has no value"
    else:
        fault = f"is {str(cell).strip()!r:.40}, not a number"
        if request.notation and layout.radix == 10 and number(cell, ".", 16) is not None:
            bits = 4 * len(str(cell).strip())
            ways = [f"add --radix 16, with --signed-bits {bits} if it is two's complement"]
            ways[0] += (
                f", and {request.by_columns([column])}" if not request.columns and len(layout.columns) > 1 else ""
            )
    if request.notation and column in layout.columns and (is_empty(cell) or is_missing(cell)):
        ways.append("mark it as lost with --missing nan")
    return RdcsError(f"{where} {fault}; {', or '.join(['correct it', *ways]) if ways else 'correct it, or cut it off'}")


def _value(cell: Cell, layout: TableLayout, request: Request) -> float | None:
    value = number(cell, layout.decimal, layout.radix)
    if value is None and request.nan_allowed and cell != UNSAVED and (is_empty(cell) or is_missing(cell)):
        return np.nan
    return value


def _jumps(times: np.ndarray) -> np.ndarray:
    """The places at which a time column steps back, or further forward than rounding explains."""
    steps = np.diff(times)
    if not (steps > 0).any():
        return np.flatnonzero(steps)
    usual = max(np.quantile(steps, 0.9, method="lower"), steps[steps > 0].min())
    return np.flatnonzero((steps < 0) | (steps > 1.75 * usual))


def _left_out(layout: TableLayout, example: list[Cell]) -> Iterator[str]:
    kept = np.zeros(max(len(example), layout.width), bool)
    kept[layout.columns] = True
    for column in np.flatnonzero(~kept).tolist():
        if layout.name(column) or (column < len(example) and not is_empty(example[column])):
            yield layout.name(column) or str(column + 1)


class _Body(NamedTuple):
    values: np.ndarray  # (rows, columns)
    times: np.ndarray  # of the first column that is a clock, if there is one
    numbers: Sequence[int]  # of the rows that have those times
    example: list[Cell]  # the first row
    skipped: int  # rows
    blank: list[int]  # lines in a table of one column


def _is_skipped(row: Row, layout: TableLayout) -> bool:
    """Whether a row outside the body is worth a mention."""
    return row.number < layout.first or row.cells is None or not all(map(is_empty, row.cells))


def _at_once(sheet: Sheet, layout: TableLayout) -> _Body | None:
    """A body in which no row needs a second look."""
    is_heading_plain = any(plain_numbers(row.cells or [], layout.decimal) for row in layout.heading)
    if layout.radix != 10 or layout.bare or is_heading_plain or not (bulk := sheet.in_bulk(layout)):
        return None
    cells, around = bulk
    if np.abs(cells).max() >= LARGEST or layout.columns.max() >= layout.width:
        return None
    times = cells[:, layout.clocks[0]] if layout.clocks else np.zeros(0)
    skipped = sum(_is_skipped(row, layout) for row in around)
    numbers = range(layout.first, layout.last + 1)
    return _Body(cells.take(layout.columns, axis=1), times, numbers, cells[0].tolist(), skipped, [])


def _row_by_row(sheet: Sheet, layout: TableLayout, request: Request) -> _Body:
    unit = sheet.unit
    mark = layout.decimal
    radix = layout.radix
    count = len(layout.columns)
    clock = [*layout.clocks[:1]]
    in_order = np.array_equal(layout.columns, np.arange(layout.columns[0], layout.columns[0] + count))
    run = slice(layout.columns[0], layout.columns[0] + count)
    values = array("d")
    times = array("d")
    numbers = array("q")
    headings = [row.cells for row in layout.heading]
    filled = 0
    blank = []
    example = None

    for row in sheet.rows(layout.separator):
        cells = row.cells
        if not layout.first <= row.number <= layout.last:
            filled += _is_skipped(row, layout)
            continue
        if cells is None or cells in headings or (not cells and unit == "line" and layout.width > 1):
            filled += 1
            continue
        if not cells and unit == "line" and not request.nan_allowed:
            blank.append(row.number)
            continue
        chosen = cells[run] if in_order else [cells[at] for at in layout.columns if at < len(cells)]
        parsed = plain_numbers(chosen, mark) if radix == 10 and len(chosen) == count else None
        if parsed is None:
            tried = [_value(cells[at] if at < len(cells) else "", layout, request) for at in layout.columns]
            if None in tried:
                raise _refusal(row, layout.columns[tried.index(None)], layout, unit, request)
            parsed = [value for value in tried if value is not None]
        if max(map(abs, parsed)) >= LARGEST:
            raise _refusal(row, layout.columns[np.argmax(np.abs(parsed))], layout, unit, request)
        if layout.bare or len(cells) > layout.width:
            for column in (*layout.bare, *range(layout.width, len(cells))):
                if column < len(cells) and number(cells[column], mark, radix) is not None:
                    raise _refusal(row, column, layout, unit, request)
        for column in clock:
            cell = cells[column] if column < len(cells) else ""
            time = number(cell, mark)
            if time is None:
                time = number(cell, mark, radix)
            if time is None:
                raise _refusal(row, column, layout, unit, request)
            times.append(time)
            numbers.append(row.number)
        example = example or cells
        values.extend(parsed)
        check_values((len(values),))
    return _Body(np.frombuffer(values).reshape(-1, count), np.frombuffer(times), numbers, example or [], filled, blank)


def read(sheet: Sheet, layout: TableLayout, request: Request) -> Table:
    values, times, numbers, example, filled, blank = _at_once(sheet, layout) or _row_by_row(sheet, layout, request)
    check_values(values.shape)
    unit = sheet.unit
    table = Table(values, exact=bool(request.columns))
    table.columns = layout.columns
    table.skipped = [counted(filled + len(blank), unit)] if filled or blank else []
    # Blank lines that part equal blocks are a layout. Any other may be a value that was lost.
    blocks = np.diff([layout.first - 1, *blank, layout.last + 1])
    if blank and (len(blank) < 2 or np.ptp(blocks[blocks > 1])):
        way = "mark it with --missing nan" if request.notation else "fill it in"
        table.warnings.append(f"line {blank[0]} is blank, and was skipped; if it stands for a lost value, {way}")
    if aside := list(islice(_left_out(layout, example), _SHOWN_COLUMNS + 1)):
        more = ", ..." if len(aside) > _SHOWN_COLUMNS else ""
        table.skipped.append(f"the {'columns' if aside[1:] else 'column'} {', '.join(aside[:_SHOWN_COLUMNS])}{more}")
    plain = not table.skipped and layout.radix == 10 and layout.decimal == "." and layout.separator == ","
    if request.notation or not plain:
        table.layout = partial(layout.described, unit)
    if layout.radix == 10 and (odd := _jumps(times)).size:
        clock = layout.clocks[0]
        table.warnings.append(
            f"the column {layout.name(clock) or clock + 1} jumps at {unit} {numbers[odd[0] + 1]}, so rows may be "
            f"missing or out of order there; restore them, or {request.by_columns(layout.columns)}"
        )
    return table
