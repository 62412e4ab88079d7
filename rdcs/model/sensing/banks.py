"""The sensing block that all intervals share under periodic chips, from (..., N) samples to (..., M) measurements.

`matrix` is that block, in which the rows that are not `alive` are zero.
"""

from copy import copy
from functools import cache, cached_property
from math import gcd
from typing import Any, Self

import numpy as np

from rdcs.common.streams import spans
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.chips.walsh import scrambled_rows, walsh_rows
from rdcs.model.sensing.operators import Operator, precision

_FACTOR_BITS = 6  # the largest Hadamard matrix that is applied as it stands has 2^6 rows
_DENSE_ENTRIES = 1 << 15  # up to so many, a product is faster than a transform and a choice of its rows
_SUMMED_AT_ONCE = 32  # running sums over so many chips are a matrix product, which is faster than cumsum
_FLIP_COST = 9  # of a sparse entry, in dense ones
_SUM_COST = 75  # of a chip's running sum, likewise
_FEWEST_FOR_SUMS = 1 << 20  # entries; a smaller bank does not pay for the import of SciPy
_HAAR_RUN = 16
_COARSEST = 64  # chips; the octaves below are one matrix


class _Periodic:
    periodic = True

    def of(self, intervals: np.ndarray | slice) -> Self:
        """The block of some of the intervals, which is that of all."""
        return self


class _Casts(dict[np.dtype, Any]):
    """A matrix in each precision that is asked for."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def __missing__(self, dtype: np.dtype) -> Any:
        return self.setdefault(dtype, self._matrix.astype(dtype, copy=False))


class RunningSums:
    """Rows that seldom change, as markov's do, need only the running sum of the samples at the places where they do."""

    def __init__(self, bank: np.ndarray) -> None:
        from scipy.sparse import csr_array

        flips = csr_array(-np.diff(bank, append=bank.dtype.type(0)))
        self._flips, self._by_chip = _Casts(flips), _Casts(flips.T.tocsr())
        self._size = gcd(bank.shape[1], _SUMMED_AT_ONCE)
        self._sums = _Casts(np.tri(self._size))

    def apply(self, samples: np.ndarray) -> np.ndarray:
        dtype, rows = precision(samples), samples.reshape(-1, samples.shape[-1])
        sums = self._sums[dtype] @ rows.reshape(len(rows), -1, self._size).transpose(1, 2, 0)
        sums[1:] += np.cumsum(sums[:-1, -1:], axis=0, dtype=float)
        return (self._flips[dtype] @ sums.reshape(-1, len(rows))).T.reshape(*samples.shape[:-1], -1)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        dtype, rows = precision(y), y.reshape(-1, y.shape[-1])
        sums = self._sums[dtype].T @ (self._by_chip[dtype] @ rows.T).reshape(-1, self._size, len(rows))
        sums[:-1] += np.cumsum(sums[:0:-1, :1], axis=0, dtype=float)[::-1]
        return np.ascontiguousarray(sums.reshape(-1, len(rows)).T).reshape(*y.shape[:-1], -1)


class Dense(_Periodic):
    roughness = None  # it is not known in advance

    def __init__(self, matrix: np.ndarray, alive: np.ndarray | None = None) -> None:
        self.matrix = matrix if alive is None or alive.all() else matrix * alive[:, None]
        self.interval = matrix.shape[1]
        self._cast = _Casts(self.matrix)

    @cached_property
    def energies(self) -> np.ndarray:
        return np.einsum("ij,ij->i", self.matrix, self.matrix, dtype=float)

    @cached_property
    def width(self) -> int:
        return int(np.count_nonzero(self.matrix, axis=1).max())

    @cached_property
    def is_orthogonal(self) -> bool:
        """Whether A A' is diagonal, by one random probe."""
        probe = Stream(0, Purpose.TRIAL).normal(len(self.matrix))
        image = np.einsum("ij,j->i", self.matrix, np.einsum("ij,i->j", self.matrix, probe))  # with no copy in doubles
        return np.allclose(image, self.energies * probe, rtol=0, atol=1e-12 * self.energies.max())

    @cached_property
    def cost(self) -> int:
        """Of a product, in dense entries."""
        if self.matrix.dtype != np.int8 or self.matrix.size < _FEWEST_FOR_SUMS:
            return self.matrix.size
        flips = int(np.count_nonzero(self.matrix[:, 1:] != self.matrix[:, :-1])) + len(self.matrix)
        return min(_FLIP_COST * flips + _SUM_COST * self.interval, self.matrix.size)

    @cached_property
    def _sums(self) -> RunningSums | None:
        return RunningSums(self.matrix) if self.cost < self.matrix.size else None

    def apply(self, samples: np.ndarray) -> np.ndarray:
        return self._sums.apply(samples) if self._sums else samples @ self._cast[precision(samples)].T

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._sums.adjoint(y) if self._sums else y @ self._cast[precision(y)]


@cache
def _hadamard(size: int, dtype: np.dtype) -> np.ndarray:
    return (
        np.kron(np.array([[1, 1], [1, -1]]), _hadamard(size // 2, dtype)).astype(dtype)
        if size > 1
        else np.ones((1, 1), dtype)
    )


def _transform(x: np.ndarray) -> np.ndarray:
    """The Walsh-Hadamard transform of each row, in natural order, as a Kronecker product of small ones."""
    shape = x.shape
    bits = shape[1].bit_length() - 1
    inner = 1
    for low, high in spans(bits, _FACTOR_BITS):
        hadamard = _hadamard(size := 2 ** (high - low), precision(x))
        x = x.reshape(-1, size) @ hadamard if inner == 1 else hadamard @ x.reshape(-1, size, inner)
        inner *= size
    return x.reshape(shape)


def _bit_reversed_gray(sequencies: np.ndarray, bits: int) -> np.ndarray:
    """The row of the Hadamard matrix of size 2^bits that has each of these numbers of sign changes."""
    gray = sequencies ^ (sequencies >> 1)
    return sum((((gray >> bit) & 1) << (bits - 1 - bit) for bit in range(bits)), np.zeros_like(gray))


class _Hadamard:
    """Some rows of a Hadamard matrix, with its columns times `signs`: (K, width) -> (K, rows)."""

    def __init__(self, places: np.ndarray, signs: np.ndarray) -> None:
        self._places = places.astype(np.intp)
        self._signs = signs.astype(np.float32)
        self._sources = np.full(len(signs), len(places), np.intp)  # of the adjoint; the last stands for zero
        self._sources[places] = np.arange(len(places))
        self._dense = None
        if len(places) * len(signs) <= _DENSE_ENTRIES:
            self._dense = Dense(self.adjoint(np.eye(len(places), dtype=np.float32)))

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._dense.apply(x) if self._dense else _transform(x * self._signs).take(self._places, axis=1)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        if self._dense:
            return self._dense.adjoint(y)
        padded = np.hstack([y, np.zeros((len(y), 1), y.dtype)])
        return _transform(padded.take(self._sources, axis=1)) * self._signs


class _Octaves:
    """Rows in rising sequency, each octave of them times its own part of the N `signs`: (K, N) -> (K, rows).

    The octave from 2^j on is a Hadamard transform of the 2^j differences at that scale of a Haar cascade, and its signs
    multiply those differences. One step here takes the highest few octaves, and leaves sums for the next.
    """

    def __init__(self, rows: np.ndarray, signs: np.ndarray) -> None:
        run = min(_HAAR_RUN, len(signs) // _COARSEST)
        self._runs = runs = len(signs) // run
        coarse = np.searchsorted(rows, runs)
        lower = rows[:coarse], signs[:runs]
        # Each part has its rows of y, its stretch of the Haar coefficients, and the operator between them.
        self._parts: list[tuple[slice, slice, Operator]] = [
            (slice(coarse), slice(runs), _Octaves(*lower) if runs > _COARSEST else Dense(scrambled_rows(*lower)))
        ]
        haar = [np.ones((1, run))]
        for each in (2**power for power in range(run.bit_length() - 1)):  # differences in one run of samples
            width = each * runs
            haar.append(np.kron(np.eye(each), np.repeat([1, -1], run // each // 2)))
            octave = slice(*np.searchsorted(rows, [width, 2 * width]))
            # The differences come sorted by their place in a run, which only renumbers the Hadamard rows alike.
            high, low = np.divmod(_bit_reversed_gray(rows[octave], width.bit_length() - 1), each)
            hadamard = _Hadamard(low * runs + high, signs[width : 2 * width].reshape(runs, each).T.ravel())
            self._parts.append((octave, slice(width, 2 * width), hadamard))
        self._haar = np.vstack(haar, dtype=np.float32)

    def apply(self, x: np.ndarray) -> np.ndarray:
        coefficients = (self._haar.astype(x.dtype) @ x.reshape(len(x), self._runs, -1).mT).reshape(x.shape)
        return np.hstack([operator.apply(coefficients[:, stretch]) for _, stretch, operator in self._parts])

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        coefficients = np.hstack([operator.adjoint(y[:, octave]) for octave, _, operator in self._parts])
        return (coefficients.reshape(len(y), -1, self._runs).mT @ self._haar.astype(y.dtype)).reshape(len(y), -1)


class Walsh(_Periodic):
    """The Walsh functions with `rows` sign changes, through a fast transform. They are orthogonal.

    Either each chip is multiplied by one of the `chip_signs`, or each octave of rows by its part of the `octave_signs`
    (docs/format.md).
    """

    is_orthogonal = True

    def __init__(
        self,
        rows: np.ndarray,
        interval: int,
        octave_signs: np.ndarray | None = None,
        chip_signs: np.ndarray | None = None,
    ) -> None:
        self.rows = rows
        self.interval = self.width = interval
        self.alive = np.ones(len(rows), bool)
        self.multilevel = chip_signs is None  # whether each row lies in one octave
        self._octave_signs = octave_signs
        self._chip_signs = np.ones(interval, np.int8) if chip_signs is None else chip_signs
        self._order = None if (np.diff(rows) > 0).all() else np.argsort(rows)
        rising = np.sort(rows)
        self._fast: Operator
        if octave_signs is None:
            self._fast = _Hadamard(_bit_reversed_gray(rising, interval.bit_length() - 1), self._chip_signs)
        elif interval > _COARSEST:
            self._fast = _Octaves(rising, octave_signs)
        else:
            self._fast = Dense(scrambled_rows(rising, octave_signs))

    def keeping(self, alive: np.ndarray) -> "Walsh":
        """The same operator with zeros for the rows that are not `alive`."""
        masked = copy(self)
        masked.alive = alive
        return masked

    @property
    def energies(self) -> np.ndarray:
        return self.interval * self.alive.astype(float)

    @property
    def roughness(self) -> np.ndarray:
        """About the energy of the differences of each row, relative to that of the row."""
        return np.where(self.multilevel, 4 * self.rows / self.interval, 2)

    @cached_property
    def matrix(self) -> np.ndarray:
        if self._octave_signs is None:
            return walsh_rows(self.rows, self.interval) * self._chip_signs * self.alive[:, None]
        return scrambled_rows(self.rows, self._octave_signs) * self.alive[:, None]

    def apply(self, samples: np.ndarray) -> np.ndarray:
        y = self._fast.apply(samples.reshape(-1, self.interval).astype(precision(samples), copy=False))
        y = y if self._order is None else y[:, np.argsort(self._order)]
        return (y if self.alive.all() else y * self.alive).reshape(*samples.shape[:-1], -1)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        flat = y.reshape(-1, y.shape[-1]).astype(precision(y), copy=False)
        flat = flat if self.alive.all() else flat * self.alive
        return self._fast.adjoint(flat if self._order is None else flat[:, self._order]).reshape(*y.shape[:-1], -1)


Bank = Dense | Walsh
