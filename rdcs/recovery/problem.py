"""What every recovery method is given, and what it reports."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from rdcs.model.chips import Design
from rdcs.model.measurements import Header, Readings


class Source(Protocol):
    """Measurements, in memory or in a file. A decoder sees nothing else."""

    @property
    def header(self) -> Header: ...

    @property
    def design(self) -> Design: ...

    def read(self, spans: Iterable[tuple[int, int]]) -> Iterator[Readings]:
        """The readings of each of these consecutive stretches of intervals, from the first on."""
        ...


def residual_bounds(readings: Readings, header: Header, kappa: float | None) -> np.ndarray:
    """The bound on ||y - Theta x|| for each interval and channel: kappa ||y||, or the error to be expected."""
    y = readings.y.astype(float)
    if kappa is not None:
        return kappa * np.linalg.norm(y, axis=2)
    energy = header.branches * y.var(axis=2) * header.noise**2 / (1 + header.noise**2)
    if readings.steps is not None:
        # A value that rounded to zero may lie far below a step. Counting those could excuse the whole signal.
        energy += np.count_nonzero(readings.values, axis=2) * readings.steps.astype(float) ** 2 / 12
    return np.sqrt(energy)


@dataclass
class Report:
    """How a recovery went. A problem is one interval of one channel."""

    solver: str | None = None  # the name of the user's own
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
        if self.solver:
            return f"{count} miss their bound with the solver {self.solver}, first {first}; try a larger --kappa"
        return f"{count} did not converge, first {first}; raise --max-iter, --tol or --kappa"
