"""The default solver: over-relaxed Douglas-Rachford splitting (Lions and Mercier, 1979), a form of ADMM.

For a batch of K problems, with A (M, L), y (K, M) and x (K, L), it solves

    minimize ||x||_1  subject to  ||y - A x||_2 <= bound.

With P the projection onto the constraint and a threshold t, an iteration is

    x = P(z);   z += relaxation × (soft(2 x - z, t) - x).

P costs two matrix products shared by the whole batch, and x meets the constraint at every iteration. So does a running
mean of x, which is the answer: x circles the optimum, and its mean lies nearer. A run of few iterations starts from
the linear estimate for a falling spectrum, and a longer one, which would gain nothing by that, from the least-norm x.
"""

from collections.abc import Callable

import numpy as np

from rdcs.recovery.by_interval.solution import Solution, at_unit_norm
from rdcs.recovery.rows.ball import excess
from rdcs.recovery.solvers.admm.whitening import Shared, Whitened

DEFAULT_TOL = 4e-3
DEFAULT_MAX_ITER = 2000
_FLOAT32_TOL = 1e-5  # below this, rounding in single precision would hide the gap
_RELAXATION = 1.6
_MEMORY = 0.72  # of the running mean of x
_FIRST_THRESHOLD = 6.0
_QUICK_ITERATIONS = 6
_FIRST_CHECK = 8
_CHECK_EVERY = 2


def _threshold_factor(iteration: int, first: float) -> float:
    """The threshold, relative to a typical coefficient.

    It starts at `first`, to move the few large coefficients, and falls to settle the many small ones.
    What is still unsolved after that converges faster with a larger one again.
    """
    return max(first * 0.85**iteration, min(max(min(first, 0.55), iteration / 50), 1.5))


def _typical_size(x: np.ndarray) -> np.ndarray:
    """The geometric mean of each row's magnitudes, kept from zero, as a column."""
    size = np.abs(x)
    size += 1e-3 * size.mean(axis=1, keepdims=True) + 1e-30
    return np.exp(np.log(size).mean(axis=1, keepdims=True))


def _floor(x: np.ndarray, dual: np.ndarray, threshold: float, costs: np.ndarray | None) -> np.ndarray:
    """Estimate, from below, the least l1 norm. `dual` is overwritten.

    The optimum x* has ||x*||_1 >= <dual, x> - sum((|dual| - 1)+ |x*|). For the unknown |x*|
    this takes |x| plus the step that the next iteration would make, threshold × (|dual| - 1)+.
    Where the terms of the norm have `costs`, those stand for the 1.
    """
    paid = np.vecdot(dual, x)
    over = np.abs(dual, out=dual)
    over -= 1 if costs is None else costs
    np.maximum(over, 0, out=over)
    return paid - np.vecdot(over, np.abs(x)) - threshold * np.vecdot(over, over)


class _Slack:
    """The clipped measurements' unknown excess over full scale. Each iteration takes a projected gradient step."""

    def __init__(self, matrix: Whitened, sides: np.ndarray) -> None:
        self._sides = sides
        self._steps = matrix.steps(sides != 0)
        self._beyond = np.zeros(sides.shape)

    def step(self, matrix: Whitened, offset: np.ndarray) -> np.ndarray:
        """Take one step, and return by how much the whitened measurements move."""
        before = self._beyond
        self._beyond = np.maximum(before + self._steps * self._sides * matrix.whiten_adjoint(offset), 0)
        return matrix.whiten((self._beyond - before) * self._sides)

    def keep(self, stay: np.ndarray) -> None:
        self._sides = self._sides[stay]
        self._steps = self._steps[stay]
        self._beyond = self._beyond[stay]


def is_quick(max_iter: int | None) -> bool:
    """Whether so few iterations are allowed that the set-up and the start decide the time and the result."""
    return (max_iter or DEFAULT_MAX_ITER) <= _QUICK_ITERATIONS


class Admm:
    """Stops each problem once its l1 norm is estimated to be within the fraction `tol` of the optimum.

    `matrix` is shared by all problems, or is a function that whitens theirs in a given precision.
    """

    def __init__(
        self,
        matrix: np.ndarray | Callable[[type[np.floating]], Whitened],
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self._tol = tol or DEFAULT_TOL
        self._max_iter = max_iter or DEFAULT_MAX_ITER
        self._quick = is_quick(max_iter)
        self._dtype: type[np.floating] = np.float32 if self._tol >= _FLOAT32_TOL else np.float64
        self._matrix = matrix(self._dtype) if callable(matrix) else Shared(matrix, self._dtype)

    def solve(self, y: np.ndarray, bounds: np.ndarray, clipped: np.ndarray | None = None) -> Solution:
        """Solve a batch. Where `clipped` is +1 the true value may be any above y, and where it is -1 any below."""

        def solve_unit(y: np.ndarray, bounds: np.ndarray, live: np.ndarray) -> Solution:
            matrix = self._matrix.of(live)
            rounding = 8 * np.finfo(self._dtype).eps
            unreachable = matrix.unreachable(y)
            # Aim a little inside the ball, so that rounding does not carry the answer out of it.
            radii = np.sqrt(np.maximum(bounds**2 - unreachable, 0)) * (1 - 2e-5) - rounding
            x, converged, iterations = self._iterate(
                matrix,
                matrix.whiten(y).astype(self._dtype),
                np.maximum(radii, rounding / 8).astype(self._dtype) if (radii > 0).any() else None,
                _Slack(matrix, clipped[live]) if clipped is not None and clipped.any() else None,
            )
            x = x if matrix.weights is None else x / matrix.weights
            return Solution(x / matrix.scale, converged & (unreachable <= bounds**2 + 1e-10), iterations)

        return at_unit_norm(solve_unit, y, bounds, self._matrix.columns)

    def _iterate(
        self, matrix: Whitened, centres: np.ndarray, radii: np.ndarray | None, slack: _Slack | None
    ) -> Solution:
        """Solve in whitened coordinates; `radii` is None where every constraint is an equality."""
        count = len(centres)
        gains = matrix.gains
        costs = None if matrix.weights is None else 1 / matrix.weights
        result = Solution(np.empty((count, matrix.columns), self._dtype), np.zeros(count, bool), np.zeros(count, int))
        matrix.adjoint(centres, z := np.empty_like(result.x))
        typical = _typical_size(z)
        first = _FIRST_THRESHOLD
        if self._quick and not slack and (start := matrix.linear_estimate(centres)) is not None:
            z = start  # the more rows there are, the nearer this lies, and the smaller a threshold suits it
            first = min(max(0.1 * (matrix.columns / centres.shape[1]) ** 2, 0.4), first)
        z /= typical  # now one threshold suits every row, and clipping by a scalar is much faster
        centres = centres / typical
        radii = None if radii is None else radii / typical[:, 0]
        active = np.arange(count)
        multipliers = np.zeros(count, self._dtype)
        threshold = _threshold_factor(1, first)
        total, weight = np.zeros_like(z), 0.0  # the running mean of x is their quotient
        buffers = np.empty((3, *z.shape), self._dtype)

        # The start fits the measurements, so P leaves it as it is, and the first step needs no product.
        limit = threshold if costs is None else threshold * costs
        z -= _RELAXATION * np.clip(z, -limit, limit)

        for iteration in range(1, self._max_iter + 1):
            pull, x, work = buffers[:, : len(z)]
            last = iteration == self._max_iter
            check = last or (iteration >= _FIRST_CHECK and iteration % _CHECK_EVERY == 0)
            offset = matrix.apply(z)
            offset -= centres
            settled: np.ndarray | bool = True
            if slack:
                moved = slack.step(matrix, offset)
                centres += moved
                offset -= moved
                settled = np.vecdot(moved, moved) <= self._tol * threshold**2
            if radii is not None:
                offset = excess(offset, gains, radii, multipliers, 0.003 if check or self._quick else 0.3)
            matrix.adjoint(offset, pull)
            np.subtract(z, pull, out=x)

            if iteration >= min(_FIRST_CHECK // 2, self._max_iter - 1):
                total *= _MEMORY
                total += x
                weight = _MEMORY * weight + 1

            leaving = None
            if check:
                floor = _floor(x, np.multiply(pull, -1 / threshold, out=work), threshold, costs)
                sizes = np.abs(total, out=work)
                done = (
                    np.einsum("ij->i", sizes) if costs is None else sizes @ costs
                ) / weight - floor <= self._tol * floor
                done &= settled
                leaving = done | last
                rows = active[leaving]
                result.x[rows] = total[leaving] * (typical[rows] / weight)
                result.converged[rows] = done[leaving]
                result.iterations[rows] = iteration
                if leaving.all():
                    break

            # pull is the dual variable times the threshold, so the two shrink together.
            shrink = _threshold_factor(iteration + 1, first) / threshold
            threshold *= shrink
            multipliers *= shrink
            pull *= shrink
            np.subtract(x, pull, out=work)
            limit = threshold if costs is None else threshold * costs
            np.clip(work, -limit, limit, out=work)
            work *= -_RELAXATION
            pull *= 1 - _RELAXATION
            np.add(x, pull, out=z)
            z += work

            if leaving is not None and leaving.any():
                stay = ~leaving
                z = z[stay]
                centres = centres[stay]
                active = active[stay]
                multipliers = multipliers[stay]
                total = total[stay]
                radii = None if radii is None else radii[stay]
                matrix = matrix.of(stay)
                if slack:
                    slack.keep(stay)
        return result
