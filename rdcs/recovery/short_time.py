"""What the methods on short-time spectra have in common: they take a piece passage by passage, each at unit scale."""

from collections.abc import Callable

import numpy as np

from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery import hiss
from rdcs.recovery.algorithms.wiener import Posterior
from rdcs.recovery.cells import Cells
from rdcs.recovery.constraints import ActiveSet
from rdcs.recovery.offset import without_offset
from rdcs.recovery.passages import passages
from rdcs.recovery.problem import Advance, Problem, Result
from rdcs.recovery.streaming import context

# From the problem of a passage to its (channels, n) scaled samples, and the iterations that they took. It may tell
# of its progress on the way.
Estimator = Callable[[Problem, Advance], tuple[np.ndarray, int]]

_MOST_LEVERAGE = 0.95


class Equalities:
    """A problem for the Wiener estimate, which takes only equalities. `problem` has the present active set."""

    def __init__(self, whole: Problem) -> None:
        self._whole = whole
        self._cells = Cells.of(whole)
        self._active = ActiveSet(whole.sides, is_gradual=True) if whole.sides.any() else None
        self.problem = whole.under(self._active) if self._active else whole

    def revise(self, posterior: Posterior, release: bool = True) -> bool:
        """Revise the active set by this estimate, and say whether it violated any inequality."""
        whole, active = self._whole, self._active
        if self._cells and release:
            fitted = whole.sensing.readings(whole.audible(posterior.samples * whole.scales).T).swapaxes(0, 1)
            cells = self._cells = self._cells.revised(fitted, np.minimum(posterior.leverage, _MOST_LEVERAGE))
            self.problem = whole.revised(cells.values).with_noise(cells.variances / cells.first_variances)
        if active is None:
            return False
        multipliers = None
        if release:
            pairs = zip(self.problem.rows, posterior.dual, strict=True)
            multipliers = np.stack([rows.whiten_adjoint(dual) for rows, dual in pairs])
        violated = active.revise(whole.residuals(posterior.samples), multipliers)
        self.problem = whole.under(active)
        return violated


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


def recover(
    problem: Problem,
    estimate: Estimator,
    advance: Advance,
    window: int | None = None,
    repair: Callable[[Problem, np.ndarray], np.ndarray] | None = None,
    skips_hiss: bool = False,
) -> Result:
    """`window` is the user's, if there is one. `repair` revises the joined, unscaled samples of the whole piece.

    A method that `skips_hiss` leaves stretches of stationary hiss to a linear estimate.
    """
    channels, intervals, _ = problem.y.shape
    samples = np.zeros((channels, problem.sensing.n))
    iterations = np.zeros((channels, intervals))
    for group, kept, taken, is_steady in passages(problem, context(problem.header, window), skips_hiss):
        part, offsets = without_offset(problem.part(group, taken, kept))
        progress = _Share(advance, len(group) * len(kept) / (channels * intervals))
        recovered = np.zeros((len(group), part.sensing.n))
        places = np.array(group)[:, None], kept
        if part.scales.any():
            steady = hiss.estimate(part) if is_steady else None
            scaled, iterations[places] = steady or estimate(part, progress.advance)
            recovered = scaled * part.scales
        recovered += offsets
        problem.kernel.inside(samples)[places] = part.kernel.inside(recovered)[:, part.focus]
        if kept[0] == 0:
            samples[group, :MARGIN] = recovered[:, :MARGIN]
        if kept[-1] == intervals - 1:
            samples[group, -MARGIN:] = recovered[:, -MARGIN:]
        progress.finish()
    return problem.within_bounds(repair(problem, samples) if repair else samples, iterations)
