"""Multilevel Walsh-Hadamard rows: the chips of Vlašić and Seršić (2022), section VII.

The N Walsh functions are parted by sequency into octaves, and each octave gives an equal share of the M rows. This is
the multilevel subsampling of Adcock, Hansen, Poon and Roman (2017).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.settings.entries import Array, Arrays, Key, Periodic

if TYPE_CHECKING:
    from rdcs.model.chips.design import Design
    from rdcs.model.chips.randomness import Stream
    from rdcs.model.measurements import Header
    from rdcs.model.sensing.banks import Walsh
    from rdcs.settings.options import Acquisition


def draw(stream: Stream, header: Header, settings: Acquisition) -> Arrays:
    from rdcs.model.chips.walsh import multilevel_rows

    return {"rows": multilevel_rows(stream, header.interval, header.branches)}


def keys(header: Header) -> dict[str, Key]:
    return {"rows": Key((header.branches,), "int32", 0, header.interval - 1)}


def repeated_rows(arrays: Arrays) -> str | None:
    return "rows names one row twice" if any(len({*rows}) < len(rows) for rows in arrays["rows"].tolist()) else None


def _matrix(arrays: Arrays, design: Design) -> Array:
    from rdcs.model.chips.walsh import walsh_rows

    return walsh_rows(arrays["rows"], design.interval)


def _transform(arrays: Arrays, design: Design) -> Walsh:
    from rdcs.model.sensing.banks import Walsh

    return Walsh(arrays["rows"], design.interval)


ENTRY = Periodic(
    name="wht",
    help="the paper's multilevel Walsh rows",
    draw=draw,
    keys=keys,
    fault=repeated_rows,
    matrix=_matrix,
    transform=_transform,
    format_version=1,
)
