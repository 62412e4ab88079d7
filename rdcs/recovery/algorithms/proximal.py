"""Proximal maps, each written as the part of its argument that it takes away."""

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
