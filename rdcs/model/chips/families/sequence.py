"""The user's own free-running sequence of ±1 for each mixer, stored as one period."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.settings.entries import Array, Arrays, FreeRunning, Key

if TYPE_CHECKING:
    from rdcs.model.measurements import Header


def _keys(header: Header) -> dict[str, Key]:
    return {"sequence": Key((header.mixers, None) if header.mixers else (None,), "int8", -1, 1, nonzero=True)}


def _sequence(arrays: Arrays, start: int, stop: int) -> Array:
    import numpy as np

    return np.atleast_2d(arrays["sequence"])[:, np.arange(start, stop) % arrays["sequence"].shape[-1]]


def _shifted(arrays: Arrays, phase: int) -> Arrays:
    import numpy as np

    return {"sequence": np.roll(arrays["sequence"], -phase, axis=-1)}


ENTRY = FreeRunning(
    name="sequence",
    help="a free-running sequence from a table",
    draw=None,
    keys=_keys,
    sequence=_sequence,
    period=lambda arrays: arrays["sequence"].shape[-1],
    shifted=_shifted,
    format_version=1,
)
