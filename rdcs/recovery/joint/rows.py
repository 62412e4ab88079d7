"""A channel's bank, recombined into rows that suit conjugate gradients."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from rdcs.common.streams import spans
from rdcs.recovery.joint.constants import BANDS, CORNER
from rdcs.recovery.joint.products import Mixed
from rdcs.recovery.joint.smoothing import in_bands
from rdcs.recovery.qcbp.ball import Factors, factor


def _narrow_mix(spectra: np.ndarray) -> np.ndarray:
    """The mixes of orthonormal rows that diagonalize both a falling spectrum and that spectrum times frequency.

    Takes the rows' cosine transforms, and overwrites them.
    """
    frequency = np.arange(spectra.shape[1]) / spectra.shape[1]
    spectra /= (frequency + CORNER) ** 2
    whitening = np.linalg.inv(np.linalg.cholesky(spectra @ spectra.T))
    spectra = whitening @ spectra
    spectra *= np.sqrt(frequency)
    spectra = spectra @ spectra.T
    mix = np.linalg.eigh(spectra)[1].T @ whitening
    return mix / np.linalg.norm(mix, axis=1, keepdims=True)


@dataclass(frozen=True)
class Rows:
    """Any invertible mix of the branches measures the same thing.

    These mixes are uncorrelated for a signal whose spectrum falls as audio's does, and each is as narrow in
    frequency as it can be, lowest first. Their variances alone are then a good preconditioner, for every
    chip family, and row i means much the same in two channels.
    """

    factors: Factors  # of the bank itself
    mixing: np.ndarray  # (rows, M): from measurements to those of these rows
    matrix: Mixed  # (rows, N), each of unit norm
    inverse: Mixed  # (rows, N): its adjoint takes their measurements to the least-norm samples
    coverage: np.ndarray  # (N,): the share of each frequency that lies in the span of the rows

    @classmethod
    def of(cls, bank: np.ndarray, count: int | None = None) -> "Rows":
        """The lowest `count` of them, or all."""
        factors = factor(bank.astype(float))
        spectra = scipy.fft.dct(factors.right, norm="ortho")
        coverage = np.einsum("ij,ij->j", spectra, spectra)
        mix, orthonormal = _narrow_mix(spectra), (factors.left / factors.singular).T
        mixing, inverse = mix[:count] @ orthonormal, np.linalg.solve(mix.T, orthonormal)[:count]
        return cls(factors, mixing, Mixed(mixing, bank), Mixed(inverse, bank), coverage)

    @classmethod
    def unmixed(cls, pattern: np.ndarray) -> "Rows":
        """The rows of a pattern of sums, only scaled. Their signs differ in every interval, so no one mix would do."""
        mixing = np.diag(1 / np.linalg.norm(pattern, axis=1))
        matrix = Mixed(mixing, pattern)
        return cls(
            factor(pattern.astype(float)), mixing, matrix, matrix, np.full(pattern.shape[1], np.divide(*pattern.shape))
        )

    def __len__(self) -> int:
        return len(self.mixing)


def coverage(channels: list[Rows], bins: int) -> np.ndarray:
    """The share of a tone that lies in the span of the rows, for each of so many frequencies, smoothed."""
    shares = np.mean([rows.coverage for rows in channels], axis=0)
    return in_bands(np.interp(np.linspace(0, len(shares), bins), np.arange(len(shares)), shares), BANDS)


def row_spectra(channels: list[Rows], window: np.ndarray) -> np.ndarray:
    """How each row's energy falls on the bins of frames cut by `window`, as (planes, bins, rows).

    The window's leakage is included: a preconditioner without it fails on loud tones. For two channels
    a third plane holds the cross-spectrum of the rows of equal index.
    """
    size, interval = len(window), len(channels[0].coverage)
    reach = min(size, interval)
    lag_weights = scipy.fft.irfft(np.abs(scipy.fft.rfft(window, 2 * size)) ** 2)[:reach]
    lag_weights *= 4 / size / lag_weights[0]  # each lag stands for its negative too, and so does each bin
    lag_weights[0] /= 2
    planes = np.empty((2 * len(channels) - 1, size // 2 + 1, len(channels[0])), np.float32)
    matrices = [rows.matrix.adjoint(np.eye(len(rows), dtype=np.float32)) for rows in channels]
    for start, stop in spans(planes.shape[2], 32):
        spectra = [scipy.fft.rfft(matrix[start:stop].astype(float), 2 * interval) for matrix in matrices]
        pairs = [(own, own) for own in spectra] + [(own, spectra[0]) for own in spectra[1:]]
        correlations = scipy.fft.irfft([(one * other.conj()).real for one, other in pairs])[..., :reach]
        planes[..., start:stop] = scipy.fft.rfft(correlations * lag_weights, size).real.swapaxes(1, 2)
    planes[:, [0, -1]] /= 2
    np.maximum(planes[: len(channels)], 1e-12, out=planes[: len(channels)])
    return planes
