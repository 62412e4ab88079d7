"""Random sampling: M of each interval's N point samples, at new places in every interval.

The file keeps only the key from which the places follow.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.settings.entries import Array, Arrays, Key, Sampled

if TYPE_CHECKING:
    from rdcs.model.chips.design import Design


def _positions(arrays: Arrays, design: Design, start: int, stop: int) -> Array:
    import numpy as np

    from rdcs.model.chips.randomness import Purpose, Stream

    stream = Stream(int(arrays["key"]), Purpose.CHIPS)
    stream.skip_words(start * design.interval)
    places = stream.subsets(stop - start, design.interval, design.branches)
    return (places + design.interval * np.arange(start, stop)[:, None]).ravel()


ENTRY = Sampled(
    name="random",
    help="single samples at random places",
    draw=lambda stream, header, settings: {"key": stream.key()},
    keys=lambda header: {"key": Key((), "int64", 0, 2**52)},
    positions=_positions,
)
