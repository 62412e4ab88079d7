"""The ways through the joint method, in `estimate`, and the choices around its iteration."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rdcs.recovery.algorithms.wiener import Stop
from rdcs.recovery.methods.joint.constants import fitted
from rdcs.recovery.methods.joint.guard import confuses_aliases, guarded
from rdcs.recovery.methods.joint.iteration import DEFAULT_STOP, Iteration
from rdcs.recovery.methods.joint.repair import Damage, repaired
from rdcs.recovery.methods.social import social_samples
from rdcs.recovery.operators.aliases import EXACT
from rdcs.recovery.operators.grid import RESOLVED_PERIODS
from rdcs.recovery.problem.inverse import Advance, InverseProblem, Result
from rdcs.recovery.short_time import hiss, piecewise
from rdcs.recovery.short_time.validation import Validation, stretch_with_most
from rdcs.settings.options import Recovery

_SETTLED = 0.035  # the share by which a round must make the spectra sparser for another to follow, at a `tol` of 1
_LAST_TOL = 0.3  # a factor on the tolerance of the last solve, whose error no later round mends
_TRIAL_ROUNDS = 3  # also the fewest rounds before a last one, and the fewest steps of a solve
_MOST_ROUNDS = 30
# From this share of an interval on, a linear estimate loses the loudest sound, which the rounds win back slowly.
_MUCH_CLIPPED = 0.1
_SPARSER = 0.95  # the spread of spectra that are clearly sparser than others, over theirs


def trial(slope: float, problem: InverseProblem, window: int, rounds: int = _TRIAL_ROUNDS) -> np.ndarray:
    """The scaled samples of a short recovery."""
    iteration = Iteration(problem, window, slope, fitted())
    for left in reversed(range(rounds)):
        iteration.advance(last=not left)
    return iteration.posterior.samples


def _is_compressible(problem: InverseProblem, slope: float) -> bool:
    """Whether a second round still makes a short stretch sparser, as it does a tone or a narrow band, and not hiss."""
    stretch = stretch_with_most(problem, np.vecdot(problem.y, problem.y) * problem.scales**2)
    iteration = Iteration(stretch, hiss.WINDOW, slope, fitted())
    for _ in range(2):
        iteration.advance()
    return iteration.progress > 1 - _SPARSER


def _care(problem: InverseProblem, window: int, has_burst: bool) -> float:
    """A factor on the tolerances. The less the preconditioner knows of the rows, the slower the estimate moves."""
    header, sensing = problem.header, problem.sensing
    if confuses_aliases(problem, 0) or (not sensing.device.periodic and problem.has_unfamiliar_aliases):
        return 0.0005
    if sensing.ranges is not None:
        return 0.01
    if header.serial or not header.family.draw or window >= RESOLVED_PERIODS * header.interval:
        return 0.1
    return 1 if sensing.rows[0].is_orthogonal and not has_burst else 0.5


def _iterated(
    settings: Recovery,
    window: int,
    slope: float,
    care: float,
    problem: InverseProblem,
    from_social: bool,
    advance: Advance = lambda share: None,
) -> Iteration:
    tol = (settings.tol or 1) * care
    fewest = _TRIAL_ROUNDS if tol >= 1 else _TRIAL_ROUNDS + 1  # where aliases are alike, the first steps are small
    # The first two priors are crude, and need only short solves. A tight solve takes all its steps, in many rounds.
    early = Stop(DEFAULT_STOP.tol * tol**0.5, settings.max_iter or DEFAULT_STOP.most, 2 if tol >= 1 else fewest)
    stop = Stop(early.tol, settings.max_iter or early.most * (4 if tol >= 0.1 else 1), fewest)
    rounds = settings.rounds
    iteration = Iteration(problem, window, slope, fitted())
    if from_social:
        iteration.start_from(social_samples(problem, window, slope=slope / 2))
    left = 1.0
    for done in range((rounds or _MOST_ROUNDS) - 1):
        if not rounds and done >= fewest and iteration.progress < _SETTLED * tol**0.8:
            break
        iteration.stop = early if done < 2 else stop
        iteration.advance()
        share = min(1 / (rounds or _TRIAL_ROUNDS + 2), left / 2)
        advance(share)
        left -= share
    iteration.stop = stop._replace(tol=stop.tol * _LAST_TOL)
    iteration.advance(last=True)
    return iteration


def _is_trapped(iteration: Iteration, iterate: Callable[[InverseProblem, bool], Iteration]) -> bool:
    """Whether the iteration would have ended better from social sparsity than from the linear estimate.

    The network keeps a strong alias of a tone that it is started with, unless it was fitted on that kind of matrix.
    Social sparsity lets the tone in first, which then explains the alias. Held-out rows hardly show the difference,
    so both starts are tried where the estimate is least sparse, and the second must end clearly sparser.
    """
    problem = iteration.problem
    is_in_doubt = confuses_aliases(problem, 0) or problem.has_unfamiliar_aliases
    if not is_in_doubt or problem.sensing.rows[0].coherence >= EXACT:
        return False
    spreads = np.sqrt(np.abs(iteration.spectra)).mean(axis=2)
    stretch = stretch_with_most(problem, (iteration.grid.to_intervals @ spreads.T).T)
    from_linear, from_social = (iterate(stretch, is_social) for is_social in (False, True))
    return from_social.spread < _SPARSER * from_linear.spread


def estimate(
    settings: Recovery, problem: InverseProblem, advance: Advance, guard: Callable[..., np.ndarray] = guarded
) -> tuple[np.ndarray, int]:
    """The scaled samples of one passage, and the steps that they took. Each way through the method is a step here."""
    sensing = problem.sensing

    # 1. A recording that lacks only its gaps and clipped samples goes straight to their repair.
    if not sensing.bounds.any() and all(Damage.of(sensing, index).is_complete for index in range(len(problem.y))):
        return problem.adjoint(problem.y), 0

    # 2. Stationary hiss takes one Wiener solve.
    validation = Validation(problem)
    slope = validation.slope()
    if problem.is_steady and not _is_compressible(problem, slope) and (linear := hiss.estimate(problem)):
        return linear

    # 3. Any other sound is iterated from a linear estimate, or from social sparsity if much of it clipped.
    window = settings.window or validation.window(partial(trial, slope))
    iterate = partial(_iterated, settings, window, slope, _care(problem, window, validation.has_burst))
    is_much_clipped = np.mean(problem.sides != 0, axis=2).max() > _MUCH_CLIPPED
    iteration = iterate(problem, is_much_clipped, advance)

    # 4. An estimate that is trapped at an alias starts again from social sparsity.
    if not is_much_clipped and _is_trapped(iteration, iterate):
        iteration = iterate(problem, True)

    # 5. Under a matrix that confuses aliases, the result is blended with those of the plain methods.
    return guard(problem, iteration.grid.stft, iteration.posterior.samples), iteration.steps


def recover(problem: InverseProblem, settings: Recovery, advance: Advance) -> Result:
    """Estimate each passage of a piece, and then repair any gaps and clipped samples across the passages."""
    header = problem.header
    is_intact = problem.sensing.ranges is None and not (header.lost or header.samples) and header.ratio < 1
    return piecewise.recover(problem, partial(estimate, settings), advance, settings.window, repaired, is_intact)
