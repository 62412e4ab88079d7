"""The constraint's matrix A as W⁻¹ Q, where Q has orthonormal rows. That makes a projection two products with Q."""

from typing import Protocol, Self

import numpy as np

from rdcs.model.sensing.operators import Operator
from rdcs.recovery.rows.ball import factor
from rdcs.recovery.rows.orthonormal import General, Rows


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

    def steps(self, free: np.ndarray) -> np.ndarray:
        """Safe gradient steps for minimizing ||W y - anything||² / 2 over the entries of y that are `free`."""
        ...

    def of(self, problems: np.ndarray) -> Self:
        """The matrix restricted to some of the problems."""
        ...


class Shared:
    """One dense matrix for all problems, through its singular values."""

    weights: np.ndarray | None = None

    def __init__(self, matrix: np.ndarray, dtype: type[np.floating]) -> None:
        left, singular, right = factor(matrix)
        self._left = np.eye(len(singular)) if left is None else left
        self.scale = float(singular[-1])
        self.columns = matrix.shape[1]
        self._singular = singular / self.scale
        self.gains = (self._singular**2).astype(dtype)
        self._right = right.astype(dtype)
        self._transposed = np.ascontiguousarray(self._right.T)  # BLAS packs this form faster

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return y @ self._left / self._singular

    def whiten_adjoint(self, offset: np.ndarray) -> np.ndarray:
        return offset / self._singular @ self._left.T

    def unreachable(self, y: np.ndarray) -> np.ndarray | float:
        return 0 if len(self._singular) == y.shape[1] else np.maximum(1 - np.sum((y @ self._left) ** 2, axis=1), 0)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return x @ self._transposed

    def adjoint(self, offset: np.ndarray, out: np.ndarray) -> None:
        np.matmul(offset, self._right, out=out)

    def steps(self, free: np.ndarray) -> np.ndarray:
        """Safe step sizes, by Gershgorin's bound on each problem's part of W'W."""
        scaled = self._left / self._singular
        return free / np.maximum(free @ np.abs(scaled @ scaled.T), 1e-30)

    def of(self, problems: np.ndarray) -> Self:
        return self


class Orthonormal:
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
