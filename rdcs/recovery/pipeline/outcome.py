"""How a recovery went: which of its problems converged, and whether a user's function diverged."""

from dataclasses import dataclass, field

import numpy as np

from rdcs.recovery.problem.sensing import Sensing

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
