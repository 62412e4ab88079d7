"""The choices around the joint method's iteration: its first spectrum, its window, its start and when it stops."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rdcs.recovery.damage import Damage
from rdcs.recovery.methods.joint.constants import fitted
from rdcs.recovery.methods.joint.guard import coherence, confuses_aliases, guarded
from rdcs.recovery.methods.joint.iteration import DEFAULT_STOP, Iteration
from rdcs.recovery.methods.social import social_samples
from rdcs.recovery.problem import Advance, Problem
from rdcs.recovery.validation import Validation, stretch_with_most
from rdcs.settings.entries import drawn_families
from rdcs.settings.options import Recovery

_SETTLED = 0.015  # the share by which a round must make the spectra sparser for another to follow, at a `tol` of 1
_LAST_TOL = 0.3  # a factor on the tolerance of the last solve, whose error no later round mends
_FEWEST_ROUNDS = 5
_MOST_ROUNDS = 30
_USUAL_ROUNDS = 6  # for the progress bar
_TRIAL_ROUNDS = 2  # of a trial of a window; a careful one takes one more
# From this share of an interval on, a linear estimate loses the loudest sound, which the rounds win back slowly.
_MUCH_CLIPPED = 0.1
_STRONG_ALIASES = 0.25  # the coherence from which an alias in the linear estimate can pass for sound
_EXACT_ALIASES = 0.97  # the coherence from which the wrong alias is as sparse as the right one
_SPARSER = 0.95


def trial(slope: float, rounds: int, problem: Problem, window: int) -> np.ndarray:
    """The scaled samples of a short recovery."""
    iteration = Iteration(problem, window, slope, fitted())
    for left in reversed(range(rounds)):
        iteration.advance(last=not left)
    return iteration.posterior.samples


def _has_unfamiliar_aliases(problem: Problem) -> bool:
    """Whether the matrix is a user's own, on which the network was not fitted, and has strong aliases."""
    return problem.header.chips not in drawn_families() and coherence(problem, 0) > _STRONG_ALIASES


def _care(problem: Problem) -> float:
    """A factor on the tolerances. The less the preconditioner knows of the rows, the slower the estimate moves."""
    is_periodic = problem.sensing.device.periodic
    if confuses_aliases(problem, 0) or (not is_periodic and _has_unfamiliar_aliases(problem)):
        return 0.003
    if problem.sensing.ranges is not None:
        return 0.03
    return 1 if is_periodic else 0.2


def _iterated(
    settings: Recovery,
    window: int,
    slope: float,
    problem: Problem,
    from_social: bool,
    advance: Advance = lambda share: None,
) -> Iteration:
    tol = (settings.tol or 1) * _care(problem)
    stop = DEFAULT_STOP._replace(tol=DEFAULT_STOP.tol * tol**0.5, most=settings.max_iter or DEFAULT_STOP.most)
    rounds = settings.value("rounds")
    iteration = Iteration(problem, window, slope, fitted(), stop)
    if from_social:
        iteration.start_from(social_samples(problem, window, slope=slope / 2))
    left = 1.0
    for number in range(1, rounds or _MOST_ROUNDS):
        if not rounds and number >= _FEWEST_ROUNDS and iteration.progress < _SETTLED * tol:
            break
        iteration.advance()
        share = min(1 / (rounds or _USUAL_ROUNDS), left / 2)
        advance(share)
        left -= share
    iteration.stop = stop._replace(tol=stop.tol * _LAST_TOL)
    iteration.advance(last=True)
    return iteration


def _is_trapped(problem: Problem, iteration: Iteration, recover: Callable[[Problem, bool], Iteration]) -> bool:
    """Whether the iteration would have ended better from social sparsity than from the linear estimate.

    The network keeps a strong alias of a tone that it is started with, unless it was fitted on that kind of matrix.
    Social sparsity lets the tone in first, which then explains the alias. Held-out rows hardly show the difference,
    so both starts are tried where the estimate is least sparse, and the second must end clearly sparser.
    """
    is_in_doubt = confuses_aliases(problem, 0) or _has_unfamiliar_aliases(problem)
    if not is_in_doubt or coherence(problem, 0) >= _EXACT_ALIASES:
        return False
    spreads = np.sqrt(np.abs(iteration.spectra)).mean(axis=2)
    stretch = stretch_with_most(problem, (iteration.grid.to_intervals @ spreads.T).T)
    from_linear, from_social = (recover(stretch, is_social) for is_social in (False, True))
    return from_social.spread < _SPARSER * from_linear.spread


def settled(settings: Recovery, problem: Problem, advance: Advance) -> Iteration:
    """Choose a first spectrum, a window and a start, and iterate until the estimate settles."""
    validation = Validation(problem)
    slope = validation.slope()
    window = settings.window or validation.window(
        partial(trial, slope, _TRIAL_ROUNDS), partial(trial, slope, _TRIAL_ROUNDS + 1)
    )
    recover = partial(_iterated, settings, window, slope)
    if np.mean(problem.sides != 0, axis=2).max() > _MUCH_CLIPPED:
        return recover(problem, from_social=True, advance=advance)
    iteration = recover(problem, from_social=False, advance=advance)
    return recover(problem, from_social=True) if _is_trapped(problem, iteration, recover) else iteration


def estimate(settings: Recovery, problem: Problem, advance: Advance) -> tuple[np.ndarray, int]:
    sensing = problem.sensing
    if not sensing.bounds.any() and all(Damage.of(sensing, index).is_complete for index in range(len(problem.y))):
        return problem.adjoint(problem.y), 0  # all is known but for gaps and clipped samples, which are repaired later
    iteration = settled(settings, problem, advance)
    return guarded(problem, iteration.grid.stft, iteration.posterior.samples), iteration.steps
