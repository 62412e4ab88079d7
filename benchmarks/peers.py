"""The default QCBP problems of some clips, and the solvers that researchers would otherwise use on them."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.linalg import hadamard
from scipy.sparse.linalg import LinearOperator

import rdcs
from benchmarks.common import Clip
from rdcs.model.chips.walsh import walsh_rows
from rdcs.model.sensing.banks import Dense
from rdcs.model.sensing.operators import declared_real
from rdcs.model.signals.bases import basis
from rdcs.model.signals.splines import CorrectionMatrix, cross_correlation
from rdcs.recovery.by_interval.basis_pursuit import basis_pursuit
from rdcs.recovery.by_interval.batches import Solution
from rdcs.recovery.by_interval.theta import Dictionary, Theta
from rdcs.recovery.operators.rows import Orthogonal
from rdcs.recovery.problem.constraints import Constraint
from rdcs.recovery.solvers.spgl1 import bpdn

KAPPA = 1e-3
HAS_SPAMS = find_spec("spams") is not None


class Problems(NamedTuple):
    """Intervals of first channels, which share one matrix. Rows of y have unit norm, as spgl1 needs."""

    bank: np.ndarray  # the chips, with orthonormal rows
    matrix: np.ndarray
    operator: LinearOperator
    y: np.ndarray
    samples: np.ndarray  # the true box samples, on the scale of y
    weights: np.ndarray  # each interval's energy before that scaling
    clips: np.ndarray


def make_problems(clips: Sequence[Clip], ratio: float, each: int) -> Problems:
    """`each` intervals, evenly spaced, from every clip."""
    samples = []
    owners = []
    for index, clip in enumerate(clips):
        full = rdcs.measure(clip.audio[:, 0], clip.sample_rate, ratio=1)
        intervals = full.y[:, 0].astype(float) @ full.chips[0] / full.header.interval
        intervals = intervals[intervals.any(axis=1)]
        samples.append(intervals[np.unique(np.linspace(0, len(intervals) - 1, each).astype(int))])
        owners += [index] * len(samples[-1])
    design = rdcs.measure([1.0], 24000, ratio=ratio).design
    bank = design.bank(0) / np.sqrt(design.interval)
    y = np.vstack(samples) @ bank.T
    norms = np.linalg.norm(y, axis=1, keepdims=True)
    matrix = Dictionary(0, 3, design.interval, "dct").theta(bank)
    operator = _fast_operator(design.arrays["rows"][0], design.arrays["signs"][0])
    np.testing.assert_allclose(operator @ matrix[-1], matrix @ matrix[-1], atol=1e-12)
    np.testing.assert_allclose(operator.T @ y[0], y[0] @ matrix, atol=1e-9)
    return Problems(bank, matrix, operator, y / norms, np.vstack(samples) / norms, norms[:, 0] ** 2, np.array(owners))


def _fast_operator(rows: np.ndarray, signs: np.ndarray) -> LinearOperator:
    """The same matrix as a DCT, a convolution, a Haar cascade and a Walsh-Hadamard transform in each level."""
    size = len(signs)
    taps = cross_correlation(0, 3)
    widths = [2**level for level in range(size.bit_length() - 1)]
    small = {width: hadamard(width, float) for width in widths if width <= 32}

    def transform(x: np.ndarray) -> np.ndarray:
        across = min(len(x), 32)
        return (small[len(x) // across] @ x.reshape(-1, across) @ small[across]).ravel()

    places = np.zeros(size, int)
    for width in widths:
        left_halves = walsh_rows(np.arange(width, 2 * width), 2 * width)[:, ::2]
        places[width : 2 * width] = width + np.argmax(left_halves @ hadamard(width), axis=1)

    def forward(x: np.ndarray) -> np.ndarray:
        sums = np.convolve(scipy.fft.idct(x, norm="ortho"), taps, "valid")
        out = np.empty(size)
        for width in reversed(widths):
            out[width : 2 * width] = transform((sums[::2] - sums[1::2]) * signs[width : 2 * width])
            sums = sums[::2] + sums[1::2]
        out[0] = sums[0]
        return out[places[rows]] / np.sqrt(size)

    def backward(y: np.ndarray) -> np.ndarray:
        spread = np.zeros(size)
        spread[places[rows]] = y / np.sqrt(size)
        sums = spread[:1]
        for width in widths:
            details = transform(spread[width : 2 * width]) * signs[width : 2 * width]
            sums = np.column_stack([sums + details, sums - details]).ravel()
        return scipy.fft.dct(np.convolve(sums, taps), norm="ortho")

    return LinearOperator((len(rows), size + len(taps) - 1), forward, backward, dtype=float)


def rdcs_solution(problems: Problems, tol: float | None = None, limit: int = 20_000) -> Solution:
    """The solver as `rdcs reconstruct` sets it up. Like every peer, it is given the matrix and nothing more."""
    dictionary = Dictionary(0, 3, problems.samples.shape[1], "dct")
    if tol is None:
        rows = Orthogonal(Dense(problems.bank), np.ones(len(problems.bank)))
        dense = Dense((problems.matrix / dictionary.gains).astype(np.float32))
        theta = Theta(rows, dictionary.columns, dense=dense, gains=dictionary.gains, cycles=dictionary.cycles)
    else:
        theta = Theta.of_matrix(problems.matrix, dictionary.cycles)
    return basis_pursuit(theta, problems.y, np.full(len(problems.y), KAPPA), None, tol, limit)


def with_rdcs(problems: Problems, tol: float | None = None, limit: int = 20_000) -> np.ndarray:
    return rdcs_solution(problems, tol, limit).x


def with_spgl1(problems: Problems, tol: float = 1e-4, limit: int = 5000, form: str = "float64") -> np.ndarray:
    """`form` is the precision of a dense matrix, or "operator"."""
    dtype = np.float32 if form == "float32" else np.float64
    matrix = problems.matrix.astype(dtype)
    dense = LinearOperator(
        matrix.shape, lambda x: matrix @ x.astype(dtype), lambda y: y.astype(dtype) @ matrix, dtype=float
    )
    operator = declared_real(problems.operator if form == "operator" else dense)
    return np.array([bpdn(operator, row, KAPPA, limit, opt_tol=tol)[0] for row in problems.y])


def with_spams(problems: Problems, form: str = "float64", share: float = 0) -> np.ndarray:
    """The constrained lasso, exact by homotopy unless it stops at `share` × M steps.

    All intervals go in one call, which shares the Gram matrix.
    """
    import spams

    y, matrix = (np.asfortranarray(array, form) for array in (problems.y.T, problems.matrix))
    steps = round(share * len(matrix)) or -1
    return spams.lasso(y, matrix, mode=1, lambda1=KAPPA**2, L=steps, numThreads=1).toarray().T


def with_fista(problems: Problems, first: float, last: float, iterations: int, step: float = 1) -> np.ndarray:
    """Bare FISTA on all intervals at once, in float32 and in place, with a weight that falls at every iteration.

    It is given the matrix's norm, which is just under 1, for nothing.
    """
    matrix, y = (array.astype(np.float32) for array in (problems.matrix, problems.y))
    gradient = y @ matrix
    scales = np.abs(gradient).max(axis=1, keepdims=True)
    y /= scales
    gradient /= scales
    x = np.zeros_like(gradient)
    ahead = np.zeros_like(gradient)
    t = 1.0
    for number, weight in enumerate(np.geomspace(first, last, iterations).tolist()):
        if number:
            np.matmul(y - ahead @ matrix.T, matrix, out=gradient)
        gradient *= step
        ahead += gradient
        np.clip(ahead, -step * weight, step * weight, out=gradient)
        ahead -= gradient
        t, previous = (1 + (1 + 4 * t**2) ** 0.5) / 2, t
        x -= ahead
        x *= (1 - previous) / t
        x += ahead
        x, ahead = ahead, x
    return x * scales


def with_pylops(problems: Problems, weights: Sequence[float], iterations: int, step: float = 1) -> np.ndarray:
    """FISTA on all intervals at once, in float32, with `iterations` at each of some falling weights.

    It is given the matrix's norm, which is just under 1, for nothing.
    """
    import pylops

    matrix, y = (array.astype(np.float32) for array in (problems.matrix, problems.y))
    operator = pylops.MatrixMult(matrix, otherdims=len(y), dtype="float32")
    scales = np.abs(y @ matrix).max(axis=1, keepdims=True)
    x = np.zeros(operator.shape[1], np.float32)
    for weight in weights:
        target = (y / scales).T.ravel()
        x = pylops.optimization.sparsity.fista(operator, target, x, iterations, eps=weight, alpha=step, tol=0)[0]
    return x.reshape(-1, len(y)).T * scales


def feasible_l1(problems: Problems, theta: Theta, x: np.ndarray) -> np.ndarray:
    """The l1 norm of each solution, after the least change that makes it meet its bound."""
    constraint = Constraint(theta.rows, problems.y, np.full(len(x), KAPPA), None, np.float64)
    constraint.scale(np.ones((len(x), 1)))
    return np.abs(x - theta.adjoint(constraint.excess(theta.apply(x.astype(float)), 1e-6))).sum(axis=1)


def snr_db(problems: Problems, x: np.ndarray) -> np.ndarray:
    """Of each clip's box samples."""
    samples = CorrectionMatrix(0, 3, problems.samples.shape[1]).apply(basis("dct").synthesize(x.astype(float)))
    signal, error = (
        np.bincount(problems.clips, problems.weights * np.vecdot(part, part))
        for part in (problems.samples, problems.samples - samples)
    )
    return 10 * np.log10(signal / error)
