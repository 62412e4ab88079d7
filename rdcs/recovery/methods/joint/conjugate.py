"""Preconditioned conjugate gradients."""

from collections.abc import Callable, Sequence

import numpy as np


def conjugate_gradients(
    apply: Callable[[np.ndarray], tuple[np.ndarray, Sequence[np.ndarray]]],
    precondition: Callable[[np.ndarray], np.ndarray],
    sums: Sequence[np.ndarray],
    residual: np.ndarray,
    target: float,
    steps: int,
    least: int = 0,
) -> int:
    """Improve a solution x of K x = y in place, until the residual's energy is below `target`.

    `sums` are any linear functions of x. `apply` takes a direction d to K d and to those functions of d, which it
    meets on the way; so they follow x at no cost. Returns the number of steps taken, which is `least` or more.
    """
    direction = np.zeros_like(residual)
    size = 1.0
    for step in range(steps):
        if step >= least and np.vdot(residual, residual) <= target:
            return step
        better = precondition(residual)
        size, before = float(np.vdot(residual, better)), size
        if not size > 0:
            return step
        direction = better + size / before * direction
        image, parts = apply(direction)
        curvature = float(np.vdot(direction, image))
        if not curvature > 0:  # only rounding is left
            return step
        for total, part in zip(sums, parts, strict=True):
            total += size / curvature * part
        residual -= size / curvature * image
    return steps
