"""The repair of gaps and of clipped samples, which takes the rest of the estimate as known.

The network's window is too short for either, and its solves never reach the middle of a gap. So the damaged samples
alone are solved for again, with windows of up to four times the usual length, and the results are averaged.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdcs.common.streams import runs_of
from rdcs.model.sensing.device import Block
from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.algorithms.inpainting import inpainted
from rdcs.recovery.algorithms.thresholding import OVERLAP, Pooling, Schedule, social
from rdcs.recovery.operators.stft import Stft, usual_window
from rdcs.recovery.problem.inverse import InverseProblem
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


# By the window's length in usual windows: the frames on each side over which the power is smoothed.
_GAP_REACHES = {1: 4, 2: 1, 4: 1}
_GAP_WINDOWS = {1 / 8: (1, 2), 3 / 4: (2, 4), np.inf: (4,)}  # by the longest gap that they suit, all in usual windows
# Each has a window's length in usual windows. They differ so that their errors do, which the mean then cancels in part.
_DECLIPPERS = (
    (1, Schedule(112, first=0.05), Pooling(lasting=0.3)),
    (2, Schedule(112, first=0.05, momentum=0.95), Pooling(next_bin=0.1, lasting=0.2)),
)
_HEAVY = 0.08  # the share of clipped samples beyond which the declippers take more steps


def _clusters(marked: np.ndarray, apart: int, longest: float) -> Iterator[slice]:
    """Stretches that hold all the marked runs. One ends before a run that is far `apart` or would make it too long."""
    runs = runs_of(marked).tolist()
    while runs:
        start, stop = runs.pop(0)
        while runs and runs[0][0] - stop < apart and runs[0][1] - start <= longest:
            stop = runs.pop(0)[1]
        yield slice(start, stop)


def _widened(stretch: slice, by: int) -> slice:
    return slice(max(stretch.start - by, 0), stretch.stop + by)


def _fill(samples: np.ndarray, gaps: np.ndarray, end: int, usual: int) -> None:
    """Fill the gaps that start before the recording's `end`, a few at a time, since their levels differ."""
    samples[gaps] = 0
    for cluster in _clusters(gaps, usual, 8 * usual):
        if cluster.start >= end:
            break
        longest = np.diff(runs_of(gaps[cluster])).max()
        sizes = next(sizes for most, sizes in _GAP_WINDOWS.items() if longest <= most * usual)
        unknown = np.zeros_like(gaps)
        later = slice(cluster.start, cluster.stop + sizes[0] * usual // 2)  # gaps there would pass for silence
        unknown[later] = gaps[later]
        fills = [inpainted(samples, unknown, size * usual, _GAP_REACHES[size]) for size in sizes]
        samples[unknown] = np.mean(fills, axis=0)[unknown]


def _declipped(samples: np.ndarray, sides: np.ndarray, free: np.ndarray, usual: int) -> np.ndarray:
    """Social sparsity, in which a clipped sample may lie anywhere beyond its value, and a `free` one anywhere."""
    scale = np.abs(samples).max() or 1
    start = (samples / scale).astype(np.float32)[None]
    low = np.where((sides < 0) | free, -np.inf, start)
    high = np.where((sides > 0) | free, np.inf, start)

    def project(estimate: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(estimate, low), high)

    effort = max(1, np.mean(sides != 0) / _HEAVY) ** 0.5
    estimates = []
    for size, schedule, pooling in _DECLIPPERS:
        stft = Stft(size * usual, len(samples), OVERLAP)
        longer = schedule._replace(steps=round(schedule.steps * effort))
        estimates.append(project(social(stft, project, start, longer, pooling))[0])
    return np.mean(estimates, axis=0) * scale


def repaired(problem: InverseProblem, samples: np.ndarray) -> np.ndarray:
    """The (channels, n) unscaled samples of a piece, repaired in place."""
    header, sensing = problem.header, problem.sensing
    usual = usual_window(header.rate)
    end = MARGIN + int(header.frames / header.frames_per_chip) - sensing.first * header.interval
    for index, channel in enumerate(samples):
        damage = Damage.of(sensing, index)
        if damage.sides.any():
            rows = sensing.rows[index]
            limits = problem.kernel.adjoint(rows.adjoint(rows.whiten(sensing.y[:, index].astype(float))))
            channel[damage.sides != 0] = limits[damage.sides != 0]
        for cluster in _clusters(damage.sides != 0, 6 * usual, np.inf):
            near = _widened(cluster, 3 * usual)
            channel[near] = np.where(
                damage.sides[near] != 0,
                _declipped(channel[near], damage.sides[near], damage.unheard[near], usual),
                channel[near],
            )
        _fill(channel, damage.gaps, end, usual)
    return samples
