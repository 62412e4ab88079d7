"""A method on a whole file: cut it into overlapping pieces, recover them in parallel, and join the results."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from math import ceil
from typing import NamedTuple

import numpy as np

from rdcs.common.messages import Message
from rdcs.common.streams import Threads
from rdcs.model.measurements import Header
from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.operators.stft import usual_window
from rdcs.recovery.pipeline.observer import Piece
from rdcs.recovery.problem.inverse import Advance, Result
from rdcs.recovery.problem.sensing import Sensing
from rdcs.settings.options import Recovery

_PIECE_WINDOWS = 64  # at most; longer pieces are a little faster still, and take more memory
_REPAIR_WINDOWS = 6  # the usual windows that the filling of a gap reaches on each side
_FEWEST_INTERVALS = 16  # in a piece
_BATCH_CHIPS = 1 << 19  # of one channel, for a method that solves each interval apart
_MOST_MISSED = 0.5  # of the measurements' energy
_MOST_LOUDER = 30.0
_STITCHED_CHIPS = 12  # how far such a method's samples depend on the next interval


@dataclass
class Outcome:
    """Counts of converged problems and of iterations. A problem is one interval of one channel."""

    users: str | None = None  # their own function, as in "the solver mine:omp"
    problems: int = 0
    unconverged: int = 0
    first_unconverged: list[int] = field(default_factory=list)  # intervals; ten at most
    iterations: float = 0
    # Of the measurements, of a user's residual beyond its bounds, and of the measurements of white noise as loud as it.
    energies: np.ndarray = field(default_factory=lambda: np.zeros(3))
    advance: Advance = lambda problems: None  # told, from any thread, of so much more work done

    def add(self, start: int, converged: np.ndarray, iterations: float) -> None:
        """Count the (channels, intervals) problems from interval `start` on."""
        self.problems += converged.size
        self.unconverged += int(np.count_nonzero(~converged))
        self.iterations += iterations
        failed = start + np.flatnonzero(~converged.all(axis=0))
        self.first_unconverged += failed[: 10 - len(self.first_unconverged)].tolist()

    def weigh(self, sensing: Sensing, samples: np.ndarray) -> None:
        """Take the (channels, n) result of a user's function."""
        beyond = np.maximum(np.linalg.norm(sensing.residuals(samples.T), axis=2) - sensing.bounds, 0)
        gain = np.mean([block.energies.mean() for block in sensing.blocks]) * sensing.y.shape[2]
        as_white = np.sum(samples**2) * gain / sensing.device.header.interval
        self.energies += np.sum(np.square(sensing.y, dtype=float)), np.sum(beyond**2), as_white

    @property
    def divergence(self) -> str | None:
        """How a user's function has diverged, if it has."""
        measured, missed, as_white = self.energies
        if missed > _MOST_MISSED * measured:
            return "its result is far from the measurements"
        return "its result is far louder than the measurements allow" if as_white > _MOST_LOUDER * measured else None

    def warning(self) -> str | None:
        if not (self.unconverged or self.divergence):
            return None
        count = f"{self.unconverged} of {self.problems} intervals (over all channels)"
        first = ", ".join(map(str, self.first_unconverged))
        if self.divergence:
            missed = f", and {count} miss their bound" if self.unconverged else ""
            return f"{self.users} diverged: {self.divergence}{missed}; see `project` in docs/solvers.md"
        if self.users:
            return Message("{} miss their bound with {}, first {}; try a larger --kappa", count, self.users, first)
        return Message("{} did not converge, first {}; raise --max-iter, --tol or --kappa", count, first)


class Framing(NamedTuple):
    """The most intervals that a piece keeps, and how many more it takes on each side."""

    size: int
    overlap: int


def context(header: Header, window: int | None) -> int:
    """The intervals on each side of a stretch that are solved with it and thrown away: one window."""
    return max(1, round(max(usual_window(header.rate), window or 0) / header.interval))


def framing(header: Header, settings: Recovery) -> Framing:
    """The cuts depend only on the header and the settings, so no result depends on the number of cores."""
    if settings.by_interval:
        chips = min(_BATCH_CHIPS, 2 * _BATCH_CHIPS // header.channels)
        return Framing(
            max(_FEWEST_INTERVALS, chips // max(header.interval, 128)), ceil(_STITCHED_CHIPS / header.interval)
        )
    window = usual_window(header.rate)
    size = _PIECE_WINDOWS * window
    overlap = context(header, settings.window)
    if header.lost or header.samples or (header.sampled and header._limits):  # it may need a repair
        size = 2 * size // 3  # a measurement for every sample takes more memory
        overlap = max(overlap, context(header, _REPAIR_WINDOWS * window))
    return Framing(max(7 * overlap, _FEWEST_INTERVALS, round(size / header.interval)), overlap)


def recovered(
    pieces: Iterable[Piece],
    method: Callable[[Sensing, Advance], Result],
    groups: list[tuple[int, ...]],
    threads: Threads,
    outcome: Outcome,
) -> Iterator[tuple[Piece, np.ndarray]]:
    """Each piece with its (channels, n) samples. The method takes the channels in these `groups`."""

    def solve(task: tuple[Piece, tuple[int, ...]]) -> tuple[Piece, Result]:
        piece, channels = task
        problems = len(channels) * (piece.kept.stop - piece.kept.start)
        return piece, method(piece.sensing.of(channels), lambda share: outcome.advance(share * problems))

    solved = threads.map(solve, ((piece, channels) for piece in pieces for channels in groups))
    while parts := list(islice(solved, len(groups))):
        piece = parts[0][0]
        results = [result for _, result in parts]
        converged = np.vstack([result.converged for result in results])
        iterations = np.vstack([np.broadcast_to(result.iterations, result.converged.shape) for result in results])
        start = piece.sensing.first + piece.kept.start
        outcome.add(start, converged[:, piece.kept], float(iterations[:, piece.kept].sum()))
        samples = np.vstack([result.samples for result in results])
        if outcome.users:
            outcome.weigh(piece.sensing, samples)
        yield piece, samples


def joined(parts: Iterable[tuple[Piece, np.ndarray]]) -> Iterator[np.ndarray]:
    """(channels, time) blocks of the kernel samples, from MARGIN before the first interval to MARGIN after the last.

    Cut at an interval's edge, each interval keeps the samples that agree with its measurements.
    """
    for (sensing, kept), samples in parts:
        header = sensing.device.header
        is_first = sensing.first + kept.start == 0
        is_last = sensing.first + kept.stop == header.intervals
        low = 0 if is_first else MARGIN + kept.start * header.interval
        high = sensing.n if is_last else MARGIN + kept.stop * header.interval
        yield samples[:, low:high]
