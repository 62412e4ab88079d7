"""Independent random signs: a bank of the random demodulators of Tropp and others (2010)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.settings.entries import Array, Arrays, Key, Periodic

if TYPE_CHECKING:
    from rdcs.model.chips.design import Design
    from rdcs.model.chips.randomness import Stream
    from rdcs.model.measurements import Header
    from rdcs.settings.options import Acquisition


def _draw(stream: Stream, header: Header, settings: Acquisition) -> Arrays:
    import numpy as np

    return {"packed": np.packbits(stream.signs(header.branches, header.interval) > 0, axis=1)}


def keys(header: Header) -> dict[str, Key]:
    return {"packed": Key((header.branches, -(-header.interval // 8)), "uint8", 0, 255)}


def unpacked(arrays: Arrays, design: Design) -> Array:
    import numpy as np

    return np.unpackbits(arrays["packed"], axis=1, count=design.interval).astype(np.int8) * 2 - 1


ENTRY = Periodic(name="bernoulli", help="independent signs", draw=_draw, keys=keys, matrix=unpacked, format_version=1)
