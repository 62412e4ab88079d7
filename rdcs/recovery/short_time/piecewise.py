"""What the methods on short-time spectra have in common: they take a piece passage by passage, each at unit scale."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.pipeline.streaming import context
from rdcs.recovery.problem.inverse import Advance, InverseProblem, Result
from rdcs.recovery.problem.offsets import without_offset
from rdcs.recovery.short_time.passages import passages

# From the problem of a passage to its (channels, n) scaled samples, and the iterations that they took. It may tell
# of its progress on the way.
Estimator = Callable[[InverseProblem, Advance], tuple[np.ndarray, int]]


class _Share:
    """The progress of a passage, as a share of that of its piece."""

    def __init__(self, advance: Advance, size: float) -> None:
        self._advance = advance
        self._size = size
        self._left = 1.0

    def advance(self, share: float) -> None:
        self._left -= share
        self._advance(share * self._size)

    def finish(self) -> None:
        self.advance(self._left)


def _has_sound(problem: InverseProblem) -> bool:
    """Whether the measurements exceed their stated noise by over three deviations of its energy."""
    sensing = problem.sensing.taking(problem.focus)
    noise = np.sum(sensing.bounds**2) * (1 + 3 * (2 / sensing.y.size) ** 0.5) if problem.noise_is_stated else 0
    return bool(problem.scales.any() and (not noise or np.sum(np.square(sensing.y, dtype=float)) > noise))


def recover(
    problem: InverseProblem,
    estimate: Estimator,
    advance: Advance,
    window: int | None = None,
    repair: Callable[[InverseProblem, np.ndarray], np.ndarray] | None = None,
    skips_hiss: bool = False,
) -> Result:
    """`window` is the user's, if there is one. `repair` revises the joined, unscaled samples of the whole piece.

    A method that `skips_hiss` is given the long stretches without any event as passages of their own.
    """
    channels, intervals, _ = problem.y.shape
    samples = np.zeros((channels, problem.sensing.n))
    iterations = np.zeros((channels, intervals))
    for group, kept, taken, is_steady in passages(problem, context(problem.header, window), skips_hiss):
        part, offsets = without_offset(replace(problem.part(group, taken, kept), is_steady=is_steady))
        progress = _Share(advance, len(group) * len(kept) / (channels * intervals))
        recovered = np.zeros((len(group), part.sensing.n))
        places = np.array(group)[:, None], kept
        if _has_sound(part):
            scaled, iterations[places] = estimate(part, progress.advance)
            recovered = scaled * part.scales
        recovered += offsets
        problem.kernel.inside(samples)[places] = part.kernel.inside(recovered)[:, part.focus]
        if kept[0] == 0:
            samples[group, :MARGIN] = recovered[:, :MARGIN]
        if kept[-1] == intervals - 1:
            samples[group, -MARGIN:] = recovered[:, -MARGIN:]
        progress.finish()
    return problem.within_bounds(repair(problem, samples) if repair else samples, iterations)
