"""Point samples at places that the user lists, as with gaps or irregular sampling: `rdcs assemble --at`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.settings.entries import Array, Arrays, Key, Sampled

if TYPE_CHECKING:
    from rdcs.model.chips.design import Design
    from rdcs.model.measurements import Header


def _keys(header: Header) -> dict[str, Key]:
    return {"positions": Key((header.samples or 0,), "int64", 0, header.intervals * header.interval - 1)}


def _out_of_order(arrays: Arrays) -> str | None:
    positions = arrays["positions"]
    return None if (positions[:, 1:] > positions[:, :-1]).all() else "positions does not rise"


def _positions(arrays: Arrays, design: Design, start: int, stop: int) -> Array:
    positions = arrays["positions"]
    return positions[slice(*positions.searchsorted([start * design.interval, stop * design.interval]))]


ENTRY = Sampled(
    name="positions",
    help="single samples at listed places",
    draw=None,
    keys=_keys,
    fault=_out_of_order,
    positions=_positions,
)
