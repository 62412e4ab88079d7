"""The subsampled randomized Hadamard transform: a random sign for each chip, then Walsh rows drawn uniformly.

The rows are ±1, orthogonal and flat in frequency, and have a fast transform. They are a structurally random matrix in
the sense of Do, Gan, Nguyen and Tran (2012).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.model.chips.families import scrambled, wht
from rdcs.settings.entries import Array, Arrays, Periodic

if TYPE_CHECKING:
    from rdcs.model.chips.design import Design
    from rdcs.model.chips.randomness import Stream
    from rdcs.model.measurements import Header
    from rdcs.model.sensing.banks import Walsh
    from rdcs.settings.options import Acquisition


def _draw(stream: Stream, header: Header, settings: Acquisition) -> Arrays:
    rows = stream.subset(header.interval, header.branches).astype("int32")
    return {"rows": rows, "signs": stream.signs(header.interval)}


def _matrix(arrays: Arrays, design: Design) -> Array:
    from rdcs.model.chips.walsh import walsh_rows

    return walsh_rows(arrays["rows"], design.interval) * arrays["signs"]


def _transform(arrays: Arrays, design: Design) -> Walsh:
    from rdcs.model.sensing.banks import Walsh

    return Walsh(arrays["rows"], design.interval, chip_signs=arrays["signs"])


ENTRY = Periodic(
    name="spread",
    help="orthogonal rows that are flat in frequency, for sound that lies high",
    draw=_draw,
    keys=scrambled.keys,
    fault=wht.repeated_rows,
    matrix=_matrix,
    transform=_transform,
)
