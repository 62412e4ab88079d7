"""What the thresholding solvers share: a batch of intervals as one PyLops problem, and a threshold that falls.

The rows are made orthonormal first. That leaves the measurements' information as it is, and makes a step of 1 safe.
Clipped measurements are left out.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rdcs.recovery.by_interval.batches import BatchSolver, Channel
from rdcs.recovery.by_interval.solution import Solution
from rdcs.recovery.by_interval.theta import DENSE_UP_TO, Dictionary
from rdcs.recovery.rows.orthonormal import rows_of
from rdcs.settings.options import Recovery

# From a PyLops operator, the measurements, a start and a number of iterations, to the result at a threshold of 1.
Stage = Callable[[Any, np.ndarray, np.ndarray, int], np.ndarray]


def continuation(
    channel: Channel, settings: Recovery, stage: Stage, thresholds: np.ndarray, iterations: int, noise_factor: float
) -> BatchSolver:
    """Run `stage` at each of the `thresholds`, which are relative to an interval's largest correlation.

    No threshold falls below `noise_factor` times the noise that an interval's bound implies.
    """
    from pylops import FunctionOperator

    device = channel.device
    dictionary = Dictionary(device.header, settings)
    shared = None
    if device.periodic and device.header.interval <= DENSE_UP_TO:
        shared = rows_of(device, channel.number).apply(dictionary.apply(np.eye(dictionary.columns, dtype=np.float32)))
    each = max(1, iterations // len(thresholds))

    def solve(y: np.ndarray, bounds: np.ndarray, clipped: np.ndarray, span: tuple[int, int]) -> Solution:
        rows = rows_of(device, channel.number, *span)
        matrix = None if clipped.any() else shared
        rows = rows.without(clipped != 0) if clipped.any() else rows

        def forward(x: np.ndarray) -> np.ndarray:
            x = x.reshape(len(y), -1).astype(np.float32, copy=False)
            return (rows.apply(dictionary.apply(x)) if matrix is None else x @ matrix).ravel()

        def adjoint(residual: np.ndarray) -> np.ndarray:
            residual = residual.reshape(y.shape).astype(np.float32, copy=False)
            return (dictionary.adjoint(rows.adjoint(residual)) if matrix is None else residual @ matrix.T).ravel()

        operator = FunctionOperator(forward, adjoint, y.size, len(y) * dictionary.columns, dtype="float32")
        whitened = rows.whiten(y.astype(float))
        norms = np.linalg.norm(whitened, axis=1, keepdims=True) + 1e-300
        largest = np.abs(adjoint(whitened / norms)).reshape(len(y), -1).max(axis=1, keepdims=True) * norms
        noise = bounds[:, None] / np.sqrt(rows.gains.sum(axis=1, keepdims=True) + 1e-300) * np.sqrt(device.header.ratio)
        x = np.zeros((len(y), dictionary.columns))
        for threshold in thresholds:  # PyLops takes one threshold, so each interval is scaled to its own
            scales = np.maximum(threshold * largest, noise_factor * noise) + 1e-300
            target, start = ((values / scales).astype(np.float32).ravel() for values in (whitened, x))
            x = stage(operator, target, start, each).reshape(x.shape) * scales
        return Solution(x, np.ones(len(y), bool), np.full(len(y), each * len(thresholds)))

    return solve
