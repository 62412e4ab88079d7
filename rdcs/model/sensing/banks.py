"""A block that all intervals share: (..., N) -> (..., M).

`matrix` is that block, in which the rows that are not `alive` are zero.
"""

from functools import cache, cached_property

import numpy as np

from rdcs.model.chips import scrambled_rows
from rdcs.model.sensing.operators import precision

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


class Walsh:
    """The Walsh functions with so many sign changes, each octave times its part of `signs` (docs/format.md).

    They are orthogonal and have a fast transform: the octave from 2^j on is the Hadamard transform of the
    2^j differences at that scale of a Haar cascade.
    """

    def __init__(self, rows: np.ndarray, signs: np.ndarray, alive: np.ndarray) -> None:
        self.rows = rows
        self._signs = signs
        self.alive = alive
        self._widths = [2**octave for octave in range(len(signs).bit_length() - 1)]
        self._places = np.zeros(len(rows), np.intp)
        for octave, width in enumerate(self._widths):
            inside = (rows >= width) & (rows < 2 * width)
            gray = rows[inside] ^ (rows[inside] >> 1)
            self._places[inside] = width + sum(((gray >> bit) & 1) << (octave - 1 - bit) for bit in range(octave))

    @cached_property
    def matrix(self) -> np.ndarray:
        return scrambled_rows(self.rows, self._signs) * self.alive[:, None]

    def apply(self, samples: np.ndarray) -> np.ndarray:
        sums = samples.reshape(-1, samples.shape[-1]).astype(precision(samples), copy=False)
        spectrum = np.empty_like(sums)
        for width in reversed(self._widths):
            own = slice(width, 2 * width)
            spectrum[:, own] = _transform((sums[:, ::2] - sums[:, 1::2]) * self._signs[own])
            sums = sums[:, ::2] + sums[:, 1::2]
        spectrum[:, :1] = sums
        return (spectrum.take(self._places, axis=1) * self.alive).reshape(*samples.shape[:-1], -1)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        spectrum = np.zeros((y.size // y.shape[-1], len(self._signs)), precision(y))
        spectrum[:, self._places] = y.reshape(len(spectrum), -1) * self.alive
        sums = spectrum[:, :1]
        for width in self._widths:
            own = slice(width, 2 * width)
            details = _transform(spectrum[:, own]) * self._signs[own]
            finer = np.empty((len(sums), 2 * width), sums.dtype)
            np.add(sums, details, out=finer[:, ::2])
            np.subtract(sums, details, out=finer[:, 1::2])
            sums = finer
        return sums.reshape(*y.shape[:-1], -1)


Bank = Dense | Walsh
