"""Preconditioners for A S A' + ridge, and how each leaves out the readings that clipped."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.linalg import block_diag as block_diagonal
from scipy.linalg import cho_factor, cho_solve, cho_solve_banded, cholesky_banded
from scipy.sparse import block_diag

from rdcs.model.sensing.runs import lower_bands
from rdcs.recovery.methods.joint.constants import ENVELOPE_FLOOR, ENVELOPE_ORDER, ENVELOPE_SLACK
from rdcs.recovery.methods.joint.covariance import inverse, multiplier
from rdcs.recovery.methods.joint.rows import RunRows
from rdcs.recovery.methods.joint.system import System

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
    precisions = inverse(variances)
    rows = system.group.rows
    clipped = np.flatnonzero(unknown.any(axis=(0, 2)))
    factors = []
    for k in clipped:
        ways = [own.mixing.T[marked] for own, marked in zip(rows, unknown[:, k], strict=True)]
        roots = [own * np.sqrt(precisions[channel, k], dtype=float) for channel, own in enumerate(ways)]
        gram = block_diagonal(*(own @ own.T for own in roots))
        if len(ways) == 2:
            gram[len(ways[0]) :, : len(ways[0])] = (ways[1] * precisions[2, k]) @ ways[0].T
        gram[np.diag_indices_from(gram)] *= 1 + 1e-9
        factors.append(cho_factor(gram, lower=True, overwrite_a=True, check_finite=False))

    def excuse(residual: np.ndarray) -> np.ndarray:
        if not factors:
            return residual
        weighted = multiplier(precisions[:, clipped])(residual[:, clipped].astype(float))
        pulls = np.stack([own.mix_adjoint(part) for own, part in zip(rows, weighted, strict=True)], axis=1)
        changes = np.zeros_like(pulls)
        for change, pull, factor, marked in zip(changes, pulls, factors, unknown.swapaxes(0, 1)[clipped], strict=True):
            change[marked] = cho_solve(factor, pull[marked], check_finite=False)
        residual[:, clipped] -= [own.mix(part) for own, part in zip(rows, changes.swapaxes(0, 1), strict=True)]
        return residual

    return Conditioner(multiplier(precisions), excuse)


def _inverse_covariances(spectra: np.ndarray, interval: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Fit an all-pole model to each (..., bins) spectrum.

    Returns the (..., N, width) diagonals of its inverse covariance over an interval, for an innovation of unit
    variance; and that variance.
    """
    order = min(ENVELOPE_ORDER, interval // 2)
    lags = scipy.fft.irfft(spectra.astype(float))[..., : order + 1]
    places = np.arange(order + 1)
    lags[..., 0] *= 1 + ENVELOPE_FLOOR
    taps = np.linalg.solve(lags[..., np.abs(places[:, None] - places)], np.eye(order + 1)[0])
    variance = 1 / taps[..., 0]
    taps = taps / taps[..., :1]
    bands = np.zeros((*lags.shape[:-1], interval, width))
    for lag in places:
        # The taps' correlation, less the terms that would reach over either end of the interval.
        sums = np.cumsum(taps[..., lag:] * taps[..., : order + 1 - lag], axis=-1)
        n = np.arange(interval - lag)
        from_start = sums[..., np.minimum(n, order - lag)]
        bands[..., : interval - lag, lag] = from_start + from_start[..., ::-1] - sums[..., -1:]
    return bands, variance


def by_envelope(system: System, spectra: np.ndarray, ridge: np.ndarray, unknown: np.ndarray) -> Conditioner:
    """For chips that run on, whose rows no one mix would suit. `spectra` are (channels, intervals, bins).

    Under an all-pole envelope S⁻¹ is banded, and so is A'A, since a row is one run of chips. So Woodbury's identity
    (A S A' + e)⁻¹ = (1 - A (e S⁻¹ + A'A)⁻¹ A') / e takes one banded factorization.
    """
    interval = system.piece.device.header.interval
    rows = [own for own in system.rows if isinstance(own, RunRows)]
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
