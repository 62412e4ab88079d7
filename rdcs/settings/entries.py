"""What a chip family, a method, a solver and a score must declare, and the registry of each.

The functions of an entry take objects of the layer in which the entry stands, so their types are open here.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, NamedTuple

from rdcs.settings.registry import Entry, Registry

Array = Any  # a NumPy array
Arrays = dict[str, Array]  # the stored arrays of one channel's chips, by their keys in the measurement file


class Key(NamedTuple):
    """One channel's part of an array in the measurement file. The reader holds a file to this."""

    shape: tuple[int | None, ...]  # None stands for a last axis of any length
    dtype: str | None  # None for real numbers, which stay int8 if they are stored so
    low: float
    high: float
    nonzero: bool = False


def later(name: str) -> Callable[..., Any]:
    """The function "module:name", imported when it is called, so that `--help` needs no NumPy."""
    return lambda *arguments: resolve_name(name)(*arguments)


@dataclass(frozen=True, kw_only=True)
class Family(Entry):
    """A chip family. An entry is one of the three subclasses."""

    keys: Callable[[Any], Mapping[str, Key]]  # (header)
    draw: Callable[[Any, Any, Any], Arrays] | None  # (stream, header, settings); None if only users bring such chips
    fault: Callable[[Arrays], str | None] | None = None  # what else is wrong with a file's arrays, of all channels
    check: Callable[[Any], None] | None = None  # (settings): refuses those that the family cannot serve
    resolve: Callable[[Any, float], Mapping[str, object]] | None = None  # (settings, rate): values for the header
    format_version: int = 3  # the oldest file format that has the family


@dataclass(frozen=True, kw_only=True)
class Periodic(Family):
    """Chips that form the same (M, N) matrix in every interval."""

    matrix: Callable[[Arrays, Any], Array]  # (arrays, design)
    transform: Callable[[Arrays, Any], Any] | None = None  # (arrays, design): the same as a fast `Walsh` operator
    serial: bool = False  # whether one branch takes the M measurements, one after the other


@dataclass(frozen=True, kw_only=True)
class FreeRunning(Family):
    """A sequence of ±1 for each mixer, which does not restart with the interval."""

    sequence: Callable[[Arrays, int, int], Array]  # (arrays, start, stop): int8, shaped (mixers, stop - start)
    period: Callable[[Arrays], int]
    shifted: Callable[[Arrays, int], Arrays]  # (arrays, phase): those of the sequence that starts on this chip


@dataclass(frozen=True, kw_only=True)
class Sampled(Family):
    """Single samples of the signal, at most M in an interval."""

    positions: Callable[[Arrays, Any, int, int], Array]  # (arrays, design, start, stop): rising, in those intervals


@dataclass(frozen=True, kw_only=True)
class Method(Entry):
    """A way from the measurements of a piece to its kernel samples."""

    recover: Callable[[Any, Any, Any], Any]  # (problem, settings, advance): a `Result`
    together: int = 1  # the most channels in one problem
    # For the methods that solve one sparse problem for each interval: the degree of the spline whose coefficients
    # are sparse, from (kernel degree, generator degree).
    sparse_degree: Callable[[int, int], int] | None = None
    removes_offset: bool = False  # whether it is given the measurements without any constant offset
    seeks_noise: bool = False  # whether it estimates the noise where the file does not state it


@dataclass(frozen=True, kw_only=True)
class Solver(Entry):
    """A solver of the sparse problems of the methods that work interval by interval."""

    solve: Callable[[Any, Any], Any]  # (batch, settings): a `Solution`
    batch: int | None = None  # the most intervals that it gains from taking together


@dataclass(frozen=True, kw_only=True)
class Score(Entry):
    """A score that `--score` adds."""

    function: Callable[[Array, Array, int], float]  # (reference, estimate, sample_rate), each (frames, channels)
    label: str  # of its column and its axis


FAMILIES: Registry[Family] = Registry("chip family", "rdcs.model.chips.families")
METHODS: Registry[Method] = Registry("method", "rdcs.recovery.methods")
SOLVERS: Registry[Solver] = Registry("solver", "rdcs.recovery.solvers")
SCORES: Registry[Score] = Registry("score", "rdcs.evaluation.extra_scores")


def drawn_families() -> list[str]:
    """The names that `--chips` takes."""
    return [name for name, family in FAMILIES.items() if family.draw]
