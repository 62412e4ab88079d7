"""How a recovery went."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Outcome:
    """Counts of converged problems and of iterations. A problem is one interval of one channel."""

    users: str | None = None  # their own function, as in "the solver mine:omp"
    problems: int = 0
    unconverged: int = 0
    first_unconverged: list[int] = field(default_factory=list)  # intervals; ten at most
    iterations: int = 0
    advance: Callable[[float], object] = lambda problems: None  # told, from any thread, of so much more work done

    def add(self, start: int, converged: np.ndarray, iterations: int) -> None:
        """Count the (channels, intervals) problems from interval `start` on."""
        self.problems += converged.size
        self.unconverged += int(np.count_nonzero(~converged))
        self.iterations += iterations
        failed = start + np.flatnonzero(~converged.all(axis=0))
        self.first_unconverged += failed[: 10 - len(self.first_unconverged)].tolist()

    def warning(self) -> str | None:
        if not self.unconverged:
            return None
        count = f"{self.unconverged} of {self.problems} intervals (over all channels)"
        first = ", ".join(map(str, self.first_unconverged))
        if self.users:
            return f"{count} miss their bound with {self.users}, first {first}; try a larger --kappa"
        return f"{count} did not converge, first {first}; raise --max-iter, --tol or --kappa"
