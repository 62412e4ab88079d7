"""A method on a whole file: cut it into overlapping pieces, recover them in parallel, and join the results."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from math import ceil
from typing import NamedTuple

import numpy as np

from rdcs.model.measurements import Header
from rdcs.model.sensing.device import Device
from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.operators.stft import usual_window
from rdcs.recovery.pipeline.observer import Piece
from rdcs.recovery.problem.inverse import Advance, Result
from rdcs.recovery.problem.sensing import Sensing
from rdcs.running.threads import Threads
from rdcs.settings.options import Recovery

_PIECE_WINDOWS = 64  # at most; longer pieces are a little faster still, and take more memory
_REPAIR_WINDOWS = 6  # the usual windows that the filling of a gap reaches on each side
_FEWEST_INTERVALS = 16  # in a piece
_BATCH_CHIPS = 1 << 19  # of one channel, for a method that solves each interval apart
_FEWEST_FOR_PROCESSES = 6  # pieces; fewer are done before a worker process has paid for its start
_STITCHED_CHIPS = 12  # how far such a method's samples depend on the next interval


Solve = Callable[[Sensing, Advance], Result]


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
    if header.lost or header.samples or (header.sampled and header.clipping_levels):  # it may need a repair
        size = 2 * size // 3  # a measurement for every sample takes more memory
        overlap = max(overlap, context(header, _REPAIR_WINDOWS * window))
    return Framing(max(7 * overlap, _FEWEST_INTERVALS, round(size / header.interval)), overlap)


def _on_device(method: Solve, device: Device, sensing: Sensing) -> Result:
    """Solve a piece that has travelled without its device, which a worker process is given only once."""
    return method(replace(sensing, device=device), lambda share: None)


def recovered(
    pieces: Iterable[Piece],
    method: Solve,
    groups: list[tuple[int, ...]],
    threads: Threads,
    advance: Advance,
    holds_lock: bool,
) -> Iterator[tuple[Piece, Result]]:
    """Each piece with the result of all its channels, which the method takes in these `groups`.

    `advance` is told of each interval and channel that is done. A method that often `holds_lock` runs in processes.
    """
    waiting: deque[Piece] = deque()

    def tasks(pieces: Iterable[Piece]) -> Iterator[tuple[Sensing, int]]:
        for piece in pieces:
            waiting.append(piece)
            yield from (
                (piece.sensing.of(group), len(group) * (piece.kept.stop - piece.kept.start)) for group in groups
            )

    def solve(task: tuple[Sensing, int]) -> Result:
        sensing, problems = task
        return method(sensing, lambda share: advance(share * problems))

    first = next(pieces := iter(pieces))
    device = first.sensing.device
    all_tasks = tasks(chain([first], pieces))
    in_processes = holds_lock and device.header.intervals * len(groups) >= _FEWEST_FOR_PROCESSES * first.kept.stop
    if in_processes:
        travelling = (replace(sensing, device=None) for sensing, _ in all_tasks)  # type: ignore[arg-type]
        solved = threads.map_in_processes(partial(_on_device, method, device), travelling)
    else:
        solved = threads.map(solve, all_tasks)
    while results := list(islice(solved, len(groups))):
        piece = waiting.popleft()
        if in_processes:
            advance(device.header.channels * (piece.kept.stop - piece.kept.start))
        samples = np.vstack([result.samples for result in results])
        converged = np.vstack([result.converged for result in results])
        iterations = np.vstack([np.broadcast_to(result.iterations, result.converged.shape) for result in results])
        yield piece, Result(samples, converged, iterations)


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
