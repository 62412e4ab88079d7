"""One channel's sensing matrix A as W⁻¹ Q, where Q has orthonormal rows and W whitens the measurements.

Q measures exactly what A does, and Q'Q is the projection onto what is measured. Orthogonal rows, such as Walsh
functions and single samples, only need scaling. Others need a Cholesky factor, or for a dense bank with noise an
eigendecomposition. Operands are (intervals, N) samples and (intervals, M) measurements. A row of Q is zero where A has
nothing new to say.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.common.streams import spans
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.sensing.banks import Bank, Dense
from rdcs.model.sensing.device import Block, Device
from rdcs.model.sensing.operators import Chain, Operator, precision
from rdcs.model.sensing.runs import Runs
from rdcs.recovery.algorithms.douglas_rachford import ball_excess, ellipsoid_excess
from rdcs.recovery.operators.aliases import typical_coherence
from rdcs.running.progress import activity

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_RADIAL_ACCURACY = 1e-3  # an iteration that asks for no more is spared the factorizations of an exact projection
_NEWTON_STEPS = 30
_LOWEST_GROUP = -5
_TONES = 48  # that probe periodic rows for their coherence
_PROBED_CHIPS = 1 << 19  # in each group
_LEAST_EIGENVALUE = 1e-12  # relative to the largest; measurements in single precision say nothing of weaker directions


class Rows(ABC):
    """`gains` are the squared singular values, shaped (intervals or 1, M), and 0 for a row of zeros.

    White noise of unit variance in the measurements has the variance 1 / gains after whitening.
    """

    is_orthogonal = False  # whether A A' is diagonal

    def __init__(self, block: Block, gains: np.ndarray, energies: np.ndarray, parent: "Rows | None" = None) -> None:
        """`energies` is the diagonal of A A'. Rows that were taken from a `parent` share its groups and its spectra."""
        self.block = block
        self.gains = np.atleast_2d(gains)
        self.energies = energies
        self.parent = parent

    @abstractmethod
    def whiten(self, y: np.ndarray) -> np.ndarray:
        """Whiten measurements: return W y."""

    @abstractmethod
    def whiten_adjoint(self, dual: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def without(self, unknown: np.ndarray) -> "Rows":
        """The rows that remain when the (intervals, M) measurements marked `unknown` are left out."""

    @abstractmethod
    def of(self, intervals: np.ndarray) -> "Rows":
        """The rows of some of the intervals."""

    def nearest(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The whitened measurements nearest to y that any samples can give, and the energy by which they miss y."""
        return self.whiten(y), 0

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """Apply the orthonormal rows: return Q x."""
        return self.whiten(self.block.apply(samples))

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self.block.adjoint(self.whiten_adjoint(dual))

    @property
    def shares(self) -> np.ndarray:
        """The squared norm of each row of Q, shaped like `gains`."""
        return (self.gains > 0).astype(np.float32)

    def excess(self, offset: np.ndarray, radii: np.ndarray, multipliers: np.ndarray, accuracy: float) -> np.ndarray:
        """The least part of a whitened residual to take away, so that the residual itself is within each radius."""
        largest = self.gains.max() or 1
        radii = (radii / np.sqrt(largest)).astype(offset.dtype)
        if np.all((self.gains == largest) | (self.gains == 0)):
            return ball_excess(offset, np.sqrt(np.vecdot(offset, offset)), radii)
        return ellipsoid_excess(offset, (self.gains / largest).astype(offset.dtype), radii, multipliers, accuracy)

    @cached_property
    def groups(self) -> np.ndarray:
        """A number from 0 for each row, which rises by one for each octave in its `_roughness`."""
        if self.parent:
            return self.parent.groups
        octaves = np.floor(np.log2(np.maximum(self._roughness(), 2.0**_LOWEST_GROUP)) + 1e-3)
        return np.unique(octaves, return_inverse=True)[1]

    def _roughness(self) -> np.ndarray:
        """The energy of the differences of each row of Q."""
        if self.block.roughness is not None:
            return self.block.roughness
        count = self.gains.shape[1]
        parts = (self.adjoint(np.eye(stop - start, count, start, np.float32)) for start, stop in spans(count, 256))
        return np.concatenate([np.sum(np.diff(rows) ** 2, axis=1) for rows in parts])

    @cached_property
    def coherence(self) -> float:
        """How alike the measurements of a tone and of its strongest alias typically are, from 0 to 1."""
        return typical_coherence(self, self.block.interval, _TONES if self.block.periodic else len(self.gains))

    @cached_property
    def autocorrelations(self) -> np.ndarray:
        """The mean autocorrelation of the rows in each group, (groups, lags). Rows that change in time count as white.

        A group of many long rows is probed with sums of its rows under random signs, which gives the same on average.
        """
        from scipy.fft import irfft, rfft

        if self.parent:
            return self.parent.autocorrelations
        if not self.block.periodic:
            return np.ones((1, 1))
        interval = self.block.interval
        signs = Stream(0, Purpose.TRIAL).signs(len(self.groups))
        correlations = np.zeros((self.groups.max() + 1, interval))
        for group, correlation in enumerate(correlations):
            members = np.flatnonzero((self.groups == group) & (self.gains[0] > 0))
            if count := min(len(members), _PROBED_CHIPS // interval):
                probes = np.zeros((count, len(self.groups)), np.float32)
                probes[np.arange(len(members)) % count, members] = signs[members]
                power = np.sum(np.abs(rfft(self.adjoint(probes), 2 * interval)) ** 2, axis=0)
                correlation[:] = irfft(power)[:interval] / len(members)
        return correlations


class Orthogonal(Rows):
    """W is diagonal."""

    is_orthogonal = True

    def __init__(self, block: Block, gains: np.ndarray, parent: Rows | None = None) -> None:
        super().__init__(block, gains, gains, parent)
        scales = (self.gains > 0) / np.sqrt(np.where(self.gains > 0, self.gains, 1))
        self._scales = {np.dtype(dtype): scales.astype(dtype) for dtype in (np.float32, np.float64)}

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return y * self._scales[precision(y)]

    def whiten_adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self.whiten(dual)

    def without(self, unknown: np.ndarray) -> Rows:
        return Orthogonal(self.block, self.gains * ~unknown, self)

    def of(self, intervals: np.ndarray) -> Rows:
        if self.block.periodic and len(self.gains) == 1:
            return self
        return Orthogonal(self.block.of(intervals), self.gains[intervals], self)


class Banded(Rows):
    """W⁻¹ is the Cholesky factor of a banded Gram matrix. Its squared pivots stand in for the singular values.

    If the samples come from a dictionary D, and `between` is D D', then Q D has the orthonormal rows.
    """

    block: Runs

    def __init__(self, runs: Runs, between: "csr_array | None" = None) -> None:
        from scipy.linalg import cholesky_banded

        self._between = between
        self._used = runs.independent()
        self._gram = runs.gram(between)
        self._repeats = bool((runs.weights.any(axis=2) & ~self._used).any())  # whether a row is left out as dependent
        runs = runs.scaled(self._used)
        bands = runs.gram(between) if self._repeats else self._gram
        factor = cholesky_banded(bands.reshape(-1, bands.shape[2]).T, lower=True, check_finite=False)
        factor = factor.T.reshape(bands.shape)  # entry [k, i, j] couples row i + j of interval k with its row i
        self._factors = {np.dtype(dtype): factor.astype(dtype) for dtype in (np.float32, np.float64)}
        super().__init__(runs, factor[..., 0] ** 2 * self._used, self._gram[..., 0])

    def _band(self, values: np.ndarray) -> np.ndarray:
        """The factors of all intervals as one long band, in the precision of `values`."""
        return self._factors[precision(values)].reshape(values.size, -1).T

    def _solve(self, values: np.ndarray, transposed: str) -> np.ndarray:
        from scipy.linalg import get_lapack_funcs

        band = self._band(values)
        (solve,) = get_lapack_funcs(["tbtrs"], [band])
        return solve(band, values.ravel(), "L", transposed)[0].reshape(values.shape)

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return self._solve(y * self._used, "N")

    def whiten_adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self._solve(dual, "T") * self._used

    def without(self, unknown: np.ndarray) -> Rows:
        return Banded(self.block.scaled(~unknown), self._between)

    def of(self, intervals: np.ndarray) -> Rows:
        some = copy(self)
        some.block = self.block.of(intervals)
        some.gains, some.energies = self.gains[intervals], self.energies[intervals]
        some._gram = self._gram[intervals]
        some._used = self._used[intervals]
        some._factors = {dtype: factor[intervals] for dtype, factor in self._factors.items()}
        return some

    def _gram_times(self, values: np.ndarray) -> np.ndarray:
        from scipy.linalg.blas import dsbmv

        band = self._gram.reshape(values.size, -1).T
        return dsbmv(len(band) - 1, 1.0, band, values.ravel(), lower=True).reshape(values.shape)

    def _damping(self, multipliers: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The product with (1 + multiplier × A A')⁻¹ in each interval. A multiplier counts only as far as is stable."""
        from scipy.linalg import cho_solve_banded, cholesky_banded

        bands = self._gram * np.minimum(multipliers, 1 / (_LEAST_EIGENVALUE * self._gram.max()))[:, None, None]
        bands[..., 0] += 1
        factor = cholesky_banded(bands.reshape(-1, bands.shape[2]).T, lower=True, check_finite=False)
        return lambda y: cho_solve_banded((factor, True), y.ravel(), check_finite=False).reshape(y.shape)

    def nearest(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        if not self._repeats:
            return self.whiten(y), 0
        missed = self._damping(np.full(len(y), np.inf))(y)
        return self.whiten(y - missed), np.vecdot(missed, missed)

    def excess(self, offset: np.ndarray, radii: np.ndarray, multipliers: np.ndarray, accuracy: float) -> np.ndarray:
        """The secular equation of `ellipsoid_excess`, or for a loose `accuracy` a residual that keeps its direction."""
        residuals = self._gram_times(self.whiten_adjoint(offset))
        if accuracy > _RADIAL_ACCURACY:
            return ball_excess(offset, np.linalg.norm(residuals, axis=1), radii)
        for _ in range(_NEWTON_STEPS):
            damped = self._damping(multipliers)
            left = damped(residuals)
            norms = np.linalg.norm(left, axis=1)
            miss = norms / radii - 1
            if np.all((np.abs(miss) <= accuracy) | ((multipliers == 0) & (miss <= 0))):
                break
            change = miss * norms**2 / (np.vecdot(left, damped(self._gram_times(left))) + 1e-200)
            np.maximum(multipliers + change, 0, out=multipliers)
        return offset - self.whiten(left / np.maximum(miss + 1, 1)[:, None]).astype(offset.dtype)


def gram_of(matrix: np.ndarray) -> np.ndarray:
    """A A' in double precision. Sums of ±1 are exact in single precision too, which is faster."""
    exact = matrix.astype(np.float32 if matrix.dtype == np.int8 else float, copy=False)
    return (exact @ exact.T).astype(float, copy=False)


class _Lower:
    """The product with a lower triangular matrix in single precision, at half the work of a dense one."""

    def __init__(self, matrix: np.ndarray) -> None:
        from scipy.linalg.blas import strmm

        self._times = partial(strmm, 1, np.asfortranarray(matrix.T, np.float32), side=1)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._times(x)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._times(y, trans_a=True)


class General(Rows):
    """W is dense. `of_gram` makes Q the right singular vectors, the strongest first."""

    _is_lower = False

    def __init__(self, block: Bank, gains: np.ndarray, energies: np.ndarray, whitening: np.ndarray) -> None:
        super().__init__(block, gains, energies)
        self.whitening = whitening

    @classmethod
    def of_gram(cls, block: Bank, gram: np.ndarray) -> "General":
        squares, left = (part[..., ::-1] for part in np.linalg.eigh(gram))
        kept = squares > _LEAST_EIGENVALUE * squares[0]
        whitening = (left * (kept / np.sqrt(np.where(kept, squares, 1)))).T
        return cls(block, squares * kept, gram.diagonal().copy(), whitening)

    @cached_property
    def _single(self) -> Operator:
        """Q in single precision: as two factors if the bank is cheap, or else as one matrix."""
        bank = self.block.matrix
        mixing = _Lower(self.whitening) if self._is_lower else Dense(self.whitening.astype(np.float32))
        if isinstance(self.block, Dense) and self.whitening.size + self.block.cost < bank.size:
            return Chain(self.block, mixing)
        if self._is_lower:
            return Dense(mixing.apply(bank.T.astype(np.float32)).T)
        return Dense((self.whitening @ bank).astype(np.float32))

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return (y @ self.whitening.T).astype(precision(y), copy=False)

    def whiten_adjoint(self, dual: np.ndarray) -> np.ndarray:
        return (dual @ self.whitening).astype(precision(dual), copy=False)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        return self._single.apply(samples) if samples.dtype == np.float32 else super().apply(samples)

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self._single.adjoint(dual) if dual.dtype == np.float32 else super().adjoint(dual)

    @cached_property
    def inverse_gram(self) -> np.ndarray:
        return self.whitening.T @ self.whitening

    def without(self, unknown: np.ndarray) -> Rows:
        return _Projected(self, unknown)

    def of(self, intervals: np.ndarray) -> Rows:
        return self

    def nearest(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        whitened = self.whiten(y)
        return whitened, 0 if self.gains.all() else np.maximum(np.vecdot(y, y) - whitened**2 @ self.gains[0], 0)


class Triangular(General):
    """W⁻¹ is the Cholesky factor, which takes a tenth of the time of the singular vectors.

    Whitened noise is then not independent from row to row, so these rows serve only exact measurements.
    """

    _is_lower = True

    @classmethod
    def of_gram(cls, block: Bank, gram: np.ndarray) -> General:
        from scipy.linalg.lapack import dpotrf, dtrtri

        factor, failed = dpotrf(gram.T, lower=True)
        squares = factor.diagonal() ** 2
        if failed or squares.min() < _LEAST_EIGENVALUE**0.5 * squares.max():
            return General.of_gram(block, gram)
        return cls(block, squares, gram.diagonal().copy(), dtrtri(factor, lower=True, overwrite_c=True)[0])

    def _roughness(self) -> np.ndarray:
        """A row that adds little to those before it holds what they left out, and is the rougher."""
        return np.sqrt(self.gains.min() / self.gains[0])

    def excess(self, offset: np.ndarray, radii: np.ndarray, multipliers: np.ndarray, accuracy: float) -> np.ndarray:
        return offset


class _Projected(Rows):
    """General rows, followed by the projection that removes every direction into which an unknown measurement enters.

    A measurement enters all rows of Q. With B the columns of W that belong to the unknown ones, the projection is
    1 - B (B'B)⁻¹ B'. The rows are then a tight frame, and no longer a basis.
    """

    def __init__(self, rows: General, unknown: np.ndarray) -> None:
        from scipy.linalg import cho_factor

        super().__init__(rows.block, rows.gains, rows.energies, rows)
        self._rows = rows
        self._unknown = unknown
        self._intervals = np.flatnonzero(unknown.any(axis=1))
        self._factors = []
        for marked in unknown[self._intervals]:
            gram = rows.inverse_gram[np.ix_(marked, marked)]
            gram[np.diag_indices_from(gram)] = gram.diagonal() * (1 + 1e-10) + 1e-100
            self._factors.append(cho_factor(gram, lower=True, overwrite_a=True, check_finite=False))

    def _project(self, dual: np.ndarray) -> np.ndarray:
        from scipy.linalg import cho_solve

        pulls = self._rows.whiten_adjoint(dual[self._intervals].astype(float))
        changes = np.zeros_like(pulls)
        for number, marked in enumerate(self._unknown[self._intervals]):
            changes[number, marked] = cho_solve(self._factors[number], pulls[number, marked], check_finite=False)
        dual = dual.copy()
        dual[self._intervals] -= self._rows.whiten(changes)
        return dual

    @property
    def shares(self) -> np.ndarray:
        return self._rows.shares * (1 - self._unknown.mean(axis=1, keepdims=True, dtype=np.float32))

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return self._project(self._rows.whiten(y))

    def whiten_adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self._rows.whiten_adjoint(self._project(dual))

    def apply(self, samples: np.ndarray) -> np.ndarray:
        return self._project(self._rows.apply(samples))

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self._rows.adjoint(self._project(dual))

    def without(self, unknown: np.ndarray) -> Rows:
        return _Projected(self._rows, self._unknown | unknown)

    def of(self, intervals: np.ndarray) -> Rows:
        return _Projected(self._rows, self._unknown[intervals])


def orthonormalized(block: Block, is_exact: bool = False) -> Rows:
    """`is_exact` says that the measurements have no noise."""
    if isinstance(block, Runs):
        return Orthogonal(block, block.energies) if block.is_orthogonal else Banded(block)
    if not block.energies.any():
        raise RdcsError("a channel's chips are all zero, so nothing was measured; check the chips")
    if block.is_orthogonal:
        return Orthogonal(block, block.energies)
    with activity(f"factoring {len(block.matrix)} rows"):
        return (Triangular if is_exact else General).of_gram(block, gram_of(block.matrix))


def bank_rows(device: Device, channel: int, is_exact: bool = False) -> Rows:
    """The rows of one channel's periodic chips. The first call factors them, for as long as the device lasts."""
    return device.cached(("rows", channel), lambda: orthonormalized(device.shared(channel), is_exact))
