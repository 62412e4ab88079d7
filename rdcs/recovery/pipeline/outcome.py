"""A user's solver or method as one of ours, and how a recovery went: what converged, and what diverged.

The function gets unscaled copies in double precision, and no silent interval or piece.
"""

from dataclasses import dataclass, field

import numpy as np

from rdcs.model.numbers import checked
from rdcs.recovery.by_interval.batches import Batch, Solution
from rdcs.recovery.problem.constraints import Ranges
from rdcs.recovery.problem.inverse import Advance, InverseProblem, Result
from rdcs.recovery.problem.sensing import BOUND_SLACK, Sensing
from rdcs.running.plugins import UserFunction


def as_solver(user: UserFunction, batch: Batch, settings: object) -> Solution:
    """The function takes theta (M, L), y (K, M) and bounds (K,), and returns x (K, L)."""

    def solve(theta: np.ndarray, y: np.ndarray, bounds: np.ndarray) -> Solution:
        x = user.function(theta.copy(), y.copy(), bounds.copy())
        x = checked(x, (len(y), theta.shape[1]), f"the solver {user.name} returned")
        return Solution(x, within_bounds(theta, y, bounds, x), np.zeros(len(y), int))

    return batch.by_matrix(solve)


def as_method(user: UserFunction, problem: InverseProblem, advance: Advance) -> Result:
    """The function takes a `Sensing`, and returns its (n, channels) samples."""
    sensing = problem.sensing
    x = np.zeros((sensing.n, len(sensing.channels)))
    if sensing.y.any():
        given = sensing.with_measurements(sensing.y.astype(float))
        x = sensing.checked(user.function(given), f"the method {user.name} returned")
    advance(1)
    return Result(x.T, sensing.meets_bounds(x).T)


def within_bounds(
    theta: np.ndarray, y: np.ndarray, bounds: np.ndarray, x: np.ndarray, clipped: np.ndarray | None = None
) -> np.ndarray:
    """Whether each solution meets its bound. A clipped measurement may be exceeded at no cost."""
    residuals = y - x @ theta.T
    if clipped is not None:
        residuals = Ranges.of_clipped(clipped).residuals(residuals)
    return np.linalg.norm(residuals, axis=1) <= bounds + BOUND_SLACK * np.linalg.norm(y, axis=1)


_MOST_MISSED = 0.5  # of the measurements' energy
_MOST_LOUDER = 30.0
_LISTED = 10


@dataclass
class Convergence:
    """Counts of problems and of their iterations. A problem is one interval of one channel."""

    problems: int = 0
    unconverged: int = 0
    first_unconverged: list[int] = field(default_factory=list)  # intervals
    iterations: float = 0

    def add(self, start: int, converged: np.ndarray, iterations: float = 0) -> None:
        """Count the (channels, intervals) problems from interval `start` on."""
        self.problems += converged.size
        self.unconverged += int(np.count_nonzero(~converged))
        self.iterations += iterations
        failed = start + np.flatnonzero(~converged.all(axis=0))
        self.first_unconverged += failed[: _LISTED - len(self.first_unconverged)].tolist()

    def warnings(self, culprit: str | None = None, divergence: str | None = None) -> list[str]:
        """`culprit` is the user's own function, as in "the solver mine:omp", and `divergence` how that diverged."""
        count = f"{self.unconverged} of {self.problems} intervals (over all channels)"
        first = ", ".join(map(str, self.first_unconverged))
        if divergence:
            missed = f", and {count} miss their bound" if self.unconverged else ""
            return [f"{culprit} diverged: {divergence}{missed}; see `project` in docs/solvers.md"]
        if not self.unconverged:
            return []
        if culprit:
            return [f"{count} miss their bound with {culprit}, first {first}; try a larger --kappa"]
        return [f"{count} did not converge, first {first}; raise --max-iter (for omp --atoms), --tol or --kappa"]


@dataclass
class Misfit:
    """The energies by which the result of a user's function is judged."""

    measured: float = 0
    missed: float = 0  # of its residual beyond the bounds
    as_white: float = 0  # of the measurements of white noise that is as loud as the result

    def add(self, sensing: Sensing, samples: np.ndarray) -> None:
        """Take the (channels, n) result of a piece."""
        beyond = np.maximum(np.linalg.norm(sensing.residuals(samples.T), axis=2) - sensing.bounds, 0)
        gain = np.mean([block.energies.mean() for block in sensing.blocks]) * sensing.y.shape[2]
        self.measured += np.sum(np.square(sensing.y, dtype=float))
        self.missed += np.sum(beyond**2)
        self.as_white += np.sum(samples**2) * gain / sensing.device.header.interval

    @property
    def divergence(self) -> str | None:
        if self.missed > _MOST_MISSED * self.measured:
            return "its result is far from the measurements"
        if self.as_white > _MOST_LOUDER * self.measured:
            return "its result is far louder than the measurements allow"
        return None
