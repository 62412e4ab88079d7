"""The paper's two methods. Both solve one QCBP for each interval and channel."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from rdcs.errors import RdcsError
from rdcs.model.bases import Basis, basis
from rdcs.model.splines import CorrectionMatrix, boundary_weights, join_windows, repeat_edges
from rdcs.recovery.correction import correct
from rdcs.recovery.problem import Report, Source, residual_bounds
from rdcs.recovery.qcbp.admm import Admm
from rdcs.recovery.qcbp.solver import Solution, Solver
from rdcs.settings.options import Recovery
from rdcs.streams import Threads

_BATCH = 1 << 19  # coefficients solved together; many, so that the last stubborn intervals cost little
_PIECE = 1 << 20  # coefficients held together, over all channels


def sensing_matrix(bank: np.ndarray, kernel: int, generator: int, psi: Basis) -> np.ndarray:
    """Theta = Phi R Psi of equation (22), shaped (M, L). With both degrees 0 it is the Phi Psi of (16)."""
    correction = CorrectionMatrix(kernel, generator, bank.shape[1])
    return psi.analyze(correction.adjoint(repeat_edges(bank.astype(float), kernel)))


def _solver(matrix: np.ndarray, settings: Recovery) -> Solver:
    if settings.solver == "spgl1":
        from rdcs.recovery.qcbp.spg import Spgl1

        return Spgl1(matrix, settings.tol, settings.max_iter)
    return Admm(matrix, settings.tol, settings.max_iter)


def _solve_intervals(
    source: Source, generator: int, settings: Recovery, threads: Threads, report: Report
) -> Iterator[np.ndarray]:
    """Yield (channels, intervals, L) blocks of Psi x."""
    header, psi = source.header, basis(settings.basis, settings.wavelet)

    def prepare(channel: int) -> Solver:
        return _solver(sensing_matrix(source.design.bank(channel), header.kernel_degree, generator, psi), settings)

    solvers = list(threads.map(prepare, range(header.channels)))
    size = min(_BATCH, _PIECE // header.channels) // max(header.interval, 128)
    size = 16 if settings.solver == "spgl1" else max(16, size)  # spgl1 gains nothing from a batch
    # Full batches, so that the peak memory of a long file is that of a short one.
    batches = [(start, min(start + size, header.intervals)) for start in range(0, header.intervals, size)]

    def problems() -> Iterator[tuple[Solver, np.ndarray, np.ndarray]]:
        for readings in source.read(batches):
            bounds = residual_bounds(readings, header, settings.kappa)
            yield from zip(solvers, readings.y.swapaxes(0, 1), bounds.T, strict=True)

    def solve(problem: tuple[Solver, np.ndarray, np.ndarray]) -> Solution:
        solver, y, bounds = problem
        solution = solver.solve(y, bounds)
        report.advance(len(y))
        return solution._replace(x=psi.synthesize(solution.x))

    solutions = threads.map(solve, problems())
    for start, _ in batches:
        x, converged, iterations = map(np.stack, zip(*islice(solutions, header.channels), strict=True))
        report.add(start, converged, int(iterations.sum()))
        yield x


def stitch(blocks: Iterable[np.ndarray], interval: int, generator: int) -> Iterator[np.ndarray]:
    """Join (channels, intervals, L) blocks, averaging by area what two intervals both recovered: (27)."""
    weights = boundary_weights(generator)
    shared, tail = len(weights), None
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


def embedded(source: Source, settings: Recovery, threads: Threads, report: Report) -> Iterator[np.ndarray]:
    """Section VI: the correction matrix is part of the problem, which gives the coefficients directly."""
    blocks = _solve_intervals(source, settings.degree, settings, threads, report)
    return stitch(blocks, source.header.interval, settings.degree)


def filtered(source: Source, settings: Recovery, threads: Threads, report: Report) -> Iterator[np.ndarray]:
    """Section V: recover the box kernel's samples, then apply the correction filter."""
    header = source.header
    if header.kernel_degree:
        raise RdcsError(
            f"the filter method serves only the box kernel, and this one has degree {header.kernel_degree}; "
            "use --method embedded"
        )
    samples = (block.reshape(header.channels, -1) for block in _solve_intervals(source, 0, settings, threads, report))
    length = header.intervals * header.interval
    return correct(samples, header.channels, length, 0, settings.degree, settings.filter_form)
