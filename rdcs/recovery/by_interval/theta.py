"""The sensing matrix Theta = Phi R Psi, from an interval's L sparse coefficients to its M measurements.

Phi (M, H) holds the chips, R (H, L) is the correction matrix, and Psi (L, L) is the sparsity basis. This is equation
(22) of Vlašić and Seršić (2022).
"""

from typing import TYPE_CHECKING

import numpy as np

from rdcs.model.measurements import Header
from rdcs.model.sensing.banks import Dense
from rdcs.model.sensing.operators import precision
from rdcs.model.signals.bases import Basis, basis
from rdcs.model.signals.splines import CorrectionMatrix, repeat_edges, wrap_edges
from rdcs.settings.entries import METHODS
from rdcs.settings.options import Recovery

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DENSE_UP_TO = 1024  # chips; so far a product with the dense matrix is faster than the transforms


def sensing_matrix(bank: np.ndarray, kernel: int, generator: int, psi: Basis) -> np.ndarray:
    """Theta, shaped (M, L). With both degrees 0 it is the Phi Psi of (16)."""
    correction = CorrectionMatrix(kernel, generator, bank.shape[1])
    return psi.analyze(correction.adjoint(repeat_edges(bank.astype(float), kernel)))


def sparse_degree(header: Header, settings: Recovery) -> int:
    """The degree of the spline whose coefficients are sparse."""
    degree_for = METHODS[settings.method].sparse_degree
    assert degree_for
    return degree_for(header.kernel, settings.degree)


def theta(bank: np.ndarray, header: Header, settings: Recovery) -> np.ndarray:
    """The sensing matrix Theta of a bank, for the embedded or the filter method."""
    psi = basis(settings.basis, settings.wavelet)
    return sensing_matrix(bank, header.kernel, sparse_degree(header, settings), psi)


class Dictionary:
    """Theta without the chips, R Psi: from (K, L) sparse coefficients to the (K, N) samples of K intervals.

    It serves chips that differ from interval to interval, and holds no matrix where that would be large.
    """

    def __init__(self, header: Header, settings: Recovery) -> None:
        self._psi = basis(settings.basis, settings.wavelet)
        self._kernel = header.kernel
        self._interval = header.interval
        self._correction = CorrectionMatrix(header.kernel, sparse_degree(header, settings), header.interval)
        self.columns = self._correction.columns
        self._dense = None
        if header.interval <= DENSE_UP_TO:
            self._dense = Dense(self.adjoint(np.eye(header.interval)).T)

    def apply(self, x: np.ndarray) -> np.ndarray:
        if self._dense:
            return self._dense.adjoint(x)
        return wrap_edges(self._correction.apply(self._psi.synthesize(x)), self._interval).astype(precision(x))

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        if self._dense:
            return self._dense.apply(samples)
        return self._psi.analyze(self._correction.adjoint(repeat_edges(samples, self._kernel))).astype(
            precision(samples)
        )

    def gram(self) -> "csr_array":
        """R R', which is banded. Psi is orthonormal, and drops out."""
        matrix = self._correction.sparse()
        return matrix @ matrix.T
