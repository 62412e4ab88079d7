"""What a chip family declares: how its arrays are drawn, what a file must hold, and which chips those stand for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rdcs.model.chips.randomness import Stream
from rdcs.model.sensing.banks import Walsh

Arrays = dict[str, np.ndarray]  # the stored arrays of one channel's chips, by their keys in the measurement file
# A header, a design or the settings of `measure`. Each of them names a family, so their types are open here.
Owner = Any


class Key(NamedTuple):
    """One channel's part of an array in the measurement file. The reader holds a file to this."""

    shape: tuple[int | None, ...]  # None stands for a last axis of any length
    dtype: str | None  # None for real numbers, which stay int8 if they are stored so
    low: float
    high: float
    nonzero: bool = False


STREAM_KEY = {"key": Key((), "int64", 0, 2**52)}  # of a family whose file keeps only the seed of its chips


@dataclass(frozen=True, kw_only=True)
class Family:
    """A chip family, which is of one of the three kinds below."""

    help: str  # a phrase for --help and the manual
    keys: Callable[[Owner], Mapping[str, Key]]  # (header)
    draw: Callable[[Stream, Owner, Owner], Arrays] | None = None  # (stream, header, settings); None for a user's chips
    fault: Callable[[Arrays], str | None] | None = None  # what else is wrong with a file's arrays, of all channels
    settings: tuple[str, ...] = ()  # those that have an effect only with some families


@dataclass(frozen=True, kw_only=True)
class Periodic(Family):
    """Chips that form the same (M, N) matrix in every interval."""

    matrix: Callable[[Arrays, Owner], np.ndarray]  # (arrays, design)
    transform: Callable[[Arrays, Owner], Walsh] | None = None  # (arrays, design): the same as a fast operator
    serial: bool = False  # whether one branch takes the M measurements, one after the other


@dataclass(frozen=True, kw_only=True)
class FreeRunning(Family):
    """A sequence of ±1 for each mixer, which does not restart with the interval."""

    sequence: Callable[[Arrays, int, int], np.ndarray]  # (arrays, start, stop): int8, shaped (mixers, stop - start)
    period: Callable[[Arrays], int]
    shifted: Callable[[Arrays, int], Arrays]  # (arrays, phase): those of the sequence that starts on this chip


@dataclass(frozen=True, kw_only=True)
class Sampled(Family):
    """Single samples of the signal, at most M in an interval."""

    positions: Callable[[Arrays, Owner, int, int], np.ndarray]  # (arrays, design, start, stop): those of some intervals
