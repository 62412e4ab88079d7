"""The paper's two methods. Both solve one QCBP for each interval and channel."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from rdcs.common.streams import Threads
from rdcs.model.bases import basis
from rdcs.model.measurements import Header
from rdcs.model.splines import boundary_weights, join_windows
from rdcs.recovery.batches import batch_solver
from rdcs.recovery.correction import correct
from rdcs.recovery.observed import Observed, Observer
from rdcs.recovery.outcome import Outcome
from rdcs.recovery.qcbp.external import UserFunction
from rdcs.recovery.qcbp.solver import Solution
from rdcs.settings.options import Recovery

_BATCH = 1 << 19  # coefficients solved together; many, so that the last stubborn intervals cost little
_PIECE = 1 << 20  # coefficients held together, over all channels


def solve_intervals(
    source: Observer, settings: Recovery, threads: Threads, outcome: Outcome, user: UserFunction | None
) -> Iterator[np.ndarray]:
    """Yield (channels, intervals, L) blocks of Psi x."""
    header = source.header
    psi = basis(settings.basis, settings.wavelet)
    if user:  # it may not be safe in threads
        threads = Threads(None, 1)

    solvers = list(
        threads.map(lambda channel: batch_solver(source.device, channel, settings, user), range(header.channels))
    )
    size = min(_BATCH, _PIECE // header.channels) // max(header.interval, 128)
    size = 16 if settings.solver == "spgl1" else max(16, size)  # spgl1 gains nothing from a batch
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
    """The spline's, from (channels, intervals, L) blocks of Psi x.

    In the embedded method (section VI) they are Psi x itself. The filter method (section V) corrects the samples.
    """
    if settings.method == "embedded":
        return stitch(blocks, header.interval, settings.degree)
    samples = (block.reshape(header.channels, -1) for block in blocks)
    length = header.intervals * header.interval
    return correct(samples, header.channels, length, 0, settings.degree, settings.filter_form)
