"""One channel's readings as a function of its parameters, and a Gauss-Newton step on those."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rdcs.calibration import pooling
from rdcs.calibration.signals import Path, Probe
from rdcs.model.clocks import MOST_DRIFT, Clock
from rdcs.model.front import RIPPLE_LAGS, Front
from rdcs.model.measurements import Measurements
from rdcs.model.sensing.waveforms import TERMS, Waveforms, nominal

_MOST_LEAK = 200.0
_LONGEST_LEAK_STEP = 1.5
_NUDGE = 1e-4  # of a parameter, for its derivative


class Size(NamedTuple):
    """What a model has besides a clock, and each branch's gain, offset and leak."""

    terms: bool = False
    couplings: int = 0
    low_pass: bool = False
    ripple: bool = False


@dataclass(frozen=True)
class Model:
    size: Size
    path: Path
    gain: np.ndarray  # (branches,)
    offset: np.ndarray
    leak: np.ndarray
    response: np.ndarray  # (branches, terms)

    def halfway_to(self, other: "Model") -> "Model":
        clock = Clock(*map(float, np.add(self.path.clock, other.path.clock) / 2))
        path = Path(clock, Front.of((self.path.front.values + other.path.front.values) / 2))
        arrays = {
            name: (getattr(self, name) + getattr(other, name)) / 2 for name in ("gain", "offset", "leak", "response")
        }
        return Model(self.size, path, **arrays)


class Step(NamedTuple):
    model: Model  # the next
    left: float  # the share of a typical branch that the model before it left,
    promised: float  # and that it would leave if all were linear


class Channel:
    """Its readings in a stretch of intervals. Arrays by branch are (branches, readings)."""

    def __init__(self, probe: Probe, taken: Measurements, channel: int, start: int, stop: int) -> None:
        self._probe = probe
        self._header = header = taken.header
        self._span = start, stop
        self._waveforms = Waveforms(header, taken.design, channel, start, stop)
        self.branches = taken.design.mixers if taken.design.running else header.branches
        self._repeats = not taken.design.running
        self.y = self.by_branch(taken.y[start:stop, channel].astype(float))
        self.unclipped = self.by_branch(taken.readings.clipped(header.full_scale)[start:stop, channel] == 0)
        self._lengths = self.by_branch(np.tile(self._waveforms.lengths, (stop - start, 1)))
        self._edges = np.arange(start * header.interval, stop * header.interval + 2, dtype=float)
        self._middle = float(self._edges.mean())

    def by_branch(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, self.branches).T

    def plain(self, clock: Clock) -> Model:
        zeros = np.zeros(self.branches)
        return Model(Size(), Path(clock), zeros + 1, zeros, zeros, np.zeros((self.branches, len(TERMS))))

    def _sums(self, pattern: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """Over each reading's places, of a pattern times a signal."""
        interval, count, width = self._header.interval, self._span[1] - self._span[0], pattern.shape[-1]
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(signal, (0, width)), width)
        if not self._header.serial:
            return self.by_branch(windows[: count * interval : interval] @ pattern.reshape(-1, width).T)
        return self.by_branch(
            np.einsum("...j,...j", pattern, windows[interval * np.arange(count)[:, None] + self._waveforms.starts])
        )

    def integrals(self, model: Model, rough: bool = False) -> np.ndarray:
        if not rough:
            return self._probe.exact(model.path, *self._span)
        clock, front = model.path
        return self._probe.roughly(front.response(self._probe.cycles) * self._probe.kernel, clock, self._edges + 0.5)

    def _path_changes(self, model: Model) -> Iterator[tuple[float, np.ndarray]]:
        """The value of each parameter of the path, and the derivative of the integrals by it."""
        probe, (clock, front), size = self._probe, model.path, model.size
        response = front.response(probe.cycles) * probe.kernel
        later = probe.roughly(-2j * np.pi * probe.cycles * response, clock, self._edges + 0.5)
        yield 0, later
        yield clock.drift, later * (self._edges - self._middle)
        for name in _front_parameters(size):
            value = getattr(front, name)
            nudged = front._replace(**{name: value * (1 + _NUDGE)}).response(probe.cycles) * probe.kernel
            yield value, probe.roughly((nudged - response) / (value * _NUDGE), clock, self._edges + 0.5)
        if size.ripple:
            smooth = front._replace(ripple=Front().ripple).response(probe.cycles) * probe.kernel * (probe.cycles <= 0.5)
            signal = probe.roughly(
                smooth, clock, np.arange(self._edges[0] - RIPPLE_LAGS[-1], self._edges[-1] - RIPPLE_LAGS[0] + 1) + 0.5
            )
            for tap, lag in zip(front.ripple, RIPPLE_LAGS, strict=True):
                yield tap, signal[RIPPLE_LAGS[-1] - lag :][: len(self._edges)]

    def _parts(self, model: Model, rough: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[np.ndarray]]:
        """The chips as the leak leaves them, the integrals, the readings at unit gain, and those of each term."""
        w, (clock, front) = self._waveforms, model.path
        left = np.exp(-np.resize(model.leak, self._header.branches)[:, None] * w.waits)
        chips, signals, terms = nominal(w) * left, {"integral": self.integrals(model, rough)}, []
        unit = self._sums(chips, signals["integral"])
        if model.size.terms:
            response = front.response(self._probe.cycles)
            signals["value"] = self._probe.roughly(response, clock, self._edges)
            signals["slope"] = self._probe.roughly(2j * np.pi * self._probe.cycles * response, clock, self._edges)
            signals["one"] = np.full(len(self._edges), float(not self._repeats))  # in a bank, it is all one offset
            terms = [self._sums(term.pattern(w) * left, signals[term.signal]) for term in TERMS.values()]
            unit = unit + np.einsum("bt,tbn->bn", model.response, terms)
        return chips, signals["integral"], unit, terms

    def residuals(self, model: Model) -> np.ndarray:
        unit = self._parts(model, rough=False)[2]
        return (self.y - model.gain[:, None] * unit - model.offset[:, None] * self._lengths) * self.unclipped

    def step(self, model: Model, used: np.ndarray, rough: bool = False) -> Step:
        """On the readings that are `used`."""
        chips, integrals, unit, terms = self._parts(model, rough)
        gain = model.gain[:, None]
        own = [(model.gain, unit), (model.offset, self._lengths)]
        own.append((model.leak, gain * self._sums(-self._waveforms.waits * chips, integrals)))
        own += [(shares, gain * term) for shares, term in zip(model.response.T, terms, strict=False)]
        common = [(value, gain * self._sums(chips, change)) for value, change in self._path_changes(model)]
        target = self.y + sum(np.reshape(value, (-1, 1)) * column for value, column in [*own[2:], *common])
        columns = np.stack([*(column for _, column in own), *(column for _, column in common), target], axis=1)
        columns *= (used & self.unclipped)[:, None]
        names = ["gain", "offset", "leak", *list(TERMS)[: len(terms)], "delay", "drift", *_front_parameters(model.size)]
        names += ["ripple"] * (len(own) + len(common) - len(names))
        free = np.isin(names, ("gain", "delay", "first", "second"))
        counts = (used & self.unclipped).sum(axis=1)
        by_branch, shared = pooling.solve(pooling.Linear(columns @ columns.mT, counts, len(own), free))
        fitted = np.c_[by_branch, np.tile(shared, (self.branches, 1)), -np.ones(self.branches)]
        before = (self.y - gain * unit - model.offset[:, None] * self._lengths) * (used & self.unclipped)
        left, promised = (
            float(np.exp(np.mean(np.log(np.sum(errors**2, axis=1) / self.energies(used) + 1e-12))))
            for errors in (before, np.einsum("bc,bcn->bn", fitted, columns))
        )
        return Step(self._moved(model, by_branch, shared), left, promised)

    def energies(self, used: np.ndarray) -> np.ndarray:
        """Of each branch's `used` readings about their mean."""
        used = used & self.unclipped
        mean = np.sum(self.y * used, axis=1) / np.maximum(used.sum(axis=1), 1)
        energies = np.sum((self.y - mean[:, None]) ** 2 * used, axis=1)
        return energies + 1e-9 * energies.mean() + 1e-100  # a branch that is stuck has none

    def _moved(self, model: Model, by_branch: np.ndarray, shared: np.ndarray) -> Model:
        """As far towards the linear fit as that can be trusted."""
        (clock, front), header = model.path, self._header
        later, drift, *rest = shared
        drift = np.clip(drift, -MOST_DRIFT, MOST_DRIFT)
        delay = clock.delay + np.clip(later, -1, 1) - (drift - clock.drift) * (self._middle - clock.delay)
        values = dict(zip(_front_parameters(model.size), rest, strict=False))
        values = {
            name: float(np.clip(value, getattr(front, name) / 4, 4 * getattr(front, name)))
            for name, value in values.items()
        }
        ripple = tuple(map(float, rest[len(values) :])) or front.ripple
        readings = header.interval / self._waveforms.lengths.max()
        leak = model.leak + np.clip(
            by_branch[:, 2] - model.leak, -_LONGEST_LEAK_STEP * readings, _LONGEST_LEAK_STEP * readings
        )
        return replace(
            model,
            path=Path(Clock(float(delay), float(drift)), front._replace(**values, ripple=ripple)),
            gain=by_branch[:, 0],
            offset=by_branch[:, 1],
            leak=np.clip(leak, -1, max(_MOST_LEAK, 4 * readings)),
            response=by_branch[:, 3:] if model.size.terms else model.response,
        )


def _front_parameters(size: Size) -> list[str]:
    return ["coupling", "second_coupling"][: size.couplings] + ["first", "second"] * size.low_pass
