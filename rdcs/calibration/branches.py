"""One channel's readings as a function of a model's parameters."""

from collections.abc import Iterator, Mapping

import numpy as np

from rdcs.calibration import pooling
from rdcs.calibration.model import Linearization, Model, Structure
from rdcs.calibration.probe import Probe, SignalPath
from rdcs.model.calibration import RIPPLE_LAGS, InputFilter
from rdcs.model.clocks import Clock
from rdcs.model.measurements import Measurements
from rdcs.model.sensing.waveforms import TERMS, Waveforms, nominal

_NUDGE = 1e-4  # of a parameter, for its derivative
# A bank's chips stand the same at every dump, so there the other terms and the offset give all that these would.
_NOT_IN_A_BANK = ("opening_unmixed", "closing_unmixed", *(name for name in TERMS if TERMS[name].signal == "one"))

Signals = Mapping[str, np.ndarray]  # or the patterns by which readings weigh them


class Channel:
    """One channel's readings in a stretch of intervals. Arrays by branch are shaped (branches, readings)."""

    def __init__(self, probe: Probe, taken: Measurements, channel: int, start: int, stop: int) -> None:
        self._probe = probe
        self._header = header = taken.header
        self._span = start, stop
        self._waveforms = Waveforms(header, taken.design, channel, start, stop)
        self.branches = taken.design.mixers if taken.design.free_running else header.branches
        self._periodic = not taken.design.free_running
        self.has_edges = not header.kernel  # the terms are those of chips that switch
        self.y = self.by_branch(taken.y[start:stop, channel].astype(float))
        self.unclipped = self.by_branch(taken.readings.clipped(header.clipping_levels)[start:stop, channel] == 0)
        self._lengths = self.by_branch(np.tile(self._waveforms.lengths, (stop - start, 1)))
        self._edges = np.arange(start * header.interval, stop * header.interval + 2, dtype=float)
        self._middle = float(self._edges.mean())

    def by_branch(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, self.branches).T

    def plain(self, clock: Clock) -> Model:
        zeros = np.zeros(self.branches)
        return Model(Structure(), SignalPath(clock), zeros + 1, zeros, zeros, np.zeros((self.branches, len(TERMS))))

    def _sums(self, pattern: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """The sum of `pattern` times `signal` over the chips of each reading."""
        interval = self._header.interval
        count = self._span[1] - self._span[0]
        width = pattern.shape[-1]
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(signal, (0, width)), width)
        if not self._header.serial:
            return self.by_branch(windows[: count * interval : interval] @ pattern.reshape(-1, width).T)
        return self.by_branch(
            np.einsum("...j,...j", pattern, windows[interval * np.arange(count)[:, None] + self._waveforms.starts])
        )

    def integrals(self, model: Model) -> np.ndarray:
        return self._probe.exact(model.path, *self._span)

    def _signals(self, response: np.ndarray, model: Model, edges: np.ndarray) -> dict[str, np.ndarray]:
        """Approximations of the signals that the model weighs, for the probe through a filter with this response."""
        probe = self._probe
        clock = model.path.clock
        signals = {"integral": probe.approximate(response * probe.kernel, clock, edges + 0.5)}
        if model.structure.terms:
            signals["value"] = probe.approximate(response, clock, edges)
            signals["slope"] = probe.approximate(2j * np.pi * probe.cycles * response, clock, edges)
        return signals

    def _path_changes(self, model: Model) -> Iterator[Signals]:
        """The derivatives of the `_signals` with respect to each of the model's `path_values`."""
        cycles = self._probe.cycles
        front = model.path.front
        edges = self._edges
        response = front.response(cycles)
        yield (later := self._signals(-2j * np.pi * cycles * response, model, edges))
        yield {name: signal * (edges - self._middle) for name, signal in later.items()}
        for name in model.structure.coefficients:
            value = getattr(front, name)
            nudged = front._replace(**{name: value * (1 + _NUDGE)}).response(cycles)
            yield self._signals((nudged - response) / (value * _NUDGE), model, edges)
        if model.structure.ripple:
            smooth = np.where(cycles <= 0.5, front._replace(ripple=InputFilter().ripple).response(cycles), 0)
            wider = self._signals(smooth, model, np.arange(edges[0] - RIPPLE_LAGS[-1], edges[-1] - RIPPLE_LAGS[0] + 1))
            for lag in RIPPLE_LAGS:  # that of 0 would be the gain again
                yield {
                    name: signal[RIPPLE_LAGS[-1] - lag :][: len(edges)] * bool(lag) for name, signal in wider.items()
                }

    def _heard(self, model: Model, rough: bool) -> Signals:
        response = model.path.front.response(self._probe.cycles)
        signals = self._signals(response, model, self._edges) if rough or model.structure.terms else {}
        return signals | {"one": np.ones(len(self._edges))} | ({} if rough else {"integral": self.integrals(model)})

    def _terms(self, model: Model) -> Iterator[tuple[str, np.ndarray]]:
        """The signal and the pattern of the nominal chips, and then of each term, all weighted by the leak's decay.

        Each pattern is as large as a bank, so they come one at a time.
        """
        w = self._waveforms
        decay = np.exp(-np.resize(model.leak, self._header.branches)[:, None] * w.waits)
        yield "integral", nominal(w) * decay
        for name, term in TERMS.items() if model.structure.terms else ():
            pattern = term.pattern(w) * decay
            if self._periodic and name in _NOT_IN_A_BANK:
                pattern = np.zeros_like(pattern)
            yield term.signal, pattern

    def _patterns(self, model: Model) -> Signals:
        """The weighted sum of all terms' patterns for each signal, with the gain."""
        patterns: dict[str, np.ndarray] = {}
        for (signal, pattern), shares in zip(self._terms(model), [1, *model.response.T], strict=False):
            if np.any(shares):
                weights = np.resize(model.gain * shares, self._header.branches)[:, None]
                patterns[signal] = patterns.get(signal, 0) + pattern * weights
        return patterns

    def _read(self, patterns: Signals, signals: Signals) -> np.ndarray:
        return np.sum([self._sums(patterns[name], signals[name]) for name in patterns if name in signals], axis=0)

    def residuals(self, model: Model) -> np.ndarray:
        read = self._read(self._patterns(model), self._heard(model, rough=False))
        return (self.y - read - model.offset[:, None] * self._lengths) * self.unclipped

    def linearize(self, model: Model, used: np.ndarray, rough: bool = False) -> Linearization:
        """The linearization of the `used` readings around `model`."""
        heard = self._heard(model, rough)
        waits = self._waveforms.waits
        patterns = self._patterns(model)
        chips, *others = (self._sums(pattern, heard[signal]) for signal, pattern in self._terms(model))
        by_leak = -sum(self._sums(waits * pattern, heard[name]) for name, pattern in patterns.items())
        by_branch = [chips, self._lengths, by_leak, *(model.gain[:, None] * other for other in others)]
        by_path = [self._read(patterns, change) for change in self._path_changes(model)]
        target = self.y + model.leak[:, None] * by_leak + np.tensordot(model.path_values, by_path, 1)
        counted = used & self.unclipped
        columns = np.stack([*by_branch, *by_path, target], axis=1)
        columns *= counted[:, None]
        names = ["gain", *[""] * (len(by_branch) - 1), "delay", "drift", *model.structure.coefficients]
        names += [""] * (len(by_branch) + len(by_path) - len(names))
        free = np.isin(names, ("gain", "delay", "first", "second"))
        problem = pooling.LeastSquares(columns @ columns.mT, counted.sum(axis=1), len(by_branch), free)
        readings = self._header.interval / self._waveforms.lengths.max()
        return Linearization(model, problem, self.energies(used), self._middle, readings)

    def energies(self, used: np.ndarray) -> np.ndarray:
        """The energy of each branch's `used` readings, less the part that a constant offset would give."""
        energies = np.zeros(self.branches)
        for length in np.unique(self._waveforms.lengths):
            alike = used & self.unclipped & (self._lengths == length)
            mean = np.sum(self.y * alike, axis=1) / np.maximum(alike.sum(axis=1), 1)
            energies += np.sum((self.y - mean[:, None]) ** 2 * alike, axis=1)
        return energies + 1e-9 * energies.mean() + 1e-100  # a branch that is stuck has none
