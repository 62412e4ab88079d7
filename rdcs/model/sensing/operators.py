"""A linear operator is a product and its adjoint. Both keep single precision if they are given it."""

from collections.abc import Callable
from math import prod
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Operator(Protocol):
    def apply(self, x: np.ndarray, /) -> np.ndarray: ...

    def adjoint(self, y: np.ndarray, /) -> np.ndarray: ...


class Mask(NamedTuple):
    """The product with zeros and ones."""

    kept: np.ndarray

    def apply(self, x: np.ndarray, /) -> np.ndarray:
        return x * self.kept

    def adjoint(self, y: np.ndarray, /) -> np.ndarray:
        return y * self.kept


class Chain:
    """The product of operators, given in the order in which they act."""

    def __init__(self, *parts: Operator) -> None:
        self._parts = parts

    def apply(self, x: np.ndarray) -> np.ndarray:
        for part in self._parts:
            x = part.apply(x)
        return x

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        for part in reversed(self._parts):
            y = part.adjoint(y)
        return y


def precision(x: np.ndarray) -> np.dtype:
    return np.dtype(np.float32 if x.dtype == np.float32 else np.float64)


def for_scipy(operator: Operator, length: int, shape: tuple[int, int]) -> "LinearOperator":
    """Wrap an operator from (..., length) to (..., *shape) as a real SciPy matrix, which takes complex vectors too."""
    from scipy.sparse.linalg import LinearOperator

    def product(function: Callable[[np.ndarray], np.ndarray], inner: tuple[int, ...]) -> Callable[..., np.ndarray]:
        """On vectors along the last axis, or on one column, which SciPy then gives its shape."""

        def apply(x: np.ndarray) -> np.ndarray:
            if np.iscomplexobj(x):
                return apply(x.real) + 1j * apply(x.imag)
            lead = np.shape(x)[:-1] if np.shape(x)[-1] == prod(inner) else ()
            return function(np.asarray(x, float).reshape(-1, *inner)).reshape(*lead, -1)

        return apply

    forward, backward = product(operator.apply, (length,)), product(operator.adjoint, shape)
    matrix = LinearOperator(
        (prod(shape), length),
        matvec=forward,
        rmatvec=backward,
        matmat=lambda x: forward(np.asarray(x).mT).mT,
        rmatmat=lambda y: backward(np.asarray(y).mT).mT,
        dtype=float,
    )
    return declared_real(matrix)


def declared_real(matrix: "LinearOperator") -> "LinearOperator":
    """spgl1 calls `numpy.isreal(operator).all()`, which with NumPy 2.5 works only if the operator has an `imag`."""
    matrix.imag = np.float64(0)
    return matrix
