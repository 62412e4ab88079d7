"""Projection onto the constraint ||y - A x|| <= bound, through the singular values of A."""

from typing import NamedTuple

import numpy as np

from rdcs.common.errors import RdcsError

_NEWTON_STEPS = 40


class Factors(NamedTuple):
    """A = left @ diag(singular) @ right, without the directions that A does not see."""

    left: np.ndarray | None  # None for the identity
    singular: np.ndarray
    right: np.ndarray


def gram_of(matrix: np.ndarray) -> np.ndarray:
    """A A' in double precision. Sums of ±1 are exact in single precision too, which is faster."""
    exact = matrix.astype(np.float32 if matrix.dtype == np.int8 else float, copy=False)
    return (exact @ exact.T).astype(float, copy=False)


def factor(matrix: np.ndarray) -> Factors:
    """The thin SVD, by way of the small Gram matrix, which is several times faster."""
    gram = gram_of(matrix)
    diagonal = gram.diagonal()
    if diagonal.min() == diagonal.max() > 0 and np.count_nonzero(gram) == len(gram):  # as for Walsh functions
        return Factors(None, np.sqrt(diagonal), matrix / np.sqrt(gram[0, 0]))
    squares, left = np.linalg.eigh(gram)
    if not squares[-1] > 0:
        raise RdcsError("a channel's chips are all zero, so nothing was measured; check the chips")
    kept = squares > 1e-12 * squares[-1]
    left = np.ascontiguousarray(left[:, kept])
    singular = np.sqrt(squares[kept])
    return Factors(left, singular, (left / singular).T @ matrix)


def excess(
    offset: np.ndarray, gains: np.ndarray, bounds: np.ndarray, multipliers: np.ndarray, accuracy: float
) -> np.ndarray:
    """The part of each row of `offset` to take away, so that what is left has sum(gains × left²) <= bound².

    What is left is offset / (1 + multiplier × gains). The multiplier is the root of a secular equation,
    found by Newton's method on the reciprocal norm, which is nearly linear in it. `multipliers` holds
    the starting values and is updated in place. The last step is taken from a norm within `accuracy` of
    the bound, and so leaves an error of the order of its square.
    """
    if gains.min() == gains.max() > 0:  # the ball is round, and the root is known
        norms = np.sqrt(np.vecdot(offset, offset) * gains.flat[0])
        return offset * (1 - bounds / np.maximum(norms, bounds))[:, None].astype(offset.dtype)
    squares = offset / bounds[:, None]
    squares *= squares
    squares *= gains

    def kept_share() -> np.ndarray:
        kept = multipliers[:, None] * gains
        kept += 1
        return np.reciprocal(kept, out=kept)

    kept = kept_share()
    for _ in range(_NEWTON_STEPS):
        weighted = squares * kept
        weighted *= kept
        norm_squared = np.einsum("ij->i", weighted)
        weighted *= kept
        miss = np.sqrt(norm_squared) - 1
        change = miss * norm_squared / (np.vecdot(weighted, gains) + np.finfo(offset.dtype).tiny)
        settled = (np.abs(miss) <= accuracy) | ((multipliers == 0) & (miss <= 0))
        np.maximum(multipliers + change, 0, out=multipliers)
        kept = kept_share()
        if settled.all():
            break
    np.subtract(1, kept, out=kept)
    kept *= offset
    return kept
