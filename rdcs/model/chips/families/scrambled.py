"""Multilevel Walsh rows in which each octave is multiplied by random signs of its own.

A tone then spreads over all rows of its octave, so it cannot hide in the rows that were left out.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.model.chips.families import wht
from rdcs.settings.entries import Array, Arrays, Key, Periodic

if TYPE_CHECKING:
    from rdcs.model.chips.design import Design
    from rdcs.model.chips.randomness import Stream
    from rdcs.model.measurements import Header
    from rdcs.model.sensing.banks import Walsh
    from rdcs.settings.options import Acquisition


def _draw(stream: Stream, header: Header, settings: Acquisition) -> Arrays:
    return wht.draw(stream, header, settings) | {"signs": stream.signs(header.interval)}


def keys(header: Header) -> dict[str, Key]:
    return wht.keys(header) | {"signs": Key((header.interval,), "int8", -1, 1, nonzero=True)}


def _matrix(arrays: Arrays, design: Design) -> Array:
    from rdcs.model.chips.walsh import scrambled_rows

    return scrambled_rows(arrays["rows"], arrays["signs"])


def _transform(arrays: Arrays, design: Design) -> Walsh:
    from rdcs.model.sensing.banks import Walsh

    return Walsh(arrays["rows"], design.interval, octave_signs=arrays["signs"])


ENTRY = Periodic(
    name="scrambled",
    help="multilevel Walsh rows with random signs in each octave",
    draw=_draw,
    keys=keys,
    fault=wht.repeated_rows,
    matrix=_matrix,
    transform=_transform,
    format_version=1,
)
