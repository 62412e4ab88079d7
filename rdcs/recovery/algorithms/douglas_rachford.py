"""Over-relaxed Douglas-Rachford splitting (Lions and Mercier, 1979), which is a form of ADMM, and its proximal maps.

It minimizes a weighted l1 norm over a convex set. With P the projection onto the set and a threshold t, an iteration is

    x = P(z);   z += relaxation × (soft(2 x - z, t × costs) - x).

x lies in the set at every iteration. So does a running mean of x, which is the answer: x circles the optimum, and its
mean lies nearer. The first axis of z holds independent problems, which may leave the batch one by one.

Each map is written as the part of its argument that it takes away.
"""

from collections.abc import Callable

import numpy as np

_NEWTON_STEPS = 40


def soft_excess(x: np.ndarray, threshold: np.ndarray | float, out: np.ndarray | None = None) -> np.ndarray:
    """What soft thresholding takes away from real or complex x: x itself, limited to the magnitude `threshold`."""
    if np.iscomplexobj(x):
        return np.multiply(x, np.minimum(np.float32(threshold) / (np.abs(x) + 1e-30), 1), out=out)
    if not isinstance(threshold, np.ndarray):  # np.clip is the faster by a scalar, and the slower by an array
        return np.clip(x, -threshold, threshold, out=out)
    out = np.minimum(x, threshold, out=out)
    return np.maximum(out, -threshold, out=out)


def ball_excess(offset: np.ndarray, norms: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The part of each row of `offset` to take away, so that it keeps its direction and its norm is within `radii`."""
    shares = 1 - radii / np.maximum(norms, radii)
    return offset * shares[:, None].astype(offset.dtype)


def ellipsoid_excess(
    offset: np.ndarray, gains: np.ndarray, radii: np.ndarray, multipliers: np.ndarray, accuracy: float
) -> np.ndarray:
    """The least part of each row of `offset` to take away, so that what is left has sum(gains × left²) <= radius².

    What is left is offset / (1 + multiplier × gains). The multiplier is the root of a secular equation,
    found by Newton's method on the reciprocal norm, which is nearly linear in it. `multipliers` holds
    the starting values and is updated in place. The last step is taken from a norm within `accuracy` of
    the radius, and so leaves an error of the order of its square.
    """
    squares = offset / radii[:, None]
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


_ALL = slice(None)


class DouglasRachford:
    """The state of the iteration. A caller alternates `project` and `shrink`, and decides when to stop."""

    def __init__(
        self, z: np.ndarray, threshold: float, relaxation: float, memory: float, costs: np.ndarray | None = None
    ) -> None:
        """`z` must lie in the set. `memory` is the factor by which the running mean forgets at each iteration."""
        self.threshold = threshold
        self._relaxation = relaxation
        self._memory = memory
        self._costs = costs
        self._z = z - relaxation * soft_excess(
            z, self.clipping_levels()
        )  # P(z) is z, so this first step needs no projection
        self._total = np.zeros_like(z)
        self._weight = 0.0
        self._x = np.empty_like(z)
        self._excess = np.empty_like(z)

    def clipping_levels(self) -> np.ndarray | float:
        return self.threshold if self._costs is None else self.threshold * self._costs

    def _norms(self, x: np.ndarray) -> np.ndarray:
        return np.einsum("ij->i", np.abs(x)) if self._costs is None else np.abs(x) @ self._costs

    def project(self, excess: Callable[[np.ndarray], np.ndarray], averaged: bool = True) -> None:
        """Compute x, and add it to the running mean if it is `averaged`. `excess` returns z - P(z) as a new array."""
        self._excess = excess(self._z)
        np.subtract(self._z, self._excess, out=self._x)
        if averaged:
            self._total *= self._memory
            self._total += self._x
            self._weight = self._memory * self._weight + 1

    def shrink(self, threshold: float) -> None:
        """Compute the next z, with this threshold."""
        self._excess *= threshold / self.threshold  # it is the dual variable times the threshold
        self.threshold = threshold
        z = np.subtract(self._x, self._excess, out=self._z)
        soft_excess(z, self.clipping_levels(), out=z)
        z *= -self._relaxation
        self._excess *= 1 - self._relaxation
        z += self._x
        z += self._excess

    def mean(self, problems: np.ndarray | slice = _ALL) -> np.ndarray:
        return self._total[problems] / self._weight

    def gaps(self) -> np.ndarray:
        """An estimate of the share by which each real (problems, L) mean exceeds the least norm: the duality gap.

        The optimum x* has a norm of at least <dual, x> - sum((|dual| - costs)+ |x*|). For the unknown |x*|, this takes
        |x| plus the step that the next iteration would make, threshold × (|dual| - costs)+.
        """
        paid = -np.vecdot(self._excess, self._x)
        over = np.abs(self._excess)
        over -= soft_excess(over, self.clipping_levels())
        least = (paid - np.vecdot(over, np.abs(self._x)) - np.vecdot(over, over)) / self.threshold
        excess = self._norms(self._total) / self._weight - least
        return np.divide(excess, least, out=np.full_like(least, np.inf), where=least > 0)

    def keep(self, problems: np.ndarray) -> None:
        """Go on with only these problems. Call it after `shrink`."""
        self._z = self._z[problems]
        self._total = self._total[problems]
        self._x = self._x[: len(self._z)]
