"""Quadratically constrained basis pursuit for a batch of K intervals, by Douglas-Rachford splitting.

For y (K, M) and x (K, L), it solves

    minimize ||x||_1  subject to  ||y - Theta x||_2 <= bound.

The projection onto the constraint costs two matrix products, which the whole batch shares. Each interval leaves the
batch as soon as it is done. It starts from the linear estimate for a falling spectrum where that is cheap, but a run to
the optimum starts from the least-norm x, which saves it a fifth of its iterations on music and more on noise.
"""

import numpy as np

from rdcs.recovery.algorithms.douglas_rachford import DouglasRachford
from rdcs.recovery.by_interval.batches import Solution
from rdcs.recovery.by_interval.theta import Theta
from rdcs.recovery.problem.constraints import Constraint, Ranges

CONVERGED_TOL = 4e-3  # the share by which an l1 norm may exceed the least one, and count as converged
_DEFAULT_TOLS = (CONVERGED_TOL, 0.1)  # the tightest and the loosest
_SLACK_TOL = 0.01  # on the slack variables of clipped measurements, where no tolerance is given
DEFAULT_MAX_ITER = 2000
_FEW_ITERATIONS = 20  # a run that may take no more counts as a short one, whatever its tolerance
_TIGHT_RATIO = 0.85  # above which the default stop is at its tightest
_FLOAT32_TOL = 1e-5  # below this, rounding in single precision would hide the gap
_RELAXATION = 1.6
_MEMORY = 0.72
_FIRST_THRESHOLD = 6.0
_FIRST_AVERAGED = 2
_FIRST_CHECK = 4
_CHECK_EVERY = 2
_FIRST_SETTLED = 12


def _threshold(iteration: int, first: float) -> float:
    """The threshold, relative to a typical coefficient.

    It starts at `first`, to move the few large coefficients, and falls to settle the many small ones.
    What is still unsolved after that converges faster with a larger one again.
    """
    floor = min(max(min(first, 0.55), iteration / 50), 1.5)
    return max(first * 0.85**iteration, floor)


def _typical_size(x: np.ndarray) -> np.ndarray:
    """The geometric mean of each row's magnitudes, kept from zero, as a column."""
    size = np.abs(x)
    size += 1e-3 * size.mean(axis=1, keepdims=True) + 1e-30
    return np.exp(np.log(size).mean(axis=1, keepdims=True))


def _small_and_flatness(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The size of each row's small coefficients, as the squared mean of sqrt|x|, and its share of their mean size."""
    sizes = np.abs(x)
    mean = np.einsum("ij->i", sizes) / x.shape[1] + 1e-30
    small = (np.einsum("ij->i", np.sqrt(sizes, out=sizes)) / x.shape[1]) ** 2
    return small, small / mean


class _DefaultStop:
    """Tells which problems are so near their optimum that further iterations would not be heard.

    The error of a sparse recovery is about as large as its small coefficients. In music those stay large beside the
    mean coefficient, and beside the back-projection's typical one, which is 1 here. So the tolerances are loose for
    music and tight for tones, and tighter for a ratio of measurements near 1. A problem is done when its duality gap
    is small. With few measurements the gap closes long after x has settled, so a small change of x counts too. The
    exponents were chosen on the training corpus and on random tones.
    """

    def __init__(self, ratios: np.ndarray, care: float) -> None:
        self._ratios = ratios
        self._care = care
        self._previous = np.empty(0)

    def __call__(self, x: np.ndarray, gaps: np.ndarray, iteration: int) -> np.ndarray:
        small, flatness = _small_and_flatness(x)
        missing = 1 - self._ratios
        tol = 5 * self._care * small * flatness**1.3 * missing**2.7 / iteration**0.5
        done = gaps <= np.clip(tol, *_DEFAULT_TOLS)
        if iteration >= _FIRST_SETTLED:
            change = x - self._previous
            most = 0.2 * self._care * small * (missing * np.minimum(flatness / self._ratios, 2)) ** 1.5
            done |= np.vecdot(change, change) <= most**2 * x.shape[1]
        self._previous = x
        return done

    def keep(self, problems: np.ndarray) -> None:
        self._ratios = self._ratios[problems]
        if self._previous.size:
            self._previous = self._previous[problems]


def basis_pursuit(
    theta: Theta,
    y: np.ndarray,
    bounds: np.ndarray,
    ranges: Ranges | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    care: float = 1,
) -> Solution:
    """Stop each problem once its l1 norm is within the share `tol` of the least, or else by `_DefaultStop`.

    `care` is a factor on the tolerances of that stop.
    """
    max_iter = max_iter or DEFAULT_MAX_ITER
    dtype = np.float32 if tol is None or tol >= _FLOAT32_TOL else np.float64
    constraint = Constraint(theta.rows, y, bounds, ranges, dtype)
    counts = np.count_nonzero(theta.rows.gains, axis=1)
    ratios = np.broadcast_to(np.maximum(counts, 1) / theta.columns, len(y))
    norms = np.linalg.norm(constraint.centres, axis=1, keepdims=True) + 1e-200
    centres = (constraint.centres / norms).astype(dtype)
    start = theta.adjoint(centres)
    typical = _typical_size(start)
    first = _FIRST_THRESHOLD
    is_tight = tol <= CONVERGED_TOL if tol else ratios[0] > _TIGHT_RATIO
    goes_far = is_tight and max_iter > _FEW_ITERATIONS
    if ranges is None and not goes_far and theta.wiener:
        start = theta.wiener.apply(centres)
        # The more rows there are, the nearer this start lies, and the smaller a threshold suits it.
        first = min(max(0.1 * float(ratios[0]) ** -2, 0.4), first)
    start /= typical  # now one threshold suits every interval
    scales = norms * typical
    constraint.scale(scales)

    gains = theta.gains
    costs = None if gains is None else (1 / gains).astype(dtype)
    splitting = DouglasRachford(start, _threshold(1, first), _RELAXATION, _MEMORY, costs)
    solution = Solution.zeros(len(y), theta.columns, dtype)
    default_stop = _DefaultStop(ratios, care)
    active = np.arange(len(y))
    silent = np.linalg.norm(y.astype(float), axis=1) <= bounds  # x = 0 is then the answer

    def excess(z: np.ndarray) -> np.ndarray:
        return theta.adjoint(constraint.excess(theta.apply(z)))

    for iteration in range(1, max_iter + 1):
        splitting.project(excess, averaged=iteration >= min(_FIRST_AVERAGED, max_iter))
        leaving = np.full(len(active), iteration == max_iter)
        if iteration == max_iter or (iteration >= _FIRST_CHECK and iteration % _CHECK_EVERY == 0):
            gaps = splitting.gaps()
            done = gaps <= tol if tol else default_stop(splitting.mean(), gaps, iteration)
            done &= constraint.movement <= (tol or _SLACK_TOL) * splitting.threshold**2
            done |= silent[active]
            leaving |= done
            iterations = np.full(np.count_nonzero(leaving), iteration)
            solution.put(active[leaving], Solution(splitting.mean(leaving), done[leaving], iterations))
            if leaving.all():
                break
        splitting.shrink(_threshold(iteration + 1, first))
        if leaving.any():
            active = active[~leaving]
            theta = theta.of(~leaving)
            splitting.keep(~leaving)
            default_stop.keep(~leaving)
            constraint.keep(~leaving, theta.rows)
    x = solution.x * (scales if gains is None else scales / gains)
    x[silent] = 0
    return Solution(x, solution.converged & constraint.feasible, solution.iterations)
