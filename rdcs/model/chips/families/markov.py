"""Rows of ±1 that change sign at random and seldom, as a symmetric Markov chain does.

Their spectrum falls as that of most sound does.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.model.chips.families import bernoulli
from rdcs.settings import limits
from rdcs.settings.entries import Arrays, Periodic
from rdcs.settings.schema import Setting
from rdcs.settings.values import hertz

if TYPE_CHECKING:
    from rdcs.model.chips.randomness import Stream
    from rdcs.model.measurements import Header
    from rdcs.settings.options import Acquisition


DEFAULT_FLIP_RATE = 1200


def _resolve(settings: Acquisition, rate: float) -> dict[str, float]:
    """At half the chipping rate the signs are independent, so the flip rate stops there."""
    return {"flip_rate": max(1, min(settings.value("flip_rate") or DEFAULT_FLIP_RATE, rate / 2))}


def _draw(stream: Stream, header: Header, settings: Acquisition) -> Arrays:
    import numpy as np

    chances = np.full(header.interval, header.value("flip_rate") / header.rate)
    chances[0] = 0.5  # the first chip has either sign
    flips = np.stack([stream.uniform(header.interval) < chances for _ in range(header.branches)])
    return {"packed": np.packbits(np.logical_xor.accumulate(flips, axis=1), axis=1)}


ENTRY = Periodic(
    name="markov",
    help="signs that seldom flip, for clean measurements of music",
    settings={
        "flip_rate": Setting(
            hertz(limits.MAX_RATE), "HZ", "Sign changes a second in markov chips. Default: 1200.", stored=True
        )
    },
    resolve=_resolve,
    draw=_draw,
    keys=bernoulli.keys,
    matrix=bernoulli.unpacked,
    format_version=1,
)
