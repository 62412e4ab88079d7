"""Every sample of a recording, some of which may be lost or clipped: `rdcs assemble --missing` and `--full-scale`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.settings import limits
from rdcs.settings.entries import Array, Arrays, Key, Sampled

if TYPE_CHECKING:
    from rdcs.model.chips.design import Design


def _positions(arrays: Arrays, design: Design, start: int, stop: int) -> Array:
    import numpy as np

    return np.arange(start * design.interval, min(stop * design.interval, int(arrays["length"])))


ENTRY = Sampled(
    name="recording",
    help="every sample",
    draw=None,
    keys=lambda header: {"length": Key((), "int64", 1, limits.MAX_SAMPLES)},
    positions=_positions,
    format_version=4,
)
