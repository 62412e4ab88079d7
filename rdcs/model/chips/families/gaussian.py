"""A matrix of independent standard normal entries, as in most experiments on compressed sensing.

The file keeps only the key from which the matrix follows.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.settings.entries import Array, Arrays, Key, Periodic

if TYPE_CHECKING:
    from rdcs.model.chips.design import Design


def _matrix(arrays: Arrays, design: Design) -> Array:
    """The entries are rounded to single precision, which hides how machines differ in the last digit of a logarithm."""
    import numpy as np

    from rdcs.model.chips.randomness import Purpose, Stream

    stream = Stream(int(arrays["key"]), Purpose.CHIPS)
    matrix = np.empty((design.branches, design.interval))
    for row in matrix:
        row[:] = stream.normal(design.interval).astype(np.float32)
    return matrix


ENTRY = Periodic(
    name="gaussian",
    help="independent normal entries",
    draw=lambda stream, header, settings: {"key": stream.key()},
    keys=lambda header: {"key": Key((), "int64", 0, 2**52)},
    matrix=_matrix,
)
