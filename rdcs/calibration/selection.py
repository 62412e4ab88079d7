"""Model selection for one channel, by hold-out validation.

Each candidate model is fitted by trust-region Gauss-Newton on four fifths of the probe. A
part of the model is kept only if it lowers the error on the fifth that was held out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdcs.calibration.branches import Channel
from rdcs.calibration.model import Model
from rdcs.calibration.probe import SignalPath
from rdcs.model.clocks import Clock

_BLOCKS = 20  # of which every fifth is held back
_MOST_STEPS = 14
_SETTLED = 0.99  # of the share that the step before left
_LAST_TRUST_RADIUS = 0.1  # of the step from the part of the probe to all of it
_ACCEPTED_RATIO = 0.97  # the most of the error that a larger model may leave
_RIPPLE_ACCEPTED_RATIO = 0.6  # it has many parameters, and no meaning for a designer
_EXACT = 1e-6  # a share below which nothing more is sought
_COUPLING = 0.003  # to start from, in radians a chip
_CORNERS = (0.06, 0.12, 0.2, 0.3, 0.45, 0.7)  # of a low-pass to start from, in cycles a chip


class ValidatedModel(NamedTuple):
    model: Model
    unexplained: np.ndarray  # the share of each branch's variance, in the readings that were held back
    weights: np.ndarray | None = None  # (M, N), beyond the model

    def beats(self, other: "ValidatedModel", share: float = _ACCEPTED_RATIO) -> bool:
        return bool(np.log(self.unexplained).mean() < np.log(other.unexplained).mean() + np.log(share))


def _gauss_newton(channel: Channel, model: Model, used: np.ndarray, most_steps: int = _MOST_STEPS) -> Model:
    """Gauss-Newton in a trust region, which shrinks after a step that made things worse."""
    linearization = channel.linearize(model, used)
    trust_radius = 1.0
    best = linearization.step(0)
    for _ in range(most_steps):
        if (promised := linearization.step(trust_radius)).residual_share > _SETTLED * best.residual_share:
            break
        next_linearization = channel.linearize(promised.model, used)
        if (evaluated := next_linearization.step(0)).residual_share >= best.residual_share:
            trust_radius /= 3
            continue
        linearization, best, before = next_linearization, evaluated, best
        if best.residual_share > _SETTLED * before.residual_share:
            break
    return best.model


def _without(model: Model, part: str) -> Model:
    clock, front = model.path
    if part == "low_pass":
        model = replace(
            model, path=SignalPath(clock._replace(delay=clock.delay + front.first), front._replace(first=0, second=0))
        )
    elif part == "couplings":
        model = replace(model, path=SignalPath(clock, front._replace(coupling=0)))
    else:
        model = replace(model, response=0 * model.response)
    return replace(model, structure=model.structure._replace(**{part: False}))


def _with_coupling(model: Model) -> Model:
    """The model with one more AC-coupling capacitor."""
    clock, front = model.path
    front = front._replace(second_coupling=front.coupling / 4) if front.coupling else front._replace(coupling=_COUPLING)
    return replace(
        model,
        structure=model.structure._replace(couplings=model.structure.couplings + 1),
        path=SignalPath(clock, front),
    )


def _with_low_pass(model: Model, corner: float) -> Model:
    """The model with a second-order Butterworth low-pass, whose delay is taken out of the clock's."""
    clock, front = model.path
    radians = 2 * np.pi * corner
    front = front._replace(first=np.sqrt(2) / radians, second=1 / radians**2)
    return replace(
        model,
        structure=model.structure._replace(low_pass=True),
        path=SignalPath(clock._replace(delay=clock.delay - front.first), front),
    )


class Selection:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        count = channel.y.shape[1]
        self._held_out = np.broadcast_to(np.arange(count) * min(_BLOCKS, count) // count % 5 == 2, channel.y.shape)
        self._energies = channel.energies(np.ones_like(self._held_out))

    def _shares(self, residuals: np.ndarray) -> np.ndarray:
        unclipped = self._channel.unclipped
        counts = [np.maximum(marked.sum(axis=1), 1) for marked in (self._held_out & unclipped, unclipped)]
        errors = np.sum(residuals**2 * self._held_out, axis=1) / counts[0]
        return np.clip(errors / (self._energies / counts[1]), 1e-30, 1)

    def residual_share(self, fit: ValidatedModel) -> float:
        """The median share of a branch's variance that a fit leaves, on held-out readings, or on all if more."""
        overall = np.sum(self._channel.residuals(fit.model) ** 2, axis=1) / self._energies
        return float(np.median(np.maximum(fit.unexplained, overall)))

    def fit_and_validate(self, model: Model) -> ValidatedModel:
        model = _gauss_newton(self._channel, model, ~self._held_out)
        return ValidatedModel(model, self._shares(self._channel.residuals(model)))

    def plain(self, clock: Clock) -> ValidatedModel:
        """Fit a model that has only gains, offsets and leaks."""
        bare = self._channel.plain(clock)
        return self.fit_and_validate(self._channel.linearize(bare, ~self._held_out, rough=True).step(0).model)

    def _with_all_parts(self, model: Model) -> Model:
        """The model with all of a bench's usual parts. The low-pass needs a good start, or it passes for a delay."""
        bare = _with_coupling(model)
        starts = [_with_low_pass(bare, corner) for corner in _CORNERS]
        best = min(
            starts, key=lambda start: self._channel.linearize(start, ~self._held_out, rough=True).step(1).residual_share
        )
        best = _gauss_newton(self._channel, best, ~self._held_out, 2)
        return replace(best, structure=best.structure._replace(terms=self._channel.has_edges))

    def select(self, best: ValidatedModel) -> ValidatedModel:
        """Fit all parts at once, since they mask each other, then remove each that lowers no held-out error."""
        if best.unexplained.mean() < _EXACT or not (
            full := self.fit_and_validate(self._with_all_parts(best.model))
        ).beats(best):
            return best
        for part in ("low_pass", "couplings", "terms"):
            if getattr(full.model.structure, part) and not full.beats(
                smaller := self.fit_and_validate(_without(full.model, part))
            ):
                full = smaller
        if full.model.structure.couplings and (larger := self.fit_and_validate(_with_coupling(full.model))).beats(full):
            full = larger
        rippled = self.fit_and_validate(replace(full.model, structure=full.model.structure._replace(ripple=True)))
        return rippled if rippled.beats(full, _RIPPLE_ACCEPTED_RATIO) else full

    def with_weights(self, best: ValidatedModel, interval: int) -> ValidatedModel:
        """Add a free weight for every periodic chip, where the probe is long enough and the held-out error halves."""
        channel = self._channel
        kept = ~self._held_out[0]
        if kept.sum() < 3 * interval or best.unexplained.mean() < _EXACT:
            return best
        integrals = channel.integrals(best.model).reshape(-1, interval)
        residuals = channel.residuals(best.model)
        gram = integrals[kept].T @ integrals[kept]
        weights = np.linalg.solve(
            gram + 1e-3 * gram.trace() / interval * np.eye(interval), integrals[kept].T @ residuals[:, kept].T
        ).T
        shares = self._shares(residuals - weights @ integrals.T * channel.unclipped)
        accepted = shares < best.unexplained / 2
        return (
            ValidatedModel(best.model, np.where(accepted, shares, best.unexplained), weights * accepted[:, None])
            if accepted.any()
            else best
        )


def refit_on_all(channel: Channel, best: ValidatedModel) -> ValidatedModel:
    """Refit the selected model on all readings, the held-out ones included."""
    if best.weights is not None:  # which belong to the model as it stands
        return best
    every = np.ones(channel.y.shape, bool)
    moved = channel.linearize(best.model, every).step(_LAST_TRUST_RADIUS).model
    return best._replace(model=_gauss_newton(channel, moved, every, 2))
