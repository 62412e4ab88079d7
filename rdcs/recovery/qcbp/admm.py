"""The batched solver: over-relaxed Douglas-Rachford splitting, which is ADMM on one variable.

With P the projection onto the constraint and a threshold t, an iteration is

    x = P(z);   z += relaxation × (soft(2 x - z, t) - x).

P costs two matrix products shared by the whole batch, and x meets the constraint at every iteration.
So does a running mean of x, which is the answer: x circles the optimum, and its mean lies nearer.
"""

import numpy as np

from rdcs.recovery.qcbp.ball import excess, factor
from rdcs.recovery.qcbp.solver import Solution, Solver

DEFAULT_TOL = 4e-3
DEFAULT_MAX_ITER = 2000
_FLOAT32_TOL = 1e-5  # below this, rounding in single precision would hide the gap
_RELAXATION = 1.6
_MEMORY = 0.72  # of the running mean of x
_FIRST_CHECK, _CHECK_EVERY = 8, 2


def _threshold_factor(iteration: int) -> float:
    """The threshold, relative to a typical coefficient.

    It starts large, to move the few large coefficients, and falls to settle the many small ones.
    What is still unsolved after that converges faster with a larger one again.
    """
    return max(6 * 0.85**iteration, min(max(0.55, iteration / 50), 1.5))


def _typical_size(x: np.ndarray) -> np.ndarray:
    """The geometric mean of each row's magnitudes, kept from zero, as a column."""
    size = np.abs(x)
    size += 1e-3 * size.mean(axis=1, keepdims=True) + 1e-30
    return np.exp(np.log(size).mean(axis=1, keepdims=True))


def _floor(x: np.ndarray, dual: np.ndarray, threshold: float) -> np.ndarray:
    """Estimate, from below, the least l1 norm. `dual` is overwritten.

    The optimum x* has ||x*||_1 >= <dual, x> - sum((|dual| - 1)+ |x*|). For the unknown |x*|
    this takes |x| plus the step that the next iteration would make, threshold × (|dual| - 1)+.
    """
    paid = np.vecdot(dual, x)
    over = np.abs(dual, out=dual)
    over -= 1
    np.maximum(over, 0, out=over)
    return paid - np.vecdot(over, np.abs(x)) - threshold * np.vecdot(over, over)


class Admm(Solver):
    """Stops each problem once its l1 norm is estimated to be within the fraction `tol` of the optimum."""

    def __init__(self, matrix: np.ndarray, tol: float | None = None, max_iter: int | None = None) -> None:
        super().__init__(matrix)
        self._tol, self._max_iter = tol or DEFAULT_TOL, max_iter or DEFAULT_MAX_ITER
        self._dtype: type[np.floating] = np.float32 if self._tol >= _FLOAT32_TOL else np.float64
        left, singular, right = factor(matrix)
        self._scale = singular[-1]
        self._left, self._singular = left, singular / self._scale
        self._right = right.astype(self._dtype)
        self._transposed = np.ascontiguousarray(self._right.T)  # BLAS packs this form faster

    def _solve_unit(self, y: np.ndarray, bounds: np.ndarray) -> Solution:
        seen = y @ self._left
        rounding = 8 * np.finfo(self._dtype).eps
        unreachable = np.maximum(1 - np.vecdot(seen, seen), 0) if seen.shape != y.shape else 0
        # Aim a little inside the ball, so that rounding does not carry the answer out of it.
        radii = np.sqrt(np.maximum(bounds**2 - unreachable, 0)) * (1 - 2e-5) - rounding
        x, converged, iterations = self._iterate(
            (seen / self._singular).astype(self._dtype),
            np.maximum(radii, rounding / 8).astype(self._dtype) if (radii > 0).any() else None,
        )
        return Solution(x / float(self._scale), converged & (unreachable <= bounds**2 + 1e-10), iterations)

    def _iterate(self, centres: np.ndarray, radii: np.ndarray | None) -> Solution:
        """Solve in the singular vectors' coordinates; `radii` is None where every constraint is an equality."""
        count, right = len(centres), self._right
        result = Solution(np.empty((count, self._columns), self._dtype), np.zeros(count, bool), np.zeros(count, int))
        gains = (self._singular**2).astype(self._dtype)
        z = centres @ right
        typical = _typical_size(z)
        z /= typical  # now one threshold suits every row, and clipping by a scalar is much faster
        centres = centres / typical
        radii = None if radii is None else radii / typical[:, 0]
        active, multipliers = np.arange(count), np.zeros(count, self._dtype)
        threshold = _threshold_factor(1)
        total, weight = np.zeros_like(z), 0.0  # the running mean of x is their quotient
        buffers = np.empty((3, *z.shape), self._dtype)

        for iteration in range(1, self._max_iter + 1):
            pull, x, work = buffers[:, : len(z)]
            last = iteration == self._max_iter
            check = last or (iteration >= _FIRST_CHECK and iteration % _CHECK_EVERY == 0)
            offset = z @ self._transposed
            offset -= centres
            if radii is not None:
                offset = excess(offset, gains, radii, multipliers, 0.003 if check else 0.3)
            np.matmul(offset, right, out=pull)
            np.subtract(z, pull, out=x)

            if iteration >= _FIRST_CHECK // 2 or last:
                total *= _MEMORY
                total += x
                weight = _MEMORY * weight + 1

            leaving = None
            if check:
                floor = _floor(x, np.multiply(pull, -1 / threshold, out=work), threshold)
                done = np.einsum("ij->i", np.abs(total, out=work)) / weight - floor <= self._tol * floor
                leaving = done | last
                rows = active[leaving]
                result.x[rows] = total[leaving] * (typical[rows] / weight)
                result.converged[rows], result.iterations[rows] = done[leaving], iteration
                if leaving.all():
                    break

            # pull is the dual variable times the threshold, so the two shrink together.
            shrink = _threshold_factor(iteration + 1) / threshold
            threshold *= shrink
            multipliers *= shrink
            pull *= shrink
            np.subtract(x, pull, out=work)
            np.clip(work, -threshold, threshold, out=work)
            work *= -_RELAXATION
            pull *= 1 - _RELAXATION
            np.add(x, pull, out=z)
            z += work

            if leaving is not None and leaving.any():
                stay = ~leaving
                z, centres, active, multipliers = z[stay], centres[stay], active[stay], multipliers[stay]
                total, radii = total[stay], None if radii is None else radii[stay]
        return result
