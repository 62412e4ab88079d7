"""Theta = Phi R Psi of equation (22), which takes an interval's sparse coefficients to its readings."""

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.model.bases import Basis, basis
from rdcs.model.measurements import Header
from rdcs.model.sensing.banks import Bank, Walsh
from rdcs.model.sensing.operators import Chain
from rdcs.model.splines import CorrectionMatrix, cross_correlation, overhang, repeat_edges
from rdcs.recovery.qcbp.whitening import Orthonormal
from rdcs.settings.options import Recovery

_DENSE_UP_TO = 1024  # chips; so far a product with the dense matrix is faster than the transforms


def sensing_matrix(bank: np.ndarray, kernel: int, generator: int, psi: Basis) -> np.ndarray:
    """Theta, shaped (M, L). With both degrees 0 it is the Phi Psi of (16)."""
    correction = CorrectionMatrix(kernel, generator, bank.shape[1])
    return psi.analyze(correction.adjoint(repeat_edges(bank.astype(float), kernel)))


def _generator(header: Header, settings: Recovery) -> int:
    """The degree of the spline whose coefficients are sparse: the filter method recovers the box kernel's samples."""
    if settings.method == "filter" and header.kernel_degree:
        raise RdcsError(
            f"the filter method serves only the box kernel, and this one has degree {header.kernel_degree}; "
            "use --method embedded"
        )
    return 0 if settings.method == "filter" else settings.degree


def theta(bank: np.ndarray, header: Header, settings: Recovery) -> np.ndarray:
    """The sensing matrix of a bank, for either method."""
    psi = basis(settings.basis, settings.wavelet)
    return sensing_matrix(bank, header.kernel_degree, _generator(header, settings), psi)


class _Middle:
    """The N samples in the middle of Psi x, over a norm."""

    def __init__(self, psi: Basis, extra: int, norm: float) -> None:
        self._psi = psi
        self._extra = extra
        self._norm = norm

    def apply(self, x: np.ndarray) -> np.ndarray:
        return (self._psi.synthesize(x)[:, self._extra : x.shape[1] - self._extra] / self._norm).astype(
            x.dtype, copy=False
        )

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        padded = np.pad(samples / self._norm, ((0, 0), (self._extra, self._extra)))
        return self._psi.analyze(padded).astype(samples.dtype, copy=False)


def fast_theta(bank: Bank, header: Header, settings: Recovery, dtype: type[np.floating]) -> Orthonormal | None:
    """The same with no matrix, where that can be done and is faster.

    Under the box kernel R is a symmetric filter, which only scales each cosine or sine: R Psi is the middle of
    Psi times a diagonal. With orthogonal rows of Phi, what stands before that diagonal has orthonormal rows.
    """
    generator = _generator(header, settings)
    if not isinstance(bank, Walsh) or header.kernel_degree or header.interval <= _DENSE_UP_TO:
        return None
    size = header.interval + 2 * overhang(generator)
    psi = basis(settings.basis, settings.wavelet)
    if settings.basis == "dct":
        from scipy.fft import dct, idct  # which keep single precision

        psi = Basis(lambda x: idct(x, norm="ortho"), lambda d: dct(d, norm="ortho"))
        cycles = np.arange(size) / (2 * size)
    elif settings.basis == "dft" or not generator:
        cycles = np.r_[: size // 2 + 1, 1 : (size + 1) // 2] / size
    else:
        return None
    taps = cross_correlation(0, generator)
    diagonal = np.cos(2 * np.pi * np.outer(cycles, np.arange(len(taps)) - len(taps) // 2)) @ taps
    norm = float(np.sqrt(header.interval))
    return Orthonormal(Chain(_Middle(psi, overhang(generator), norm), bank), norm, diagonal, bank.alive, dtype)
