"""The roles of a table's columns: measurements, times or labels."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.files.tables.cells import EMPTY, MISSING, NUMBER, TEXT, Cell
from rdcs.files.tables.inference import marks
from rdcs.files.tables.inference.body import Body, family, is_axis, is_remark, may_be_axis, order_warnings
from rdcs.files.tables.layout import Request, Row, TableLayout, is_counter, pick_columns

_MOST_CLOCKS = 3


def picked(wanted: str, opening: Iterator[Row], body: Body) -> np.ndarray:
    """The columns that the user named. Names are sought in the opening rows, those as wide as the data first."""
    worded = [row.cells for row in opening if row.cells and TEXT in body.kinds_of(row.cells)]
    worded.sort(key=lambda cells: len(cells) < body.width or NUMBER in body.kinds_of(cells))
    return pick_columns(wanted, worded, max(map(len, body.usual)))


def with_roles(layout: TableLayout, body: Body, opening: Sequence[list[Cell]]) -> TableLayout:
    """Set the indices and times apart, and say which other columns must stay free of numbers."""
    clocks: list[int] = []
    for place, column in enumerate(layout.columns[:_MOST_CLOCKS] if layout.heading else []):
        name = layout.name(column)
        values = body.values(column, opening)
        rising = is_counter(values) or (len(values) > 5 and (np.diff(values) > 0).all())
        if place == len(clocks) and may_be_axis(name) and (rising or (not name and (np.diff(values) > 0).all())):
            clocks.append(column)
    if layout.heading:
        clocks += [at for at in layout.columns[:2000] if is_axis(layout.name(at)) and at not in clocks]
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


def column_warnings(layout: TableLayout, body: Body, data: Sequence[list[Cell]], request: Request) -> Iterator[str]:
    """Warnings about the columns that were left out, and about the order of the others."""
    advice = request.by_columns(layout.columns)
    kept = [layout.name(at) for at in layout.columns[:2000]]
    yield from (f"{warning}; {advice}, in the order of the chips" for warning in order_warnings(kept))
    late = body.kinds[len(body.kinds) // 2 :]
    empty = (late == EMPTY).all(axis=0)
    named = len(layout.heading[0].cells or []) if layout.heading else 0
    for column in (at for at in range(max(named, layout.width)) if at >= len(empty) or empty[at]):
        name = layout.name(column)
        if name and family(name) in map(family, kept):
            raise RdcsError(f"column {column + 1}, {name}, is named but empty; restore its values, or {advice}")
        unexplained = name and not (is_axis(name) or may_be_axis(name) or is_remark(name))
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
