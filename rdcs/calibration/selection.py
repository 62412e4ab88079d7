"""Growing one channel's model for as long as it does better on a part of the probe that the fit does not see."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdcs.calibration.branches import Channel
from rdcs.calibration.model import Model
from rdcs.calibration.signals import Path
from rdcs.model.clocks import Clock

_BLOCKS = 20  # of which every fifth is held back
_MOST_STEPS = 14
_SETTLED = 0.99  # of the share that the step before left
_LAST_REACH = 0.1  # of the step from the part of the probe to all of it
_PAYS = 0.97  # the most of the error that a larger model may leave
_RIPPLE_PAYS = 0.6  # it has many parameters, and no meaning for a designer
_EXACT = 1e-6  # a share below which nothing more is sought
_COUPLING = 0.003  # to start from, in radians a chip
_CORNERS = (0.06, 0.12, 0.2, 0.3, 0.45, 0.7)  # of a low-pass to start from, in cycles a chip


class Judged(NamedTuple):
    model: Model
    unexplained: np.ndarray  # the share of each branch's variance, in the readings that were held back
    weights: np.ndarray | None = None  # (M, N), beyond the model

    def beats(self, other: "Judged", share: float = _PAYS) -> bool:
        return bool(np.log(self.unexplained).mean() < np.log(other.unexplained).mean() + np.log(share))


def _settled(channel: Channel, model: Model, used: np.ndarray, most_steps: int = _MOST_STEPS) -> Model:
    """Gauss-Newton in a trust region, which shrinks after a step that made things worse."""
    tangent = channel.tangent(model, used)
    reach = 1.0
    best = tangent.step(0)
    for _ in range(most_steps):
        if (promised := tangent.step(reach)).left > _SETTLED * best.left:
            break
        there = channel.tangent(promised.model, used)
        if (found := there.step(0)).left >= best.left:
            reach /= 3
            continue
        tangent, best, before = there, found, best
        if best.left > _SETTLED * before.left:
            break
    return best.model


def _without(model: Model, part: str) -> Model:
    clock, front = model.path
    if part == "low_pass":
        model = replace(
            model, path=Path(clock._replace(delay=clock.delay + front.first), front._replace(first=0, second=0))
        )
    elif part == "couplings":
        model = replace(model, path=Path(clock, front._replace(coupling=0)))
    else:
        model = replace(model, response=0 * model.response)
    return replace(model, size=model.size._replace(**{part: False}))


def _with_coupling(model: Model) -> Model:
    """A first capacitor, or a second."""
    clock, front = model.path
    front = front._replace(second_coupling=front.coupling / 4) if front.coupling else front._replace(coupling=_COUPLING)
    return replace(model, size=model.size._replace(couplings=model.size.couplings + 1), path=Path(clock, front))


def _with_low_pass(model: Model, corner: float) -> Model:
    """Butterworth's. Its own delay is taken out of the clock's."""
    clock, front = model.path
    radians = 2 * np.pi * corner
    front = front._replace(first=np.sqrt(2) / radians, second=1 / radians**2)
    return replace(
        model,
        size=model.size._replace(low_pass=True),
        path=Path(clock._replace(delay=clock.delay - front.first), front),
    )


class Selection:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        count = channel.y.shape[1]
        self._held = np.broadcast_to(np.arange(count) * min(_BLOCKS, count) // count % 5 == 2, channel.y.shape)
        self._energies = channel.energies(np.ones_like(self._held))

    def _shares(self, residuals: np.ndarray) -> np.ndarray:
        unclipped = self._channel.unclipped
        counts = [np.maximum(own.sum(axis=1), 1) for own in (self._held & unclipped, unclipped)]
        errors = np.sum(residuals**2 * self._held, axis=1) / counts[0]
        return np.clip(errors / (self._energies / counts[1]), 1e-30, 1)

    def left(self, fit: Judged) -> float:
        """The share of a typical branch that a fit leaves. All readings count too: those held back may be a pause."""
        overall = np.sum(self._channel.residuals(fit.model) ** 2, axis=1) / self._energies
        return float(np.median(np.maximum(fit.unexplained, overall)))

    def judged(self, model: Model) -> Judged:
        model = _settled(self._channel, model, ~self._held)
        return Judged(model, self._shares(self._channel.residuals(model)))

    def plain(self, clock: Clock) -> Judged:
        """Gains, offsets and leaks alone."""
        bare = self._channel.plain(clock)
        return self.judged(self._channel.tangent(bare, ~self._held, rough=True).step(0).model)

    def _fuller(self, model: Model) -> Model:
        """With everything that a bench usually has. A low-pass needs a good start, or it would pass for a delay."""
        bare = _with_coupling(model)
        starts = [_with_low_pass(bare, corner) for corner in _CORNERS]
        best = min(starts, key=lambda own: self._channel.tangent(own, ~self._held, rough=True).step(1).left)
        best = _settled(self._channel, best, ~self._held, 2)
        return replace(best, size=best.size._replace(terms=self._channel.has_edges))

    def grown(self, best: Judged) -> Judged:
        """The parts come all at once, since each hides behind the others; then those that do not pay go again."""
        if best.unexplained.mean() < _EXACT or not (full := self.judged(self._fuller(best.model))).beats(best):
            return best
        for part in ("low_pass", "couplings", "terms"):
            if getattr(full.model.size, part) and not full.beats(smaller := self.judged(_without(full.model, part))):
                full = smaller
        if full.model.size.couplings and (larger := self.judged(_with_coupling(full.model))).beats(full):
            full = larger
        rippled = self.judged(replace(full.model, size=full.model.size._replace(ripple=True)))
        return rippled if rippled.beats(full, _RIPPLE_PAYS) else full

    def with_weights(self, best: Judged, interval: int) -> Judged:
        """For a bank: a free weight for every chip, where the probe is long enough to give them."""
        channel = self._channel
        kept = ~self._held[0]
        if kept.sum() < 3 * interval or best.unexplained.mean() < _EXACT:
            return best
        integrals = channel.integrals(best.model).reshape(-1, interval)
        residuals = channel.residuals(best.model)
        gram = integrals[kept].T @ integrals[kept]
        weights = np.linalg.solve(
            gram + 1e-3 * gram.trace() / interval * np.eye(interval), integrals[kept].T @ residuals[:, kept].T
        ).T
        shares = self._shares(residuals - weights @ integrals.T * channel.unclipped)
        pays = shares < best.unexplained / 2
        return (
            Judged(best.model, np.where(pays, shares, best.unexplained), weights * pays[:, None])
            if pays.any()
            else best
        )


def on_all(channel: Channel, best: Judged) -> Judged:
    """The chosen model, fitted on every reading."""
    if best.weights is not None:  # which belong to the model as it stands
        return best
    every = np.ones(channel.y.shape, bool)
    moved = channel.tangent(best.model, every).step(_LAST_REACH).model
    return best._replace(model=_settled(channel, moved, every, 2))
