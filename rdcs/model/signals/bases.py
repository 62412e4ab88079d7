"""Orthonormal sparsity bases of any length: the DCT-II, a real DFT, and periodic orthogonal wavelets.

Analysis and synthesis both work along the last axis, from (..., L) to (..., L).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rdcs.common.errors import RdcsError


class Basis(NamedTuple):
    """A basis Psi, as its two products."""

    synthesize: Callable[[np.ndarray], np.ndarray]  # Psi x
    analyze: Callable[[np.ndarray], np.ndarray]  # Psi' d, which is also the inverse unless the atoms are a user's


class Atoms(str):
    """The name of a user's dictionary, as `--basis` has it, with its (L, K) `matrix` of atoms in columns."""

    matrix: np.ndarray
    is_orthogonal: bool

    @classmethod
    def of(cls, name: str, matrix: np.ndarray) -> "Atoms":
        if not matrix.any():
            raise RdcsError(f"the basis {name} is all zeros, so it can describe no sound; check the table")
        atoms = cls(name)
        atoms.matrix = matrix = matrix.astype(float)
        is_square = matrix.shape == (len(matrix), len(matrix))
        atoms.is_orthogonal = is_square and np.allclose(matrix.T @ matrix, np.eye(len(matrix)), atol=1e-5)
        return atoms

    def check(self, length: int) -> None:
        """Refuse a matrix that is neither square nor overcomplete for vectors of this length."""
        shape = self.matrix.shape
        if len(shape) != 2 or not length == shape[0] <= shape[1]:
            raise RdcsError(
                f"the basis {self} has the shape {shape}, but this interval and method need ({length}, {length}) or "
                f"more columns; give atoms of {length} values, one in each column"
            )


def basis(name: str, wavelet: str = "sym8") -> Basis:
    """The basis that `--basis` names."""
    if isinstance(name, Atoms):
        return Basis(lambda x: x @ name.matrix.T, lambda d: d @ name.matrix)
    return {
        "dct": Basis(_inverse_dct, _dct),
        "dft": Basis(_inverse_dft, _dft),
        "wavelet": Basis(partial(_inverse_dwt, wavelet=wavelet), partial(_dwt, wavelet=wavelet)),
        "identity": Basis(np.asarray, np.asarray),
    }[name]


def _twiddles(size: int) -> np.ndarray:
    twiddles = np.sqrt(2 / size) * np.exp(-0.5j * np.pi * np.arange(size // 2 + 1) / size)
    twiddles[0] /= np.sqrt(2)
    return twiddles


def _dct(d: np.ndarray) -> np.ndarray:
    """The DCT-II through one real FFT (Makhoul): importing SciPy's takes longer than solving a short clip."""
    size = d.shape[-1]
    half = np.fft.rfft(np.concatenate([d[..., ::2], d[..., 1::2][..., ::-1]], axis=-1)) * _twiddles(size)
    return np.concatenate([half.real, -half.imag[..., (size - 1) // 2 : 0 : -1]], axis=-1)


def _inverse_dct(x: np.ndarray) -> np.ndarray:
    size = x.shape[-1]
    half = x[..., : size // 2 + 1].astype(complex)
    half.imag[..., 1:] = -x[..., : (size - 1) // 2 : -1]
    shuffled = np.fft.irfft(half / _twiddles(size), size)
    d = np.empty_like(shuffled)
    d[..., ::2] = shuffled[..., : (size + 1) // 2]
    d[..., 1::2] = shuffled[..., : (size - 1) // 2 : -1]
    return d


def _dft(d: np.ndarray) -> np.ndarray:
    """The DFT in real form: every cosine, then every sine."""
    paired = slice(1, (d.shape[-1] + 1) // 2)
    half = np.fft.rfft(d, norm="ortho")
    half[..., paired] *= np.sqrt(2)
    return np.concatenate([half.real, half.imag[..., paired]], axis=-1)


def _inverse_dft(x: np.ndarray) -> np.ndarray:
    size = x.shape[-1]
    paired = slice(1, (size + 1) // 2)
    half = x[..., : size // 2 + 1].astype(complex)
    half.imag[..., paired] = x[..., size // 2 + 1 :]
    half[..., paired] /= np.sqrt(2)
    return np.fft.irfft(half, size, norm="ortho")


def _wavelet_lengths(size: int) -> list[int]:
    """The even length that each level splits. A level of odd length keeps its last value as a coefficient."""
    lengths = []
    while size >= 2:
        lengths.append(size - size % 2)
        size //= 2
    return lengths


def _dwt(d: np.ndarray, wavelet: str) -> np.ndarray:
    import pywt

    x = d.astype(float)
    for size in _wavelet_lengths(x.shape[-1]):
        x[..., :size] = np.concatenate(pywt.dwt(x[..., :size], wavelet, "periodization"), axis=-1)
    return x


def _inverse_dwt(x: np.ndarray, wavelet: str) -> np.ndarray:
    import pywt

    d = x.astype(float)
    for size in reversed(_wavelet_lengths(d.shape[-1])):
        d[..., :size] = pywt.idwt(d[..., : size // 2], d[..., size // 2 : size], wavelet, "periodization")
    return d
