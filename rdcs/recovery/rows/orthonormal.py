"""One channel's sensing matrix A as W⁻¹ Q, where Q has orthonormal rows and W whitens the measurements.

Q measures exactly what A does, and Q'Q is the projection onto what is measured. Orthogonal rows, such as Walsh
functions and single samples, only need scaling. A banded Gram matrix needs a Cholesky factor, and any other an
eigendecomposition. Operands are (intervals, N) samples and (intervals, M) measurements. A row of Q is zero where A has
nothing new to say.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from rdcs.common.activity import activity
from rdcs.common.errors import RdcsError
from rdcs.common.streams import spans
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.sensing.banks import Bank, Dense, Walsh
from rdcs.model.sensing.device import Device
from rdcs.model.sensing.operators import precision
from rdcs.model.sensing.runs import Runs
from rdcs.recovery.rows.ball import excess, gram_of
from rdcs.recovery.rows.products import cheapest_product

_LOWEST_GROUP = -5
_PROBED_CHIPS = 1 << 19  # in each group
_LEAST_EIGENVALUE = 1e-12  # relative to the largest; measurements in single precision say nothing of weaker directions


class Rows(ABC):
    """`gains` are the squared singular values, shaped (intervals or 1, M), and 0 for a row of zeros.

    White noise of unit variance in the measurements has the variance 1 / gains after whitening.
    """

    def __init__(self, block: Bank | Runs, gains: np.ndarray) -> None:
        self.block = block
        self.gains = np.atleast_2d(gains)

    @abstractmethod
    def whiten(self, y: np.ndarray) -> np.ndarray:
        """Whiten measurements: return W y."""

    @abstractmethod
    def whiten_adjoint(self, dual: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def without(self, unknown: np.ndarray) -> "Rows":
        """The rows that remain when the (intervals, M) measurements marked `unknown` are left out."""

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """Apply the orthonormal rows: return Q x."""
        return self.whiten(self.block.apply(samples))

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self.block.adjoint(self.whiten_adjoint(dual))

    @property
    def shares(self) -> np.ndarray:
        """The squared norm of each row of Q, shaped like `gains`."""
        return (self.gains > 0).astype(np.float32)

    def towards(self, residuals: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The least change of the samples that brings each interval's residual within its radius."""
        return self.adjoint(excess(self.whiten(residuals), self.gains, radii, np.zeros(len(radii)), 1e-4))

    @cached_property
    def groups(self) -> np.ndarray:
        """A number from 0 for each row, which rises by one for each octave in the energy of the row's differences."""
        if isinstance(self.block, Runs):
            return np.zeros(self.gains.shape[1], int)
        if isinstance(self.block, Walsh):
            roughness = self.block.roughness
        else:
            parts = (
                self.adjoint(np.eye(stop - start, self.gains.shape[1], start, np.float32))
                for start, stop in self._spans
            )
            roughness = np.concatenate([np.sum(np.diff(rows) ** 2, axis=1) for rows in parts])
        octaves = np.floor(np.log2(np.maximum(roughness, 2.0**_LOWEST_GROUP)) + 1e-3)
        return np.unique(octaves, return_inverse=True)[1]

    @property
    def _spans(self) -> list[tuple[int, int]]:
        return list(spans(self.gains.shape[1], 256))

    @cached_property
    def autocorrelations(self) -> np.ndarray:
        """The mean autocorrelation of the rows in each group, (groups, lags). Rows that change in time count as white.

        A group of many long rows is probed with sums of its rows under random signs, which gives the same on average.
        """
        from scipy.fft import irfft, rfft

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


class _Derived(Rows):
    """Rows that have the groups and the spectra of the `parent` from which some were taken away."""

    parent: Rows | None = None

    @cached_property
    def groups(self) -> np.ndarray:
        return self.parent.groups if self.parent else super().groups

    @cached_property
    def autocorrelations(self) -> np.ndarray:
        return self.parent.autocorrelations if self.parent else super().autocorrelations


class Orthogonal(_Derived):
    """W is diagonal."""

    def __init__(self, block: Bank | Runs, gains: np.ndarray, parent: Rows | None = None) -> None:
        super().__init__(block, gains)
        self.parent = parent
        scales = (self.gains > 0) / np.sqrt(np.where(self.gains > 0, self.gains, 1))
        self._scales = {np.dtype(dtype): scales.astype(dtype) for dtype in (np.float32, np.float64)}

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return y * self._scales[precision(y)]

    def whiten_adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self.whiten(dual)

    def without(self, unknown: np.ndarray) -> Rows:
        return Orthogonal(self.block, self.gains * ~unknown, self)


class Banded(Rows):
    """W⁻¹ is the Cholesky factor of a banded Gram matrix. Its squared pivots stand in for the singular values."""

    def __init__(self, runs: Runs) -> None:
        from scipy.linalg import cholesky_banded

        self._used = runs.independent()
        self._runs = runs.scaled(self._used)
        bands = self._runs.gram()
        factor = cholesky_banded(bands.reshape(-1, bands.shape[2]).T, lower=True, check_finite=False)
        self._factors = {np.dtype(dtype): np.asfortranarray(factor, dtype) for dtype in (np.float32, np.float64)}
        super().__init__(self._runs, factor[0].reshape(self._used.shape) ** 2 * self._used)

    def _solve(self, values: np.ndarray, transposed: str) -> np.ndarray:
        from scipy.linalg import get_lapack_funcs

        factor = self._factors[precision(values)]
        (solve,) = get_lapack_funcs(["tbtrs"], [factor])
        return solve(factor, values.ravel(), "L", transposed)[0].reshape(values.shape)

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return self._solve(y * self._used, "N")

    def whiten_adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self._solve(dual, "T") * self._used

    def without(self, unknown: np.ndarray) -> Rows:
        return Banded(self._runs.scaled(~unknown))

    def towards(self, residuals: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Nearly the least change: each residual keeps its direction."""
        shares = np.maximum(1 - radii / (np.linalg.norm(residuals, axis=1) + 1e-300), 0)
        return self.adjoint(self.whiten(residuals * shares[:, None]))


class General(Rows):
    """Q holds the right singular vectors, the strongest first."""

    def __init__(self, block: Dense, gram: np.ndarray) -> None:
        squares, left = (part[..., ::-1] for part in np.linalg.eigh(gram))
        kept = squares > _LEAST_EIGENVALUE * squares[0]
        super().__init__(block, squares * kept)
        self.whitening = (left * (kept / np.sqrt(np.where(kept, squares, 1)))).T
        self._single = cheapest_product(self.whitening, block.matrix)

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


class _Projected(_Derived):
    """General rows, followed by the projection that removes every direction into which an unknown measurement enters.

    A measurement enters all rows of Q. With B the columns of W that belong to the unknown ones, the projection is
    1 - B (B'B)⁻¹ B'. The rows are then a tight frame, and no longer a basis.
    """

    def __init__(self, rows: General, unknown: np.ndarray) -> None:
        from scipy.linalg import cho_factor

        super().__init__(rows.block, rows.gains)
        self.parent = self._rows = rows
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
        for change, pull, factor, marked in zip(
            changes, pulls, self._factors, self._unknown[self._intervals], strict=True
        ):
            change[marked] = cho_solve(factor, pull[marked], check_finite=False)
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


_periodic: WeakKeyDictionary[Device, dict[int, Rows]] = WeakKeyDictionary()


def rows_of(device: Device, channel: int, start: int = 0, stop: int = 1) -> Rows:
    """The rows of the intervals from `start` to `stop`. Those of periodic chips are made once for each device."""
    if not device.periodic:
        return orthonormalized(device.runs(channel, start, stop))
    made = _periodic.setdefault(device, {})
    if channel not in made:
        made[channel] = orthonormalized(device.shared(channel))
    return made[channel]
