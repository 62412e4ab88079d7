"""The damage to a recording: gaps, of which no measurement says anything, and single samples that clipped."""

from typing import NamedTuple

import numpy as np

from rdcs.common.streams import runs_of
from rdcs.model.sensing.device import Block
from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.problem.sensing import Sensing

_SHORTEST_GAP = 8  # chips
_CHANCE_NEPERS = 20  # a gap is so long that random sampling leaves one like it with a chance of exp(-20)
_DENSE = 0.9  # of the samples outside the gaps


def _heard(block: Block, known: np.ndarray) -> np.ndarray:
    """The (intervals, N) chips that enter any of the `known` (intervals, M) measurements."""
    if not block.periodic:
        return (abs(block.matrix).T @ np.ones(known.size)).reshape(len(known), -1) > 0
    if block.width == block.interval:
        return known.any(axis=1, keepdims=True).repeat(block.interval, axis=1)
    patterns, which = np.unique(known, axis=0, return_inverse=True)
    return (patterns.astype(np.float32) @ (block.matrix != 0).astype(np.float32) > 0)[which.ravel()]


class Damage(NamedTuple):
    """The damage to one channel. The arrays have one entry for each of its n kernel samples."""

    unheard: np.ndarray
    gaps: np.ndarray  # the long runs of the unheard samples
    sides: np.ndarray  # +1 or -1 for a single sample that clipped, if nearly all samples were taken
    is_complete: bool  # whether every sample outside the gaps was taken

    @classmethod
    def of(cls, sensing: Sensing, index: int) -> "Damage":
        """The damage to the channel that has this index within the piece."""
        block = sensing.blocks[index]
        known = np.ones(sensing.y[:, index].shape, bool) if sensing.lost is None else ~sensing.lost[:, index]
        unheard = np.pad(~_heard(block, known).ravel(), MARGIN)
        runs = runs_of(unheard)
        lengths = runs[:, 1] - runs[:, 0]
        # In random sampling, the unheard runs have a geometric length, whose mean is 1 / (the share that is heard).
        heard = len(unheard) - 2 * MARGIN - lengths.sum()
        scattered = min(len(runs) / max(heard, 1), 0.999)
        shortest = max(_SHORTEST_GAP, _CHANCE_NEPERS / -np.log(scattered + 1e-9))
        gaps = np.zeros_like(unheard)
        for start, stop in runs[lengths >= shortest]:
            gaps[start:stop] = True
        sides = np.zeros(len(unheard), np.int8)
        missed = lengths[lengths < shortest].sum()
        is_dense = missed <= (1 - _DENSE) * (heard + missed) and block.width == 1
        if is_dense and sensing.clipped[:, index].any():
            sides[MARGIN:-MARGIN] = np.sign(block.adjoint(sensing.clipped[:, index].astype(float))).ravel()
        return cls(unheard, gaps, sides, bool(is_dense and not missed))
