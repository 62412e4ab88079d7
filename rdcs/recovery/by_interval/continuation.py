"""What `fista` and `iht` share: iterative thresholding of a batch of intervals, with a threshold that falls and stays.

The rows are orthonormal, which leaves the measurements' information as it is and makes a step of 1 safe.
"""

from collections.abc import Callable, Iterable
from math import log10
from typing import NamedTuple

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.recovery.algorithms.thresholding import iterates
from rdcs.recovery.by_interval.batches import Batch, Solution
from rdcs.recovery.by_interval.theta import Theta
from rdcs.recovery.problem.constraints import Constraint

_FALLING_SHARE = 0.75  # of the iterations, at most
_CHECK_EVERY = 4
_SETTLED = 50  # times the last threshold: the relative change of x in one iteration, at which it has converged
_LEAST_SETTLED = 0.01
_LEAST_SEEN = 0.03


class Descent(NamedTuple):
    """The thresholds are relative to each interval's largest correlation."""

    first: float
    last: float
    per_decade: float  # the iterations in which the threshold falls tenfold, if the rows see all of a low tone
    max_iter: int
    noise_factor: float  # no threshold falls below so many times the noise that an interval's bound implies


def _seen(theta: Theta, count: int) -> float:
    """The share of the energy of the lowest columns, where most sound lies, that the rows measure.

    The less it is, the more slowly the threshold should fall. Falling too slowly also costs SNR, as x then overfits.
    """
    probe = np.zeros((count, theta.columns), np.float32)
    lowest = max(theta.columns // 32, 1)
    probe[:, :lowest] = Stream(0, Purpose.TRIAL).signs(lowest)
    return max(float(np.sum(theta.apply(probe) ** 2)) / (count * lowest), _LEAST_SEEN)


def solve(
    batch: Batch, shrink: Callable[[np.ndarray, np.ndarray], np.ndarray], momenta: Iterable[float], schedule: Descent
) -> Solution:
    """`shrink` takes (K, L) coefficients and their thresholds."""
    theta = batch.theta()
    constraint = Constraint(theta.rows, batch.y, np.zeros(len(batch.y)), batch.ranges, np.float32)
    costs = np.ones(theta.columns, np.float32) if theta.gains is None else (1 / theta.gains).astype(np.float32)
    scales = np.abs(theta.adjoint(constraint.centres) / costs).max(axis=1, keepdims=True) + 1e-300
    constraint.scale(scales)
    row_energies = theta.rows.gains.sum(axis=1, keepdims=True) + 1e-300
    noise = batch.bounds[:, None] * np.sqrt(batch.sensing.device.header.ratio / row_energies) / scales
    floors = np.maximum(schedule.noise_factor * noise, schedule.last).astype(np.float32)
    decades = max(log10(schedule.first / schedule.last), 0)
    falling = round(min(schedule.per_decade * decades / _seen(theta, len(scales)), _FALLING_SHARE * schedule.max_iter))
    settled_change = min(_SETTLED * schedule.last, _LEAST_SETTLED)
    levels = np.geomspace(max(schedule.first, schedule.last), schedule.last, falling + 1)[:-1].tolist()
    thresholds = (np.maximum(levels[k], floors) if k < falling else floors for k in range(schedule.max_iter))

    # Whitening amplifies the noise in a direction that the rows hardly see. Such a one gets a Wiener filter's weight.
    gains = theta.rows.gains / theta.rows.gains.max()
    noise_shares = batch.bounds**2 / np.vecdot(batch.y, batch.y, dtype=float)
    ridges = noise_shares[:, None] * gains.mean(axis=1, keepdims=True) + 1e-30
    trust = (gains * (1 + ridges) / (gains + ridges)).astype(np.float32)

    def project(u: np.ndarray) -> np.ndarray:
        return u - theta.adjoint(trust * constraint.excess(theta.apply(u)))

    solution = Solution.zeros(len(scales), theta.columns)
    solution.converged[:] = False
    start = np.zeros(solution.x.shape, np.float32)
    steps = iterates(start, project, lambda u, threshold: shrink(u, threshold * costs), thresholds, momenta)
    for iteration, (u, change) in enumerate(steps, start=1):
        if iteration < schedule.max_iter and (iteration <= falling or iteration % _CHECK_EVERY):
            continue
        running = ~solution.converged
        settled = np.vecdot(change, change) <= settled_change**2 * np.vecdot(u, u)
        solution.put(running, Solution(u[running], settled[running], np.full(running.sum(), iteration)))
        if solution.converged.all():
            break
    return solution._replace(x=solution.x * scales * costs)
