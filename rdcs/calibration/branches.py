"""Each branch's gain, offset and leak, by least squares, for a given delay."""

from typing import NamedTuple

import numpy as np

from rdcs.model.calibration import decay
from rdcs.model.measurements import Header

MOST_LEAK = 200.0
_PLAUSIBLE_LEAK = 1.0  # settles a leak that the readings do not show, as over the two chips of a serial row
_LONGEST_STEP = 1.5


class Fitted(NamedTuple):
    """One value for each branch."""

    gain: np.ndarray
    offset: np.ndarray
    leak: np.ndarray
    leak_error: np.ndarray  # its standard error
    error: np.ndarray  # the energy that is left
    energy: np.ndarray  # of the readings about their mean
    readings: np.ndarray  # how many were used


def fit_branches(
    samples: np.ndarray, bank: np.ndarray, y: np.ndarray, used: np.ndarray, header: Header, leak: np.ndarray, steps: int
) -> Fitted:
    """Gauss-Newton from this `leak`, on one channel's (K, N) samples and those of its (K, M) readings that are `used`.

    With one leak for all M rows, they are taken as readings of one branch.
    """
    starts, stops = header.dumps

    def by_branch(values: np.ndarray) -> np.ndarray:
        return (values * used).reshape(-1, len(leak)).T

    target, lengths, count = by_branch(y), by_branch(stops - starts), by_branch(np.ones(1)).sum(axis=1)
    mean = np.vecdot(target, lengths) / (np.vecdot(lengths, lengths) + 1e-30)
    energy = np.sum((target - mean[:, None] * lengths) ** 2, axis=1)
    energy += 1e-9 * energy.mean() + 1e-100  # a branch that is stuck has none
    damping = np.zeros(len(leak))
    for _ in range(steps):
        left, waits = decay(leak, header)
        value, slope = (by_branch(samples @ (bank * own).T) for own in (left, -waits * left))
        terms = np.stack([value, lengths, slope], axis=1)
        gram = terms @ terms.mT
        gram += gram * np.eye(3) * 1e-12 + np.eye(3) * 1e-30
        gram[:, 2, 2] += damping
        gain, offset, change = np.linalg.solve(gram, terms @ target[..., None])[..., 0].T
        error = np.sum((target - np.einsum("ij,jik->jk", [gain, offset, change], terms)) ** 2, axis=1)
        power = gain**2 + 1e-3 * np.mean(gain**2) + 1e-100
        if damping.any():
            leak = np.clip(
                leak + np.clip(change / np.where(gain == 0, 1, gain), -_LONGEST_STEP, _LONGEST_STEP), -1, MOST_LEAK
            )
        damping = error / np.maximum(count, 1) / power / _PLAUSIBLE_LEAK**2 + 1e-30
    leak_error = _PLAUSIBLE_LEAK * np.sqrt(damping * np.abs(np.linalg.inv(gram)[:, 2, 2]))
    return Fitted(gain, offset, leak, leak_error, error, energy, count)
