"""What the built-in methods that work on pieces have in common: a `System` in, and samples within their bounds out."""

from collections.abc import Callable, Iterator

import numpy as np

from rdcs.recovery.by_piece import pieces
from rdcs.recovery.by_piece.bound import within_bounds
from rdcs.recovery.by_piece.pieces import Recovered
from rdcs.recovery.by_piece.sensing import Sensing
from rdcs.recovery.by_piece.system import System
from rdcs.recovery.rows.orthonormal import rows_of
from rdcs.recovery.task import Task

# From a system, and a function that is told of each share of the work, to (channels, length) scaled samples and the
# iterations that they took.
Estimator = Callable[[System, Callable[[float], object]], tuple[np.ndarray, int]]


class _BySystem:
    def __init__(self, estimate: Estimator, channels: int, together: int) -> None:
        self._estimate = estimate
        self.groups = [tuple(range(first, min(first + together, channels))) for first in range(0, channels, together)]

    def recover(self, piece: Sensing, advance: Callable[[float], object]) -> Recovered:
        if piece.y.any() and (system := System(piece)).scales.any():
            return within_bounds(system, *self._estimate(system, advance))
        advance(1)
        silence = np.zeros((piece.n, len(piece.channels)))
        return Recovered(silence, piece.meets_bounds(silence))


def recover(task: Task, estimate: Estimator, together: int = 1) -> Iterator[np.ndarray]:
    """The spline's coefficients, by an estimator that takes so many channels `together`."""
    device = task.observer.device
    if device.periodic:  # factor each channel's rows once, before the pieces that share them start
        list(task.threads.map(lambda channel: rows_of(device, channel).autocorrelations, range(task.header.channels)))
    return pieces.recover(task, _BySystem(estimate, task.header.channels, together))
