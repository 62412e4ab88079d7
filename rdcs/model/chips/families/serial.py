"""The random demodulator of Tropp and others (2010): one mixer, whose integrator is read M times an interval."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.settings.entries import Array, Arrays, Key, Periodic

if TYPE_CHECKING:
    from rdcs.model.chips.design import Design


def _matrix(arrays: Arrays, design: Design) -> Array:
    import numpy as np

    chip = np.arange(design.interval)
    matrix = np.zeros((design.branches, design.interval), np.int8)
    matrix[chip * design.branches // design.interval, chip] = arrays["signs"]
    return matrix


ENTRY = Periodic(
    name="serial",
    help="one mixer with periodic chips",
    draw=lambda stream, header, settings: {"signs": stream.signs(header.interval)},
    keys=lambda header: {"signs": Key((header.interval,), "int8", -1, 1, nonzero=True)},
    matrix=_matrix,
    serial=True,
    format_version=1,
)
