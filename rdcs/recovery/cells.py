"""A quantizer's cells as Gaussian measurements, by expectation propagation (Kamilov, Goyal and Rangan, 2012).

A code says that the true value lies in a cell. Let m be the prediction of a measurement from all the others, and t its
variance. The truth is then normal, truncated to the cell, with a mean e and a variance v. The Gaussian measurement that
would lead to that same posterior has

    the value m + (e - m) / (1 - v / t),      and the variance v / (1 - v / t),

where t and v / t are averaged over each interval. Arrays are (channels, intervals, M).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from rdcs.recovery.problem import Problem

_DAMPING = 0.6
_LEAST_SPREAD = 0.3  # of a prediction's variance, over the quantizer's
_MOST_VARIANCE = 1e3  # over the quantizer's, which is next to 0 in digital silence
_WIDEST = 30  # standard deviations; an edge further out is as good as none


def _truncated_moments(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of a standard normal value that lies between these edges."""
    signs = np.where(low + high > 0, -1, 1)  # the lower tail keeps its precision
    low, high = np.minimum(signs * low, signs * high), np.maximum(signs * low, signs * high)
    log_mass = log_ndtr(high) + np.log(-np.expm1(np.minimum(log_ndtr(low) - log_ndtr(high), -1e-12)))
    at_low, at_high = (np.exp(-(edge**2) / 2 - log_mass) / np.sqrt(2 * np.pi) for edge in (low, high))
    mean = at_low - at_high
    return signs * mean, np.clip(1 + low * at_low - high * at_high - mean**2, 0, 1)


class Cells(NamedTuple):
    """The edges of each measurement's cell, and the Gaussian measurements that stand for the cells at present."""

    low: np.ndarray
    high: np.ndarray
    values: np.ndarray
    variances: np.ndarray  # (channels, intervals, 1)
    first_variances: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> "Cells | None":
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
        kept = np.clip(variance.mean(axis=2, keepdims=True), 1e-12, 0.95)
        values = predictions + deviation * mean / (1 - kept)
        variances = np.minimum(spread * kept / (1 - kept), _MOST_VARIANCE * self.first_variances)
        return self._replace(
            values=self.values + _DAMPING * (values - self.values),
            variances=self.variances + _DAMPING * (variances - self.variances),
        )
