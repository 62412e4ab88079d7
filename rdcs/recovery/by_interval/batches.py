"""The two methods of Vlašić and Seršić (2022): one sparse problem for each interval, and a spline through them all.

For each interval they solve the quadratically constrained basis pursuit (QCBP)

    minimize ||x||_1  subject to  ||y - Phi R Psi x||_2 <= bound,

where Phi (M, H) holds the chips, R (H, L) is the correction matrix, and Psi (L, L) is the sparsity basis. In the
embedded method (section VI), Psi x are the spline's coefficients, so the correction filter is embedded in the problem.
In the filter method (section V), R is the identity and Psi x are the kernel samples, which the correction filter then
turns into the spline's coefficients. On point samples that is textbook compressed sensing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from rdcs.common.streams import spans
from rdcs.model.measurements import Header
from rdcs.model.sensing.kernel import MARGIN
from rdcs.model.signals.bases import Atoms
from rdcs.model.signals.splines import boundary_weights, cross_correlation, join_windows, overhang
from rdcs.recovery.by_interval.theta import DENSE_UP_TO, Dictionary, Theta, synthesis_of
from rdcs.recovery.problem.constraints import Ranges
from rdcs.recovery.problem.inverse import Advance, InverseProblem, Result
from rdcs.recovery.problem.sensing import Sensing
from rdcs.settings.options import POINT_KERNEL, Recovery

_ACTIVE_SET_PASSES = 4


class Solution(NamedTuple):
    """The solutions of K problems, with one row for each."""

    x: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray

    @classmethod
    def zeros(cls, problems: int, columns: int, dtype: Any = float) -> "Solution":
        """The solution for silence."""
        return cls(np.zeros((problems, columns), dtype), np.ones(problems, bool), np.zeros(problems, int))

    def put(self, problems: Any, part: "Solution") -> None:
        for whole, values in zip(self, part, strict=True):
            whole[problems] = values


@dataclass(frozen=True)
class Batch:
    """K problems of one channel: minimize ||x||_1 subject to ||y - Theta x||_2 <= bound. A solver takes one.

    A solver that uses the structure of the chips works through `theta`. One that needs a dense
    matrix goes through `by_matrix`.
    """

    sensing: Sensing
    dictionary: Dictionary

    @property
    def y(self) -> np.ndarray:
        return self.sensing.y[:, 0]

    @property
    def bounds(self) -> np.ndarray:
        return self.sensing.bounds[:, 0]

    @property
    def ranges(self) -> Ranges | None:
        return self.sensing.ranges and self.sensing.ranges.of(0)

    def theta(self, thorough: bool = False) -> Theta:
        """The whitened matrix. That of periodic chips is set up once for each device.

        Reusing the chips' own whitening spares a factorization, but halves the speed of convergence near the optimum.
        Theta itself is factored for a `thorough` solver, unless only the chips have a fast transform, and wherever the
        chips would need a factorization of their own.
        """
        sensing, dictionary = self.sensing, self.dictionary
        device = sensing.device
        if not (device.periodic or dictionary.is_orthogonal):  # the batch is then a single interval
            matrix = sensing.blocks[0].matrix @ device.cached(("dense", dictionary, sensing.channels), self._matrix)
            return Theta.of_matrix(matrix, device.cached(("cycles", dictionary), lambda: dictionary.cycles))
        if not device.periodic:
            synthesis = device.cached(dictionary, lambda: synthesis_of(dictionary))
            return Theta.of_runs(sensing.rows[0], dictionary, synthesis)
        if self.ranges:  # the slack variables settle far sooner under the chips' own Gram matrix
            thorough = False
        elif sensing.blocks[0].is_orthogonal:
            thorough = thorough and dictionary.interval <= DENSE_UP_TO
        else:
            thorough = True
        factored = thorough or device.cached(("gains", dictionary), lambda: dictionary.gains) is None
        key = ("whitened", dictionary, sensing.channels, factored)
        if factored:
            return device.cached(key, lambda: Theta.of_matrix(self._matrix(), dictionary.cycles))
        return device.cached(key, lambda: Theta.of_rows(sensing.rows[0], dictionary))

    def _matrix(self) -> np.ndarray:
        """The dense Theta that all intervals share, or for chips that are not periodic the dense dictionary."""
        (block,) = self.sensing.blocks
        return self.dictionary.theta(block.matrix if block.periodic else np.eye(self.dictionary.interval))

    def by_matrix(self, solve: Callable[[np.ndarray, np.ndarray, np.ndarray], Solution]) -> Solution:
        """Solve by a function of a dense theta (M, L), y (K, M) and bounds (K,), which need know of no inequalities.

        Intervals that share a matrix and have no clipped measurement go together, and the others one by one.
        """
        (block,) = self.sensing.blocks
        shared = self.sensing.device.cached(("dense", self.dictionary, self.sensing.channels), self._matrix)
        y, bounds, sides = self.y.astype(float), self.bounds, self.sensing.clipped[:, 0]
        solution = Solution.zeros(len(y), self.dictionary.columns)
        lost = np.zeros(y.shape, bool) if self.sensing.lost is None else self.sensing.lost[:, 0]
        apart = sides.any(axis=1) | lost.any(axis=1) | (not block.periodic)
        if not apart.all():
            solution.put(~apart, solve(shared, y[~apart], bounds[~apart]))
        for k in np.flatnonzero(apart):
            one = slice(k, k + 1)
            theta = shared if block.periodic else block.of(one).matrix @ shared
            filled = theta.any(axis=1) & ~lost[k]
            unknown = sides[k] != 0  # a clipped measurement is left out until a solution falls short of it
            for _ in range(_ACTIVE_SET_PASSES):
                used = filled & ~unknown if (filled & ~unknown).any() else filled
                solution.put(one, solve(theta[used], y[one, used], bounds[one]))
                violated = unknown & (sides[k] * (y[k] - theta @ solution.x[k]) > 0)
                if not violated.any():
                    break
                unknown &= ~violated
        return solution


Solve = Callable[[Batch, Recovery], Solution]


def dictionary_of(header: Header, settings: Recovery) -> Dictionary:
    """The dictionary of the embedded or the filter method."""
    generator = settings.sparse_degree(header.kernel)
    dictionary = Dictionary(header.kernel, generator, header.interval, settings.basis, settings.wavelet)
    if isinstance(settings.basis, Atoms):
        settings.basis.check(dictionary.length)
    return dictionary


def stitch(windows: np.ndarray, interval: int, generator: int) -> np.ndarray:
    """Join (..., intervals, L) spline coefficients, averaging by area what two intervals both recovered: (27)."""
    weights = boundary_weights(generator)
    windows = windows.astype(float)
    windows[..., 1:, : len(weights)] *= weights
    windows[..., :-1, interval:] *= weights[::-1]
    return join_windows(windows, interval)


def to_samples(x: np.ndarray, dictionary: Dictionary) -> np.ndarray:
    """The (n,) kernel samples that the (intervals, L) sparse coefficients of one channel stand for.

    Where Psi x are a spline's coefficients, neighbouring intervals are stitched, and the correction filter gives that
    spline back from these samples. Point samples are not stitched, which would move the spline off them near each edge.
    """
    windows = dictionary.psi.synthesize(x)
    if dictionary.kernel == POINT_KERNEL:
        return np.pad(dictionary.correction.apply(windows).ravel(), MARGIN, "symmetric").astype(float)
    coefficients = stitch(windows, dictionary.interval, dictionary.generator)
    taps = cross_correlation(dictionary.kernel, dictionary.generator)
    padded = np.pad(coefficients, MARGIN - overhang(dictionary.generator) + len(taps) // 2, "symmetric")
    return np.convolve(padded, taps, "valid")


def recover(problem: InverseProblem, settings: Recovery, advance: Advance, solve: Solve | None = None) -> Result:
    """Recover one channel by the solver that the settings name, or by `solve`."""
    sensing = problem.sensing
    dictionary = dictionary_of(problem.header, settings)
    size = None
    if solve is None:
        solver = import_module(f"rdcs.recovery.solvers.{settings.solver}")
        solve, size = solver.solve, getattr(solver, "BATCH", None)
    if not (sensing.device.periodic or dictionary.is_orthogonal):
        size = 1
    solution = Solution.zeros(len(sensing.y), dictionary.columns)
    norms = np.linalg.norm(sensing.y[:, 0].astype(float), axis=1)
    live = np.flatnonzero(norms > sensing.bounds[:, 0])  # for the others, silence too, x = 0 is the answer
    for start, stop in spans(len(live), size or len(norms)):
        intervals = live[start:stop]
        solution.put(intervals, solve(Batch(sensing.taking(intervals), dictionary), settings))
        advance(len(intervals) / len(norms))
    advance(1 - len(live) / len(norms))
    return Result(to_samples(solution.x, dictionary)[None], solution.converged[None], solution.iterations[None])
