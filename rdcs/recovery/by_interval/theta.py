"""Theta = Phi R Psi of equation (22), which takes an interval's sparse coefficients to its readings."""

import numpy as np

from rdcs.model.bases import Basis, basis
from rdcs.model.measurements import Header
from rdcs.model.splines import CorrectionMatrix, repeat_edges
from rdcs.settings.entries import METHODS
from rdcs.settings.options import Recovery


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
    """The sensing matrix of a bank, for either method."""
    psi = basis(settings.basis, settings.wavelet)
    return sensing_matrix(bank, header.kernel, sparse_degree(header, settings), psi)
