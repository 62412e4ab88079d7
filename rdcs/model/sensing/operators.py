"""A linear operator is a product and its adjoint. Both keep single precision if they are given it."""

from math import prod
from typing import TYPE_CHECKING, Protocol

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Operator(Protocol):
    def apply(self, x: np.ndarray, /) -> np.ndarray: ...

    def adjoint(self, y: np.ndarray, /) -> np.ndarray: ...


class Chain:
    """Operators in the order in which they act."""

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
    """One that takes (..., length) to (..., *shape), as a real matrix that complex vectors may meet too."""
    from scipy.sparse.linalg import LinearOperator

    def forward(x: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(x):
            return forward(x.real) + 1j * forward(x.imag)
        columns = np.asarray(x, float).reshape(length, -1).T
        return operator.apply(columns).reshape(len(columns), -1).T.reshape(-1, *np.shape(x)[1:])

    def backward(y: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(y):
            return backward(y.real) + 1j * backward(y.imag)
        columns = np.asarray(y, float).reshape(prod(shape), -1).T
        return operator.adjoint(columns.reshape(-1, *shape)).T.reshape(-1, *np.shape(y)[1:])

    return LinearOperator((prod(shape), length), forward, backward, forward, float, backward)
