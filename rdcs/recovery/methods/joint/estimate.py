"""The heart of the joint method: learn a Gaussian model from the estimate, and the estimate from the model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rdcs.recovery.methods.joint import prior
from rdcs.recovery.methods.joint.aliasing import Cheapest
from rdcs.recovery.methods.joint.clipping import Clipping
from rdcs.recovery.methods.joint.constants import FIRST_STEPS, Fitted, stage_of
from rdcs.recovery.methods.joint.posterior import Posterior, Problem
from rdcs.recovery.methods.joint.surroundings import surroundings
from rdcs.recovery.methods.joint.system import Frames, Group, Scaled, System
from rdcs.settings.options import Recovery

DEFAULT_ROUNDS = 6
DEFAULT_TOL = 1.0
DEFAULT_MAX_ITER = 12
_SHORT_STEPS = 4
_LOOSER = 2  # for each round that is still to come
_RUNAWAY = 100
_LAST_REVISIONS = 3  # of clipped readings, under the last model


class Solve(NamedTuple):
    """When the conjugate gradients of one round stop."""

    tol: float  # the residual's power over the background
    steps: int


def _short_rounds(group: Group) -> int:
    """The fewer the rows, the longer it takes to tell a tone from its aliases. Two cannot, and would only drift."""
    rows = len(group.rows[0].mixing)
    if rows <= 2 < group.chips / 2:
        return 2
    return 24 if rows <= 4 else 12


def schedule(settings: Recovery, group: Group) -> list[Solve]:
    """Each round solves more tightly than the one before, since an early estimate only informs the next model.

    On short intervals a tight solve would only confirm an alias, so there all rounds are alike.
    """
    tol = settings.tol or DEFAULT_TOL
    if group.network == "short":
        return [Solve(tol, settings.max_iter or _SHORT_STEPS)] * (settings.value("rounds") or _short_rounds(group))
    rounds = settings.value("rounds") or DEFAULT_ROUNDS
    steps = settings.max_iter or DEFAULT_MAX_ITER
    return [Solve(tol * (1 + _LOOSER * (rounds - 1 - n)), -(-steps * (n + 2) // (rounds + 1))) for n in range(rounds)]


def background(spectra: np.ndarray) -> float:
    """The power between the peaks of the upper half band. It cannot be recovered, so solving far below it is waste."""
    upper = np.abs(spectra[..., spectra.shape[2] // 2 :: 4])
    return float(np.exp(2 * np.log(upper + 1e-15).mean(axis=2)).mean())


def estimate(
    system: System,
    scaled: Scaled,
    solves: Sequence[Solve],
    weights: Fitted,
    after_round: Callable[[], object] | None = None,
) -> tuple[np.ndarray, int]:
    """The (channels, length) samples behind these measurements, and the conjugate-gradient steps that it took."""
    y, noise, _, stated = scaled
    frames = Frames(system)
    stft = frames.stft
    frame_noise = frames.by_frame(noise)
    readings = Clipping(system, scaled)
    field = prior.initial(len(y), stft.frames, stft.bins)
    found = Problem(system, frames, y).solve(field, np.zeros_like(noise), readings.unknown, None, 0, FIRST_STEPS)
    ceiling = _RUNAWAY * float(np.vdot(found.samples, found.samples)) / system.piece.device.header.ratio
    ridge = np.exp(weights.noise_log_gain[int(stated)]) * noise ** weights.noise_exponent[int(stated)]

    cheapest = Cheapest() if system.group.aliases and not readings.unknown.any() else None

    def solved(target: float, steps: int) -> Posterior:
        """No signal that gave these measurements passes the ceiling, so a solve that does is dropped."""
        better = Problem(system, frames, readings.y).solve(field, ridge, readings.unknown, found, target, steps)
        return better if np.vdot(better.samples, better.samples) <= ceiling else found

    for number, (tol, steps) in enumerate(solves):
        readings.revise(found, release=True)
        spectra = stft.analyze(found.samples)
        if cheapest:
            cheapest.offer(found.samples, spectra)
        around = surroundings(spectra, found.fit(frames), frame_noise)
        field = prior.learn(around, system.group.features, weights, stage_of(number, len(solves)))
        del around
        target = tol * background(spectra) * y.size
        found = solved(target, steps)
        if after_round:
            after_round()
    for _ in range(_LAST_REVISIONS):
        if not readings.revise(found, release=False):
            break
        found = solved(target, steps)
    return cheapest.offer(found.samples, stft.analyze(found.samples)) if cheapest else found.samples, found.steps
