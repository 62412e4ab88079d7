"""Preconditioners for A S A' + ridge, and how each leaves out the readings that clipped."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import block_diag

from rdcs.model.sensing.runs import lower_bands
from rdcs.recovery.joint.constants import ENVELOPE_FLOOR, ENVELOPE_ORDER, ENVELOPE_SLACK
from rdcs.recovery.joint.covariance import inverse, multiplier
from rdcs.recovery.joint.rows import RunRows
from rdcs.recovery.joint.system import System

Operator = Callable[[np.ndarray], np.ndarray]


class Conditioner(NamedTuple):
    """Both take (channels, intervals, rows) residuals."""

    precondition: Operator
    excuse: Operator  # takes away what the unknown readings could account for


def by_variances(system: System, variances: np.ndarray, unknown: np.ndarray) -> Conditioner:
    """For narrow rows, which are nearly uncorrelated. `unknown` marks (channels, intervals, M) readings.

    A reading enters every row. With B the ways in which the unknown ones do and P the preconditioner, a residual loses
    B'(B P B')⁻¹ B P of itself. Then no step of the dual draws on those readings.
    """
    precisions, parts = inverse(variances), []
    for k in np.flatnonzero(unknown.any(axis=(0, 2))):
        channels, branches = np.nonzero(unknown[:, k])
        ways = np.zeros((len(unknown), len(branches), variances.shape[2]))
        for channel, rows in enumerate(system.group.rows):
            ways[channel, channels == channel] = rows.mixing.T[branches[channels == channel]]
        weighted, flat = np.hstack([*multiplier(precisions[:, k, None])(ways)]), np.hstack(list(ways))
        gram = weighted @ flat.T
        gram[np.diag_indices_from(gram)] *= 1 + 1e-9
        parts.append((k, flat.astype(np.float32), np.linalg.solve(gram, weighted).astype(np.float32)))

    def excuse(residual: np.ndarray) -> np.ndarray:
        for k, ways, shares in parts:
            residual[:, k] -= (shares @ residual[:, k].ravel() @ ways).reshape(len(residual), -1)
        return residual

    return Conditioner(multiplier(precisions), excuse)


def _inverse_covariances(spectra: np.ndarray, interval: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Fit an all-pole model to each (..., bins) spectrum.

    Returns the (..., N, width) diagonals of its inverse covariance over an interval, for an innovation of unit
    variance; and that variance.
    """
    order = min(ENVELOPE_ORDER, interval // 2)
    lags, places = scipy.fft.irfft(spectra.astype(float))[..., : order + 1], np.arange(order + 1)
    lags[..., 0] *= 1 + ENVELOPE_FLOOR
    taps = np.linalg.solve(lags[..., np.abs(places[:, None] - places)], np.eye(order + 1)[0])
    variance, taps = 1 / taps[..., 0], taps / taps[..., :1]
    bands = np.zeros((*lags.shape[:-1], interval, width))
    for lag in places:
        # The taps' correlation, less the terms that would reach over either end of the interval.
        sums, n = np.cumsum(taps[..., lag:] * taps[..., : order + 1 - lag], axis=-1), np.arange(interval - lag)
        from_start = sums[..., np.minimum(n, order - lag)]
        bands[..., : interval - lag, lag] = from_start + from_start[..., ::-1] - sums[..., -1:]
    return bands, variance


def by_envelope(system: System, spectra: np.ndarray, ridge: np.ndarray, unknown: np.ndarray) -> Conditioner:
    """For chips that run on, whose rows no one mix would suit. `spectra` are (channels, intervals, bins).

    Under an all-pole envelope S⁻¹ is banded, and so is A'A, since a row is one run of chips. So Woodbury's identity
    (A S A' + e)⁻¹ = (1 - A (e S⁻¹ + A'A)⁻¹ A') / e takes one banded factorization.
    """
    interval, rows = system.piece.device.header.interval, [own for own in system.rows if isinstance(own, RunRows)]
    known = ~unknown & np.stack([own.used for own in rows])
    matrix = block_diag([own.runs.scaled(kept).matrix for own, kept in zip(rows, known, strict=True)], "csr")
    gram = lower_bands(matrix.T @ matrix, min(ENVELOPE_ORDER, interval // 2) + 1)
    bands, variance = _inverse_covariances(spectra, interval, gram.shape[1])
    slack = ENVELOPE_SLACK * variance + ridge.mean(axis=2)
    bands *= (slack / variance)[..., None, None]
    gram += bands.reshape(gram.shape)
    factor = cholesky_banded(gram.T, overwrite_ab=True, lower=True, check_finite=False)

    def precondition(residual: np.ndarray) -> np.ndarray:
        spread = cho_solve_banded((factor, True), matrix.T @ residual.ravel(), check_finite=False)
        return ((residual - (matrix @ spread).reshape(residual.shape)) / slack[..., None]).astype(np.float32)

    return Conditioner(precondition, lambda residual: residual * known)
