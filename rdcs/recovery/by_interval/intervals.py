"""One sparse problem for each interval and channel, solved in batches and joined into a spline."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from rdcs.common.streams import Threads
from rdcs.model.measurements import Header
from rdcs.model.signals.bases import basis
from rdcs.model.signals.splines import CorrectionMatrix, boundary_weights, join_windows
from rdcs.recovery.by_interval.batches import Channel, batch_solver
from rdcs.recovery.by_interval.solution import Solution
from rdcs.recovery.by_interval.theta import sparse_degree
from rdcs.recovery.observed import Observed
from rdcs.recovery.output.correction import correct
from rdcs.recovery.task import Task
from rdcs.settings.entries import SOLVERS
from rdcs.settings.options import POINT_KERNEL, Recovery

_BATCH = 1 << 19  # coefficients solved together; many, so that the last stubborn intervals cost little
_PIECE = 1 << 20  # coefficients held together, over all channels


def _solve_intervals(task: Task) -> Iterator[np.ndarray]:
    """Yield (channels, intervals, L) blocks of Psi x."""
    source, settings, outcome, header = task.observer, task.settings, task.outcome, task.header
    psi = basis(settings.basis, settings.wavelet)
    threads = Threads(None, 1) if task.user else task.threads  # a plug-in may not be safe in threads
    channels = (Channel(source.device, number) for number in range(header.channels))
    solvers = list(threads.map(lambda channel: batch_solver(channel, settings, task.user), channels))
    size = max(16, min(_BATCH, _PIECE // header.channels) // max(header.interval, 128))
    size = size if task.user else min(size, SOLVERS[settings.solver].batch or size)
    # Full batches, so that the peak memory of a long file is that of a short one.
    batches = [(start, min(start + size, header.intervals)) for start in range(0, header.intervals, size)]

    def solve(problem: tuple[tuple[int, int], Observed, int]) -> Solution:
        span, (y, bounds, clipped), channel = problem
        solution = solvers[channel](y[:, channel], bounds[:, channel], clipped[:, channel], span)
        outcome.advance(len(y))
        return solution._replace(x=psi.synthesize(solution.x))

    read = zip(batches, source.read(batches), strict=True)
    solutions = threads.map(solve, ((*batch, channel) for batch in read for channel in range(header.channels)))
    for start, _ in batches:
        x, converged, iterations = map(np.stack, zip(*islice(solutions, header.channels), strict=True))
        outcome.add(start, converged, int(iterations.sum()))
        yield x


def stitch(blocks: Iterable[np.ndarray], interval: int, generator: int) -> Iterator[np.ndarray]:
    """Join (channels, intervals, L) blocks, averaging by area what two intervals both recovered: (27)."""
    weights = boundary_weights(generator)
    shared = len(weights)
    tail = None
    for block in blocks:
        block[..., :shared] *= weights
        block[..., interval:] *= weights[::-1]
        joined = join_windows(block, interval)
        if tail is None:
            joined[:, :shared] /= weights
        else:
            joined[:, :shared] += tail
        body, tail = np.split(joined, [joined.shape[1] - shared], axis=1)
        yield body
    if tail is not None:
        yield tail / weights[::-1]


def to_coefficients(blocks: Iterable[np.ndarray], header: Header, settings: Recovery) -> Iterator[np.ndarray]:
    """The spline's coefficients, from (channels, intervals, L) blocks of Psi x.

    Where Psi x are those coefficients, neighbouring intervals are stitched. Where they are samples, they go through the
    correction filter. Point samples always do: stitching would move the spline off the samples near each edge.
    """
    degree = sparse_degree(header, settings)
    if degree == settings.degree and header.kernel != POINT_KERNEL:
        return stitch(blocks, header.interval, degree)
    to_samples = CorrectionMatrix(header.kernel, degree, header.interval)
    samples = ((to_samples.apply(block) if degree else block).reshape(header.channels, -1) for block in blocks)
    form = "iir" if "filter_form" in settings.unused() else settings.filter_form
    return correct(samples, header.channels, header.intervals * header.interval, header.kernel, settings.degree, form)


def recover(task: Task) -> Iterator[np.ndarray]:
    """The spline's coefficients in (channels, time) blocks."""
    return to_coefficients(_solve_intervals(task), task.header, task.settings)
