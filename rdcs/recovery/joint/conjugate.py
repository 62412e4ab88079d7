"""Preconditioned conjugate gradients."""

from collections.abc import Callable

import numpy as np


def conjugate_gradients(
    apply: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    precondition: Callable[[np.ndarray], np.ndarray],
    dual: np.ndarray,
    samples: np.ndarray,
    residual: np.ndarray,
    target: float,
    steps: int,
) -> int:
    """Improve a solution of (A S A') dual = y in place, until the residual's energy is below `target`.

    `apply` takes a direction d to S A' d and A S A' d, so that `samples` = S A' dual follows at no cost.
    Returns the number of steps taken.
    """
    direction, size = np.zeros_like(dual), 1.0
    for step in range(steps):
        if step > 1 and np.vdot(residual, residual) <= target:
            return step
        better = precondition(residual)
        size, before = float(np.vdot(residual, better)), size
        if not size > 0:
            return step
        direction = better + size / before * direction
        shaped, image = apply(direction)
        curvature = float(np.vdot(direction, image))
        if not curvature > 0:  # only rounding is left
            return step
        dual += size / curvature * direction
        samples += size / curvature * shaped
        residual -= size / curvature * image
    return steps
