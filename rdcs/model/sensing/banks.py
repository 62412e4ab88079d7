"""A block that all intervals share: (..., N) -> (..., M).

`matrix` is that block, in which the rows that are not `alive` are zero.
"""

from functools import cache, cached_property

import numpy as np

from rdcs.model.sensing.operators import precision
from rdcs.model.walsh import scrambled_rows, walsh_rows

_FACTOR = 64  # the largest Hadamard matrix that is applied as it stands


class Dense:
    def __init__(self, matrix: np.ndarray, alive: np.ndarray | None = None) -> None:
        self.matrix = matrix if alive is None or alive.all() else matrix * alive[:, None]
        self._cast = cache(self.matrix.astype)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        return samples @ self._cast(precision(samples)).T

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return y @ self._cast(precision(y))


@cache
def _hadamard(size: int, dtype: np.dtype) -> np.ndarray:
    return (
        np.kron(np.array([[1, 1], [1, -1]]), _hadamard(size // 2, dtype)).astype(dtype)
        if size > 1
        else np.ones((1, 1), dtype)
    )


def _transform(x: np.ndarray) -> np.ndarray:
    """The Walsh-Hadamard transform of each row, in natural order, as a Kronecker product of two small ones."""
    across = min(x.shape[1], _FACTOR)
    x = (x.reshape(-1, across) @ _hadamard(across, precision(x))).reshape(len(x), -1, across)
    return (_hadamard(x.shape[1], precision(x)) @ x if x.shape[1] > 1 else x).reshape(len(x), -1)


def _bit_reversed_gray(sequencies: np.ndarray, bits: int) -> np.ndarray:
    """The row of the Hadamard matrix of size 2^bits that has each of these numbers of sign changes."""
    gray = sequencies ^ (sequencies >> 1)
    return sum((((gray >> bit) & 1) << (bits - 1 - bit) for bit in range(bits)), np.zeros_like(gray))


class Walsh:
    """The Walsh functions with `rows` sign changes, through a fast transform. They are orthogonal.

    Either each chip is multiplied by one of the `chip_signs`, or each octave of rows by its part of the `octave_signs`
    (docs/format.md). The octave from 2^j on is the Hadamard transform of the 2^j differences at that scale of a Haar
    cascade, and its signs multiply those differences.
    """

    def __init__(
        self,
        rows: np.ndarray,
        interval: int,
        octave_signs: np.ndarray | None = None,
        chip_signs: np.ndarray | None = None,
    ) -> None:
        self.rows = rows
        self.interval = interval
        self.alive = np.ones(len(rows), bool)
        self._octave_signs = octave_signs
        self._chip_signs = np.ones(interval, np.int8) if chip_signs is None else chip_signs
        self._widths = [2**octave for octave in range(interval.bit_length() - 1)]
        self._places = _bit_reversed_gray(rows, len(self._widths)).astype(np.intp)
        if octave_signs is not None:
            for octave, width in enumerate(self._widths):
                inside = (rows >= width) & (rows < 2 * width)
                self._places[inside] = width + _bit_reversed_gray(rows[inside], octave)

    def keeping(self, alive: np.ndarray) -> "Walsh":
        """The same operator with zeros for the rows that are not `alive`."""
        masked = Walsh(self.rows, self.interval, self._octave_signs, self._chip_signs)
        masked.alive = alive
        return masked

    @cached_property
    def matrix(self) -> np.ndarray:
        if self._octave_signs is None:
            return walsh_rows(self.rows, self.interval) * self._chip_signs * self.alive[:, None]
        return scrambled_rows(self.rows, self._octave_signs) * self.alive[:, None]

    def apply(self, samples: np.ndarray) -> np.ndarray:
        sums = samples.reshape(-1, self.interval).astype(precision(samples), copy=False)
        if self._octave_signs is None:
            spectrum = _transform(sums * self._chip_signs)
        else:
            spectrum = np.empty_like(sums)
            for width in reversed(self._widths):
                octave = slice(width, 2 * width)
                spectrum[:, octave] = _transform((sums[:, ::2] - sums[:, 1::2]) * self._octave_signs[octave])
                sums = sums[:, ::2] + sums[:, 1::2]
            spectrum[:, :1] = sums
        return (spectrum.take(self._places, axis=1) * self.alive).reshape(*samples.shape[:-1], -1)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        spectrum = np.zeros((y.size // y.shape[-1], self.interval), precision(y))
        spectrum[:, self._places] = y.reshape(len(spectrum), -1) * self.alive
        if self._octave_signs is None:
            return (_transform(spectrum) * self._chip_signs).reshape(*y.shape[:-1], -1)
        sums = spectrum[:, :1]
        for width in self._widths:
            octave = slice(width, 2 * width)
            details = _transform(spectrum[:, octave]) * self._octave_signs[octave]
            finer = np.empty((len(sums), 2 * width), sums.dtype)
            np.add(sums, details, out=finer[:, ::2])
            np.subtract(sums, details, out=finer[:, 1::2])
            sums = finer
        return sums.reshape(*y.shape[:-1], -1)


Bank = Dense | Walsh
