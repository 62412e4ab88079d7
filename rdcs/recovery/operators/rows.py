"""One channel's sensing matrix A as W⁻¹ Q, where Q has orthonormal rows and W whitens the measurements.

Q measures exactly what A does, and Q'Q is the projection onto what is measured. Orthogonal rows, such as Walsh
functions and single samples, only need scaling. A banded Gram matrix needs a Cholesky factor, and any other an
eigendecomposition. Operands are (intervals, N) samples and (intervals, M) measurements. A row of Q is zero where A has
nothing new to say.
"""

from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rdcs.common.activity import activity
from rdcs.common.errors import RdcsError
from rdcs.common.streams import spans
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.sensing.banks import Bank, Dense, Walsh
from rdcs.model.sensing.device import Device
from rdcs.model.sensing.operators import Operator, precision
from rdcs.model.sensing.runs import Runs
from rdcs.recovery.algorithms.proximal import ball_excess, ellipsoid_excess
from rdcs.recovery.operators.products import cheapest_product, gram_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BANDED_STEP = 0.2  # of the squared pivots
_LOWEST_GROUP = -5
_PROBED_CHIPS = 1 << 19  # in each group
_LEAST_EIGENVALUE = 1e-12  # relative to the largest; measurements in single precision say nothing of weaker directions


class Rows(ABC):
    """`gains` are the squared singular values, shaped (intervals or 1, M), and 0 for a row of zeros.

    White noise of unit variance in the measurements has the variance 1 / gains after whitening.
    """

    def __init__(self, block: Bank | Runs, gains: np.ndarray, parent: "Rows | None" = None) -> None:
        """Rows that were taken from a `parent` share its groups and its spectra."""
        self.block = block
        self.gains = np.atleast_2d(gains)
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

    @abstractmethod
    def steps(self, free: np.ndarray) -> np.ndarray:
        """Safe gradient steps for minimizing ||W y - anything||² / 2 over the entries of y that are `free`."""

    def unreachable(self, y: np.ndarray) -> np.ndarray | float:
        """The energy of the part of each interval's measurements that no samples can give."""
        return 0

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
        """A number from 0 for each row, which rises by one for each octave in the energy of the row's differences."""
        if self.parent:
            return self.parent.groups
        if isinstance(self.block, Runs):
            return np.zeros(self.gains.shape[1], int)
        if isinstance(self.block, Walsh):
            roughness = self.block.roughness
        else:
            count = self.gains.shape[1]
            parts = (self.adjoint(np.eye(stop - start, count, start, np.float32)) for start, stop in spans(count, 256))
            roughness = np.concatenate([np.sum(np.diff(rows) ** 2, axis=1) for rows in parts])
        octaves = np.floor(np.log2(np.maximum(roughness, 2.0**_LOWEST_GROUP)) + 1e-3)
        return np.unique(octaves, return_inverse=True)[1]

    @cached_property
    def autocorrelations(self) -> np.ndarray:
        """The mean autocorrelation of the rows in each group, (groups, lags). Rows that change in time count as white.

        A group of many long rows is probed with sums of its rows under random signs, which gives the same on average.
        """
        from scipy.fft import irfft, rfft

        if self.parent:
            return self.parent.autocorrelations
        if isinstance(self.block, Runs):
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

    def __init__(self, block: Bank | Runs, gains: np.ndarray, parent: Rows | None = None) -> None:
        super().__init__(block, gains, parent)
        scales = (self.gains > 0) / np.sqrt(np.where(self.gains > 0, self.gains, 1))
        self._scales = {np.dtype(dtype): scales.astype(dtype) for dtype in (np.float32, np.float64)}

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return y * self._scales[precision(y)]

    def whiten_adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self.whiten(dual)

    def without(self, unknown: np.ndarray) -> Rows:
        return Orthogonal(self.block, self.gains * ~unknown, self)

    def of(self, intervals: np.ndarray) -> Rows:
        if isinstance(self.block, Runs):
            return Orthogonal(self.block.of(intervals), self.gains[intervals], self)
        return self if len(self.gains) == 1 else Orthogonal(self.block, self.gains[intervals], self)

    def steps(self, free: np.ndarray) -> np.ndarray:
        return free * self.gains


class Banded(Rows):
    """W⁻¹ is the Cholesky factor of a banded Gram matrix. Its squared pivots stand in for the singular values.

    If the samples come from a dictionary D, and `between` is D D', then Q D has the orthonormal rows.
    """

    block: Runs

    def __init__(self, runs: Runs, between: "csr_array | None" = None) -> None:
        from scipy.linalg import cholesky_banded

        self._between = between
        self._used = runs.independent()
        runs = runs.scaled(self._used)
        bands = runs.gram(between)
        factor = cholesky_banded(bands.reshape(-1, bands.shape[2]).T, lower=True, check_finite=False)
        factor = factor.T.reshape(bands.shape)  # entry [k, i, j] couples row i + j of interval k with its row i
        self._factors = {np.dtype(dtype): factor.astype(dtype) for dtype in (np.float32, np.float64)}
        super().__init__(runs, factor[..., 0] ** 2 * self._used)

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
        some.gains = self.gains[intervals]
        some._used = self._used[intervals]
        some._factors = {dtype: factor[intervals] for dtype, factor in self._factors.items()}
        return some

    def steps(self, free: np.ndarray) -> np.ndarray:
        return free * _BANDED_STEP * self.gains

    def excess(self, offset: np.ndarray, radii: np.ndarray, multipliers: np.ndarray, accuracy: float) -> np.ndarray:
        """Nearly the least part: each residual keeps its direction."""
        from scipy.linalg import get_blas_funcs

        band = self._band(offset)
        (multiply,) = get_blas_funcs(["tbmv"], [band])
        residuals = multiply(len(band) - 1, band, offset.ravel(), lower=True).reshape(offset.shape)
        return ball_excess(offset, np.linalg.norm(residuals, axis=1), radii)


class General(Rows):
    """Q holds the right singular vectors, the strongest first."""

    def __init__(self, block: Dense, gram: np.ndarray) -> None:
        squares, left = (part[..., ::-1] for part in np.linalg.eigh(gram))
        kept = squares > _LEAST_EIGENVALUE * squares[0]
        super().__init__(block, squares * kept)
        self.whitening = (left * (kept / np.sqrt(np.where(kept, squares, 1)))).T

    @cached_property
    def _single(self) -> Operator:
        assert isinstance(self.block, Dense)
        return cheapest_product(self.whitening, self.block.matrix)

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

    def steps(self, free: np.ndarray) -> np.ndarray:
        """The steps follow from Gershgorin's bound on each interval's part of W'W."""
        return free / np.maximum(free @ np.abs(self.inverse_gram), 1e-300)

    def unreachable(self, y: np.ndarray) -> np.ndarray | float:
        if self.gains.all():
            return 0
        return np.maximum(np.vecdot(y, y) - self.whiten(y) ** 2 @ self.gains[0], 0)


class _Projected(Rows):
    """General rows, followed by the projection that removes every direction into which an unknown measurement enters.

    A measurement enters all rows of Q. With B the columns of W that belong to the unknown ones, the projection is
    1 - B (B'B)⁻¹ B'. The rows are then a tight frame, and no longer a basis.
    """

    def __init__(self, rows: General, unknown: np.ndarray) -> None:
        from scipy.linalg import cho_factor

        super().__init__(rows.block, rows.gains, rows)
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

    def steps(self, free: np.ndarray) -> np.ndarray:
        return self._rows.steps(free)


def has_orthogonal_rows(block: Bank | Runs) -> bool:
    """Whether A A' is diagonal, by one random probe."""
    if not isinstance(block, Dense):
        return isinstance(block, Walsh)
    probe = Stream(0, Purpose.TRIAL).normal(1, len(block.matrix))
    diagonal = np.einsum("ij,ij->i", block.matrix, block.matrix, dtype=float)
    return np.allclose(block.apply(block.adjoint(probe)), diagonal * probe, rtol=0, atol=1e-12 * diagonal.max())


def orthonormalized(block: Bank | Runs) -> Rows:
    if isinstance(block, Runs):
        if block.gram().shape[2] > 1:
            return Banded(block)
        return Orthogonal(block, block.matrix.power(2).sum(axis=1).reshape(block.weights.shape[:2]))
    if isinstance(block, Walsh):
        return Orthogonal(block, block.interval * block.alive.astype(float))
    with activity(f"factoring {len(block.matrix)} rows"):
        gram = gram_of(block.matrix)
        if not gram.any():
            raise RdcsError("a channel's chips are all zero, so nothing was measured; check the chips")
        if np.count_nonzero(gram) == np.count_nonzero(gram.diagonal()):
            return Orthogonal(block, gram.diagonal().copy())
        return General(block, gram)


def bank_rows(device: Device, channel: int) -> Rows:
    """The rows of one channel's periodic chips, which are factored once for each device."""
    return device.cached(("rows", channel), lambda: orthonormalized(device.shared(channel)))
