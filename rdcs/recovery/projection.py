"""The projection onto a whole piece's measurements, for an algorithm that calls it once in each iteration.

Clipped measurements are an active set, which is revised every few calls. Slack variables would be exact for orthogonal
rows, but hardly move for rows that resemble each other.
"""

import numpy as np

from rdcs.recovery.constraints import ActiveSet, Constraint
from rdcs.recovery.problem import Problem

_ACCURACY = 0.03


class Projection:
    """Maps (channels, n) scaled samples x to x - P(x), where P projects onto the bounds and the inequalities."""

    def __init__(self, problem: Problem, bounds: np.ndarray, active: ActiveSet, every: int, memory: float = 0) -> None:
        """`bounds` are (intervals, channels). `active` is revised after `every` calls, by a running mean of P(x).

        `memory` is the factor by which that mean forgets at each call.
        """
        self._whole = problem
        self._bounds = bounds
        self._active = active
        self._every = every
        self._memory = memory
        self._calls = 0
        self._total = np.zeros((), np.float32)
        self._weight = 0.0
        self._has_clipped = bool(problem.sides.any())
        self._set_up()

    def _set_up(self) -> None:
        whole = self._whole
        self._problem = problem = whole.under(self._active) if self._has_clipped else whole
        self._constraints = []
        for channel, rows in enumerate(problem.rows):
            constraint = Constraint(rows, problem.measurements[channel], self._bounds[:, channel], None, np.float32)
            constraint.scale(problem.scales[channel] + 1e-300)
            self._constraints.append(constraint)

    def _follow(self, projected: np.ndarray, duals: np.ndarray) -> None:
        self._total = self._memory * self._total + projected
        self._weight = self._memory * self._weight + 1
        self._calls += 1
        if self._calls % self._every == 0:
            pairs = zip(self._problem.rows, duals, strict=True)
            multipliers = np.stack([-rows.whiten_adjoint(dual) for rows, dual in pairs])
            self._active.revise(self._whole.residuals(self._total / self._weight), multipliers)
            self._set_up()

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        problem = self._problem
        images = problem.apply(samples)
        if problem.held_out is not None:
            images = np.where(problem.held_out, problem.y, images)
        pairs = zip(self._constraints, images, strict=True)
        duals = np.stack([constraint.excess(image, _ACCURACY) for constraint, image in pairs])
        excess = problem.adjoint(duals)
        if self._has_clipped:
            self._follow(samples - excess, duals)
        return excess
