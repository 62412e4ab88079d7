"""The constraint's matrix A as W⁻¹ Q, where Q has orthonormal rows. That makes a projection two products with Q."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from rdcs.model.sensing.operators import Operator
from rdcs.recovery.rows.ball import Factors, factor
from rdcs.recovery.rows.orthonormal import General, Rows

_RIDGE = 1e-4  # keeps the linear estimate stable in single precision
_CORNER = 0.015  # cycles a chip, above which the spectrum of the linear start falls by 6 dB an octave


class Sinusoids(NamedTuple):
    """A matrix's L columns as the measurements of sinusoids, which the correction matrix only scales."""

    cycles: np.ndarray  # each one's frequency, in cycles a chip
    weights: np.ndarray  # each one's gain through the correction matrix


class Whitened(Protocol):
    """A whitened matrix, with a row of each array for each problem. `scale` is at least A's largest singular value."""

    scale: float
    columns: int
    gains: np.ndarray  # the squared residual is at most sum(gains × whitened residual²)
    weights: np.ndarray | None  # if the columns were divided by these, the l1 norm weighs its terms by their inverses

    def whiten(self, y: np.ndarray) -> np.ndarray:
        """Whiten measurements: return W y."""
        ...

    def whiten_adjoint(self, offset: np.ndarray) -> np.ndarray: ...

    def unreachable(self, y: np.ndarray) -> np.ndarray | float:
        """The energy of the part of a unit y that no x can give."""
        ...

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Apply the orthonormal rows: return Q x."""
        ...

    def adjoint(self, offset: np.ndarray, out: np.ndarray) -> None: ...

    def linear_estimate(self, centres: np.ndarray) -> np.ndarray | None:
        """The x with Q x = centres that is likeliest under a falling spectrum, or None if that would be costly."""
        return None

    def steps(self, free: np.ndarray) -> np.ndarray:
        """Safe gradient steps for minimizing ||W y - anything||² / 2 over the entries of y that are `free`."""
        ...

    def of(self, problems: np.ndarray) -> Self:
        """The matrix restricted to some of the problems."""
        ...


def _inverse(gram: np.ndarray) -> np.ndarray:
    """Invert a positive definite matrix by Schur complements. NumPy would do it in double precision, and slowly."""
    if (half := len(gram) // 2) < 32:
        return np.linalg.inv(gram)
    inverse = np.empty_like(gram)
    first = _inverse(gram[:half, :half])
    across = first @ gram[:half, half:]
    inverse[half:, half:] = _inverse(gram[half:, half:] - gram[half:, :half] @ across)
    inverse[:half, half:] = -across @ inverse[half:, half:]
    inverse[half:, :half] = inverse[:half, half:].T
    inverse[:half, :half] = first - across @ inverse[half:, :half]
    return inverse


class Shared(Whitened):
    """One dense matrix for all problems.

    In general it is whitened through its singular values. If the chips are `orthogonal` rows of one norm, dividing
    each column by its weight gives orthogonal rows again, and nothing has to be factored.
    """

    def __init__(
        self, matrix: np.ndarray, dtype: type[np.floating], sinusoids: Sinusoids | None = None, orthogonal: bool = False
    ) -> None:
        self.weights = None
        self._prior = None if sinusoids is None else (1 + sinusoids.cycles / _CORNER) ** -2
        if sinusoids and orthogonal:
            self.weights = sinusoids.weights.astype(dtype)
            self._prior = self._prior * sinusoids.weights**2
            norm = np.linalg.norm(matrix[0] / sinusoids.weights)
            right = np.multiply(matrix, 1 / (norm * sinusoids.weights), out=np.empty(matrix.shape, dtype))
            factors = Factors(None, np.full(len(matrix), norm), right)
        else:
            factors = factor(matrix)
        self._left = factors.left
        self.scale = float(factors.singular[-1])
        self.columns = matrix.shape[1]
        self._singular = factors.singular / self.scale
        self.gains = (self._singular**2).astype(dtype)
        self._right = factors.right.astype(dtype, copy=False)

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return y if self._left is None else y @ self._left / self._singular

    def whiten_adjoint(self, offset: np.ndarray) -> np.ndarray:
        return offset if self._left is None else offset / self._singular @ self._left.T

    def unreachable(self, y: np.ndarray) -> np.ndarray | float:
        if self._left is None or len(self._singular) == y.shape[1]:
            return 0
        return np.maximum(1 - np.sum((y @ self._left) ** 2, axis=1), 0)

    def linear_estimate(self, centres: np.ndarray) -> np.ndarray | None:
        if self._prior is None:
            return None
        deviations = np.sqrt(self._prior).astype(centres.dtype)
        coloured = self._right * deviations
        gram = coloured @ coloured.T
        gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
        return centres @ _inverse(gram) @ coloured * deviations

    def apply(self, x: np.ndarray) -> np.ndarray:
        return x @ self._right.T

    def adjoint(self, offset: np.ndarray, out: np.ndarray) -> None:
        np.matmul(offset, self._right, out=out)

    def steps(self, free: np.ndarray) -> np.ndarray:
        """Safe step sizes, by Gershgorin's bound on each problem's part of W'W."""
        if self._left is None:
            return free * 1.0
        scaled = self._left / self._singular
        return free / np.maximum(free @ np.abs(scaled @ scaled.T), 1e-30)

    def of(self, problems: np.ndarray) -> Self:
        return self


class Orthonormal(Whitened):
    """A = Phi × dictionary × diag(weights), where the dictionary is a fast transform whose rows are orthonormal."""

    def __init__(self, dictionary: Operator, rows: Rows, weights: np.ndarray, dtype: type[np.floating]) -> None:
        self._dictionary = dictionary
        self._rows = rows
        self.scale = float(np.sqrt(rows.gains.max()))
        self.columns = len(weights)
        self.weights: np.ndarray | None = weights.astype(dtype)
        self.gains = (rows.gains[0] / self.scale**2).astype(dtype)

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return self._rows.whiten(y) * self.scale

    def whiten_adjoint(self, offset: np.ndarray) -> np.ndarray:
        return self._rows.whiten_adjoint(offset) * self.scale

    def unreachable(self, y: np.ndarray) -> np.ndarray | float:
        if self.gains.all():
            return 0
        return np.maximum(1 - self._rows.whiten(y) ** 2 @ self._rows.gains[0], 0)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._rows.apply(self._dictionary.apply(x))

    def adjoint(self, offset: np.ndarray, out: np.ndarray) -> None:
        out[...] = self._dictionary.adjoint(self._rows.adjoint(offset))

    def steps(self, free: np.ndarray) -> np.ndarray:
        if isinstance(self._rows, General):
            return free / np.maximum(free @ np.abs(self._rows.inverse_gram) * self.scale**2, 1e-30)
        return free * self.gains

    def of(self, problems: np.ndarray) -> Self:
        return self
