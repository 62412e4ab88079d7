"""The sensing matrix Theta = Phi R Psi, from an interval's L sparse coefficients to its M measurements.

Phi (M, H) holds the chips, R (H, L) is the correction matrix, and Psi (L, L) is the sparsity basis. This is equation
(22) of Vlašić and Seršić (2022).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdcs.model.sensing.banks import Dense
from rdcs.model.sensing.operators import Operator, precision
from rdcs.model.sensing.runs import Runs
from rdcs.model.signals.bases import Atoms, Basis, basis
from rdcs.model.signals.splines import CorrectionMatrix, cross_correlation, overhang, repeat_edges, wrap_edges
from rdcs.recovery.operators.rows import Banded, Rows, orthonormalized

DENSE_UP_TO = 1024  # chips; so far a product with the dense matrix is faster than the transforms
_RIDGE = 1e-4  # keeps the linear estimate stable in single precision
_CORNER = 0.015  # cycles a chip, above which the spectrum of the linear estimate falls by 6 dB an octave


class Dictionary(NamedTuple):
    """Theta without the chips, R Psi: from (K, L) sparse coefficients to the (K, N) samples of K intervals."""

    kernel: int
    generator: int  # the degree of the spline whose coefficients are sparse
    interval: int
    basis: str
    wavelet: str = "sym8"

    @property
    def columns(self) -> int:
        return self.basis.matrix.shape[1] if isinstance(self.basis, Atoms) else self.length

    @property
    def is_orthogonal(self) -> bool:
        """Whether Psi is. The Gram matrix of Theta is then that of Phi R, which is banded if the chips run freely."""
        return not isinstance(self.basis, Atoms) or self.basis.is_orthogonal

    @property
    def length(self) -> int:
        """L, the spline's coefficients that reach one interval."""
        return self.interval + 2 * overhang(self.generator)

    @property
    def psi(self) -> Basis:
        return basis(self.basis, self.wavelet)

    @property
    def correction(self) -> CorrectionMatrix:
        return CorrectionMatrix(self.kernel, self.generator, self.interval)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return wrap_edges(self.correction.apply(self.psi.synthesize(x)), self.interval).astype(precision(x))

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        coefficients = self.correction.adjoint(repeat_edges(samples, self.kernel))
        return self.psi.analyze(coefficients).astype(precision(samples))

    def theta(self, bank: np.ndarray) -> np.ndarray:
        """Theta for these (M, N) chips, shaped (M, L). With both degrees 0 it is the Phi Psi of (16)."""
        return self.adjoint(bank.astype(float))

    @property
    def cycles(self) -> np.ndarray | None:
        """Each column's frequency in cycles a chip, or None if the basis is not one of sinusoids."""
        size = self.columns
        if isinstance(self.basis, Atoms):  # the centre of each atom's cosine spectrum
            power = basis("dct").analyze(self.basis.matrix.T) ** 2
            return power @ np.arange(self.length) / (2 * self.length * power.sum(axis=1) + 1e-300)
        if self.basis == "dct":
            return np.arange(size) / (2 * size)
        if self.basis == "dft":
            return np.r_[: size // 2 + 1, 1 : (size + 1) // 2] / size
        return None

    @property
    def gains(self) -> np.ndarray | None:
        """The factor by which R scales each column, or None if it does more than scale them.

        R is a symmetric filter, so R Psi is the middle of a basis of sinusoids times a diagonal. A kernel that is wider
        than the box is cut at the edges, where R is then no filter.
        """
        if self.kernel > 0 or not self.is_orthogonal:
            return None
        if (cycles := self.cycles) is None:
            return None if self.generator else np.ones(self.columns)
        taps = cross_correlation(self.kernel, self.generator)
        gains = np.cos(2 * np.pi * np.outer(cycles, np.arange(len(taps)) - len(taps) // 2)) @ taps
        probe = np.cos(np.arange(self.columns) ** 2.0)[None]  # a table's atoms need not be sinusoids
        return gains if np.allclose(self.apply(probe), _Middle(self).apply(gains * probe), atol=1e-4) else None


class _Middle:
    """The N samples in the middle of Psi x. Its rows are orthonormal."""

    def __init__(self, dictionary: Dictionary) -> None:
        self._psi = dictionary.psi
        self._extra = overhang(dictionary.generator)
        if dictionary.basis == "dct" and dictionary.interval > DENSE_UP_TO:
            from scipy.fft import dct, idct  # which keep single precision

            self._psi = Basis(lambda x: idct(x, norm="ortho"), lambda d: dct(d, norm="ortho"))

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._psi.synthesize(x)[:, self._extra : x.shape[1] - self._extra].astype(x.dtype, copy=False)

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        padded = np.pad(samples, ((0, 0), (self._extra, self._extra)))
        return self._psi.analyze(padded).astype(samples.dtype, copy=False)


def synthesis_of(dictionary: Dictionary) -> Operator:
    """The dictionary as an operator, which is a matrix where that is faster."""
    if dictionary.interval > DENSE_UP_TO:
        return dictionary if dictionary.generator else _Middle(dictionary)
    return Dense(dictionary.adjoint(np.eye(dictionary.interval)))


def _inverse(gram: np.ndarray) -> np.ndarray:
    """Invert a positive definite matrix by Schur complements. NumPy would do it in double precision, and slowly."""
    half = len(gram) // 2
    if half < 32:
        return np.linalg.inv(gram)
    inverse = np.empty_like(gram)
    first = _inverse(gram[:half, :half])
    across = first @ gram[:half, half:]
    inverse[half:, half:] = _inverse(gram[half:, half:] - gram[half:, :half] @ across)
    inverse[:half, half:] = -across @ inverse[half:, half:]
    inverse[half:, :half] = inverse[:half, half:].T
    inverse[:half, :half] = first - across @ inverse[half:, :half]
    return inverse


@dataclass(frozen=True)
class Theta:
    """Theta as W⁻¹ Q diag(gains), where Q has orthonormal rows and `rows` holds W. `apply` and `adjoint` are Q's.

    A solver works on u = gains × x, in which the l1 norm of x weighs each term by 1 / gain.
    """

    rows: Rows
    columns: int
    synthesis: Operator | None = None  # Q is `rows` after this, unless it is `dense`
    dense: Dense | None = None
    gains: np.ndarray | None = None
    cycles: np.ndarray | None = None

    @classmethod
    def of_matrix(cls, matrix: np.ndarray, cycles: np.ndarray | None = None) -> "Theta":
        rows = orthonormalized(Dense(matrix))
        return cls(rows, matrix.shape[1], dense=Dense(rows.whiten(matrix.T.astype(float)).T), cycles=cycles)

    @classmethod
    def of_runs(cls, rows: Rows, dictionary: Dictionary, synthesis: Operator) -> "Theta":
        """Theta for chips that are not periodic, whose Gram matrix stays banded."""
        assert isinstance(rows.block, Runs)
        if dictionary.generator:
            correction = dictionary.correction.sparse()
            rows = Banded(rows.block, correction @ correction.T)
        return cls(rows, dictionary.columns, synthesis)

    @classmethod
    def of_rows(cls, rows: Rows, dictionary: Dictionary) -> "Theta":
        """Theta from the whitened rows of periodic chips, for a dictionary that has `gains`."""
        theta = cls(rows, dictionary.columns, gains=dictionary.gains, cycles=dictionary.cycles)
        if dictionary.interval > DENSE_UP_TO:
            return replace(theta, synthesis=_Middle(dictionary))
        chips = rows.whiten(rows.block.matrix.T.astype(float)).T
        return replace(theta, dense=Dense(_Middle(dictionary).adjoint(chips)))

    def apply(self, u: np.ndarray) -> np.ndarray:
        if self.dense:
            return self.dense.apply(u)
        return self.rows.apply(self.synthesis.apply(u) if self.synthesis else u)

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        if self.dense:
            return self.dense.adjoint(dual)
        samples = self.rows.adjoint(dual)
        return self.synthesis.adjoint(samples) if self.synthesis else samples

    def of(self, intervals: np.ndarray) -> "Theta":
        rows = self.rows.of(intervals)
        return self if rows is self.rows else replace(self, rows=rows)

    @cached_property
    def wiener(self) -> Dense | None:
        """The matrix from whitened measurements to the u that is likeliest under a falling spectrum, if it is cheap."""
        if self.dense is None or self.cycles is None:
            return None
        deviations = (1 if self.gains is None else self.gains) / (1 + self.cycles / _CORNER)
        deviations = deviations.astype(np.float32)
        coloured = self.dense.matrix.astype(np.float32) * deviations
        gram = coloured @ coloured.T
        diagonal = gram.diagonal()
        gram[np.diag_indices_from(gram)] = np.where(diagonal > 0, diagonal * (1 + _RIDGE), 1)
        return Dense((_inverse(gram) @ coloured * deviations).T)
