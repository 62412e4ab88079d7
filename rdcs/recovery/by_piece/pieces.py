"""Running a method that spans intervals over a whole file, in overlapping pieces."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from math import ceil, log2
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.streams import Tape, Threads, spans
from rdcs.model.measurements import Header
from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.by_interval.external import checked
from rdcs.recovery.by_piece.sensing import Sensing
from rdcs.recovery.observed import Observer
from rdcs.recovery.outcome import Outcome
from rdcs.recovery.output.correction import correct
from rdcs.recovery.task import Task
from rdcs.settings.options import Recovery

WINDOW_SECONDS = 0.085  # about as long as sound stays the same
_PIECE_WINDOWS = 64  # at most; longer pieces are a little faster still, and take more memory
_OVERLAP_WINDOWS = 1.5  # on each side, solved and thrown away
_FEWEST_INTERVALS = 16  # in a piece


def usual_window(rate: float) -> int:
    """The window that suits most music: the power of two nearest to WINDOW_SECONDS, within reason."""
    return 2 ** min(max(round(log2(WINDOW_SECONDS * rate)), 7), 12)


class Recovered(NamedTuple):
    samples: np.ndarray  # (n, channels)
    met: np.ndarray  # (intervals, channels): whether each is within its bound
    steps: int = 0


class Method(Protocol):
    @property
    def groups(self) -> Sequence[tuple[int, ...]]:
        """The groups of channels that the method recovers together, in order."""
        ...

    def recover(self, piece: Sensing, advance: Callable[[float], object]) -> Recovered:
        """Recover one piece, calling `advance` with each share of it that is done."""
        ...


def checked_samples(x: object, sensing: Sensing, subject: str) -> np.ndarray:
    return checked(x, (sensing.n, len(sensing.channels)), subject, "a column of samples for each channel")


class FunctionMethod:
    """A method made of a function from a `Sensing` to its samples. The function gets a copy, and no silent piece."""

    def __init__(self, name: str, function: Callable[[Sensing], ArrayLike], channels: int) -> None:
        self._name = name
        self._function = function
        self.groups = [tuple(range(channels))]

    def recover(self, piece: Sensing, advance: Callable[[float], object]) -> Recovered:
        x = np.zeros((piece.n, len(piece.channels)))
        if piece.y.any():
            x = checked_samples(self._function(piece.of(piece.channels)), piece, f"the method {self._name} returned")
        advance(1)
        return Recovered(x, piece.meets_bounds(x))


def cut(source: Observer, settings: Recovery) -> Iterator[tuple[Sensing, slice]]:
    """Yield each piece, and the slice of its intervals that is kept: the rest is overlap with its neighbours."""
    header = source.header
    window = usual_window(header.rate)
    overlap = max(1, round(_OVERLAP_WINDOWS * max(window, settings.window or 0) / header.interval))
    longest = max(8 * overlap, _FEWEST_INTERVALS, round(_PIECE_WINDOWS * window / header.interval))
    size = ceil(header.intervals / ceil(header.intervals / longest))  # equal pieces keep all threads busy
    columns = (  # each interval's readings, their sides and its bound
        np.concatenate([y, clipped, bounds[..., None]], axis=2).transpose(1, 2, 0)
        for y, bounds, clipped in source.read(spans(header.intervals, size))
    )
    tape = Tape(columns, (header.channels, 2 * header.branches + 1))
    channels = tuple(range(header.channels))
    for start, stop in spans(header.intervals, size):
        low, high = max(start - overlap, 0), min(stop + overlap, header.intervals)
        read = tape.read(low, high).transpose(2, 0, 1)
        y, clipped = np.split(read[..., :-1], 2, axis=2)
        yield (
            Sensing(y, read[..., -1], clipped.astype(np.int8), source.device, settings.degree, low, channels),
            slice(start - low, stop - low),
        )


def recover_samples(
    source: Observer, settings: Recovery, method: Method, threads: Threads, outcome: Outcome
) -> Iterator[np.ndarray]:
    """(channels, time) blocks of the kernel samples, from MARGIN before the first interval to MARGIN after the last."""
    header = source.header

    def solve(task: tuple[Sensing, slice]) -> tuple[int, np.ndarray, np.ndarray, int]:
        piece, kept = task
        problems = len(piece.channels) * (kept.stop - kept.start)
        samples, met, steps = method.recover(piece, lambda share: outcome.advance(share * problems))
        # Cut at an interval's edge, each interval keeps the samples that agree with its measurements.
        low = kept.start * header.interval + MARGIN * (piece.first + kept.start > 0)
        high = kept.stop * header.interval + MARGIN * (1 + (piece.first + kept.stop == header.intervals))
        return piece.first + kept.start, samples[low:high].T, met[kept].T, steps * problems

    solved = threads.map(
        solve, ((piece.of(group), kept) for piece, kept in cut(source, settings) for group in method.groups)
    )
    while parts := list(islice(solved, len(method.groups))):
        starts, samples, met, steps = zip(*parts, strict=True)
        outcome.add(starts[0], np.vstack(met), sum(steps))
        yield np.vstack(samples)


def to_coefficients(samples: Iterable[np.ndarray], header: Header, settings: Recovery) -> Iterator[np.ndarray]:
    """Turn kernel samples into the spline's coefficients, by the correction filter."""
    length = header.intervals * header.interval
    return correct(samples, header.channels, length, header.kernel, settings.degree, settings.filter_form, MARGIN)


def recover(task: Task, method: Method) -> Iterator[np.ndarray]:
    """The spline's coefficients in (channels, time) blocks."""
    threads = Threads(None, 1) if task.user else task.threads  # a plug-in may not be safe in threads
    samples = recover_samples(task.observer, task.settings, method, threads, task.outcome)
    return to_coefficients(samples, task.header, task.settings)
