"""Ranges on measurements, for the Wiener estimate, which takes only equalities with Gaussian noise.

A clipped measurement is either left out or held at a value, by an active set. A quantizer's cells become Gaussian
measurements by expectation propagation. Arrays are (channels, intervals, M).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdcs.recovery.algorithms.wiener import Posterior
from rdcs.recovery.problem.inverse import InverseProblem

# A measurement is seldom just at full scale. The less an estimate without it foresaw of it, the further beyond it lies.
_BEYOND = 0.3  # of that shortfall
# Measurements are often correlated, and then holding the worst lifts the others. Holding all would force a square wave.
_HELD_AT_ONCE = 0.04  # of an interval's
_DAMPING = 0.6
_MOST_LEVERAGE = 0.95
# A cell that is wider than its prediction says little, and 1 / (1 - v / t) would amplify that into a runaway.
_MOST_KEPT = 0.75  # v / t
_LEAST_SPREAD = 0.3  # of a prediction's variance, over the quantizer's
_MOST_VARIANCE = 1e3  # over the quantizer's, which is next to 0 in digital silence
_WIDEST = 30  # standard deviations; an edge further out is as good as none


def _truncated_moments(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of a standard normal value that lies between these edges."""
    from scipy.special import log_ndtr

    signs = np.where(low + high > 0, -1, 1)  # the lower tail keeps its precision
    low, high = np.minimum(signs * low, signs * high), np.maximum(signs * low, signs * high)
    log_mass = log_ndtr(high) + np.log(-np.expm1(np.minimum(log_ndtr(low) - log_ndtr(high), -1e-12)))
    at_low, at_high = (np.exp(-(edge**2) / 2 - log_mass) / np.sqrt(2 * np.pi) for edge in (low, high))
    mean = at_low - at_high
    return signs * mean, np.clip(1 + low * at_low - high * at_high - mean**2, 0, 1)


class Cells(NamedTuple):
    """A quantizer's cells, and the Gaussian measurements that stand for them (Kamilov, Goyal and Rangan, 2012).

    Let m be the prediction of a measurement from all the others, and t its variance. The truth is then normal,
    truncated to the cell, with a mean e and a variance v. The Gaussian measurement with that same posterior has

        the value m + (e - m) / (1 - v / t),      and the variance v / (1 - v / t),

    where t and v / t are averaged over each interval.
    """

    low: np.ndarray
    high: np.ndarray
    values: np.ndarray
    variances: np.ndarray  # (channels, intervals, 1)
    first_variances: np.ndarray

    @classmethod
    def of(cls, problem: InverseProblem) -> "Cells | None":
        if problem.sensing.cells is None:
            return None
        values = problem.measurements.astype(float)
        low, high = (values + edge.swapaxes(0, 1) for edge in problem.sensing.cells)
        variances = problem.sensing.bounds.T[..., None] ** 2 / values.shape[2] + 1e-100
        return cls(low, high, values, variances, variances)

    def revised(self, fitted: np.ndarray, leverage: np.ndarray) -> "Cells":
        """`fitted` are an estimate's measurements, and `leverage` how much each of those follows its own value."""
        errors = (self.values - fitted) / (1 - leverage)
        predictions = self.values - errors
        spread = np.mean(errors**2, axis=2, keepdims=True) - self.variances
        spread = np.maximum(spread, _LEAST_SPREAD * self.first_variances)
        deviation = np.sqrt(spread)
        low = np.clip((self.low - predictions) / deviation, -2 * _WIDEST, _WIDEST)
        high = np.clip((self.high - predictions) / deviation, low + 1e-6, 2 * _WIDEST)
        mean, variance = _truncated_moments(low, high)
        kept = np.clip(variance.mean(axis=2, keepdims=True), 1e-12, _MOST_KEPT)
        values = predictions + deviation * mean / (1 - kept)
        variances = np.minimum(spread * kept / (1 - kept), _MOST_VARIANCE * self.first_variances)
        return self._replace(
            values=self.values + _DAMPING * (values - self.values),
            variances=self.variances + _DAMPING * (variances - self.variances),
        )


class Equalities:
    """`problem` holds the equalities that stand for the ranges at present. At first it lacks the clipped values."""

    def __init__(self, whole: InverseProblem) -> None:
        self._whole = whole
        self._cells = Cells.of(whole)
        self._unknown = whole.sides != 0
        self._overshoots = np.zeros(whole.sides.shape)  # how far beyond full scale each is held
        self.problem = replace(whole, unknown=self._unknown) if whole.sides.any() else whole

    def revise(self, posterior: Posterior, release: bool = True) -> bool:
        """Add the most violated clipping constraints to the active set, and say whether there were any.

        With `release`, the constraints that only keep the estimate down leave that set, and the cells are revised.
        """
        whole, sides, unknown = self._whole, self._whole.sides, self._unknown
        if self._cells and release:
            fitted = whole.sensing.readings(whole.audible(posterior.samples * whole.scales).T).swapaxes(0, 1)
            cells = self._cells = self._cells.revised(fitted, np.minimum(posterior.leverage, _MOST_LEVERAGE))
            self.problem = replace(whole, values=cells.values, noise_factor=cells.variances / cells.first_variances)
        if not sides.any():
            return False
        violations = np.maximum(sides * whole.residuals(posterior.samples), 0) * unknown
        violated = violations > np.quantile(violations, 1 - _HELD_AT_ONCE, axis=-1, keepdims=True)
        self._overshoots[unknown] = _BEYOND * (sides * violations)[unknown]
        pairs = zip(self.problem.rows, posterior.dual, strict=True)
        released = release and sides * np.stack([rows.whiten_adjoint(dual) for rows, dual in pairs]) < 0
        self._unknown = np.where(unknown, ~violated, released)
        self.problem = replace(whole, values=whole.measurements + self._overshoots, unknown=self._unknown)
        return bool(violated.any())
