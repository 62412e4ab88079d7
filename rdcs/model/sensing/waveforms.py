"""The chips that each measurement meets, and the terms by which a real branch departs from them.

A reset, a skew or a slow switch acts within a fraction of a chip from an edge. To first and second order, a reading is
therefore linear in three things: the integral over each chip, and the signal's value and slope at each edge. Each term
weighs one of these by a pattern that depends on the chips around the edge.
"""

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header

REACH = 4  # chips on each side of an edge, from whose integrals its value and slope are taken


class Waveforms:
    """One channel's chips by measurement. Arrays are (intervals or 1, M, P + 1), for runs of up to P chips.

    Place n stands for chip n of a reading, and for the edge before it.
    """

    def __init__(self, header: Header, design: Design, channel: int, start: int, stop: int) -> None:
        self.starts, stops = header.dumps
        self.lengths = stops - self.starts
        self._interval = interval = header.interval
        around = np.arange(-1, self.lengths.max() + 1)
        if design.free_running:
            run = design.sequence(channel, start * interval - 1, stop * interval + len(around))
            places = interval * np.arange(stop - start)[:, None, None] + self.starts[:, None] + around + 1
            chips = run[np.arange(header.branches)[:, None] % len(run), places]
        elif header.serial:
            chips = design.bank(channel).sum(axis=0)[None, (self.starts[:, None] + around) % interval]
        else:
            chips = design.bank(channel)[None][..., around % interval]
        self.before = chips[..., :-1]
        self.after = chips[..., 1:]
        self._places = np.arange(len(around) - 1)

    @cached_property
    def inside(self) -> np.ndarray:
        return self._places < self.lengths[:, None]

    @cached_property
    def waits(self) -> np.ndarray:
        """The time from the middle of each chip to its dump, in intervals."""
        return np.maximum(self.lengths[:, None] - self._places - 0.5, 0) / self._interval

    @cached_property
    def steps(self) -> np.ndarray:
        """The jump of the waveform at each edge between two chips of a measurement."""
        return (self.after - self.before) * (self.inside & (self._places > 0))

    @cached_property
    def opening(self) -> np.ndarray:
        return np.broadcast_to(self._places == 0, self.inside.shape)

    @cached_property
    def closing(self) -> np.ndarray:
        return self._places == self.lengths[:, None]


class Term(NamedTuple):
    """A term of a reading: the sum of a pattern times the signal's `integral`, `value` or `slope`, or `one`."""

    signal: str
    pattern: Callable[[Waveforms], np.ndarray]


def nominal(w: Waveforms) -> np.ndarray:
    return w.after * w.inside


# The order is that of a calibration file's `response`. No term moves the dump itself, which says what time is.
TERMS = {
    "feed_through": Term("integral", lambda w: w.inside),
    "early_edges": Term("value", lambda w: w.steps),
    "early_edges_slope": Term("slope", lambda w: w.steps),
    "uneven_edges": Term("value", lambda w: np.abs(w.steps)),
    "opening": Term("value", lambda w: w.opening * w.after),
    "opening_slope": Term("slope", lambda w: w.opening * w.after),
    "opening_unmixed": Term("value", lambda w: w.opening),
    "opening_step": Term("value", lambda w: w.opening * (w.after - w.before)),
    "opening_step_slope": Term("slope", lambda w: w.opening * (w.after - w.before)),
    "closing_unmixed": Term("value", lambda w: w.closing),
    "closing_step": Term("value", lambda w: w.closing * (w.after - w.before)),
    "closing_step_slope": Term("slope", lambda w: w.closing * (w.after - w.before)),
    "input_offset": Term("one", nominal),
    "injected_charge": Term("one", lambda w: np.abs(w.steps)),
    "opening_charge": Term("one", lambda w: w.opening * w.after),
    "opening_last_chip_charge": Term("one", lambda w: w.opening * w.before),
}


@cache
def taps(signal: str) -> np.ndarray:
    """The filter from the integrals over chips -REACH to REACH - 1 to `signal` at place 0, exact for polynomials."""
    if signal == "integral":
        return np.eye(2 * REACH)[REACH]
    edges = np.arange(-REACH, REACH + 1.0)
    powers = np.arange(1, 2 * REACH + 1)
    integrals = np.diff(edges[:, None] ** powers / powers, axis=0)
    return np.linalg.inv(integrals)[{"value": 0, "slope": 1}[signal]]
