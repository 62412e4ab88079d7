"""A design and a calibration as operators."""

import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

from rdcs.model.calibration import Calibration, by_reading
from rdcs.model.chips.design import Design
from rdcs.model.chips.kinds import Periodic
from rdcs.model.measurements import Header
from rdcs.model.sensing.banks import Bank, Dense
from rdcs.model.sensing.kernel import Kernel
from rdcs.model.sensing.runs import Runs
from rdcs.model.sensing.waveforms import REACH, TERMS, Waveforms, nominal, taps

T = TypeVar("T")
# Each kind of block says whether it is `periodic` and `is_orthogonal`, and gives the `energies` and the `roughness` of
# its rows, and the `width` in chips of the widest.
Block = Bank | Runs


def _reflected(places: np.ndarray, interval: int) -> np.ndarray:
    """Mirror the places just beyond an interval into it, so that each interval stays a block of its own."""
    places = places % (2 * interval)
    return np.minimum(places, 2 * interval - 1 - places)


class Device:
    """A device's sensing blocks. `alive` marks the (channels, M) measurements that are neither dead nor `held` out."""

    def __init__(
        self, header: Header, design: Design, calibration: Calibration | None = None, held: np.ndarray | None = None
    ) -> None:
        if calibration:
            calibration.check_serves(header, design)
            design = design.shifted(0 if design.free_running else calibration.phase)
        self.header = header
        self._design = design
        self.calibration = calibration
        self.periodic = design.periodic  # whether all intervals share a block
        self.alive = np.ones((header.channels, header.branches), bool) if held is None else ~held
        if calibration:
            self.alive &= ~by_reading(calibration.dead, self.header)
        self._cached: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy in another process keeps the factorizations, so that it gives the same results."""
        return vars(self) | {"_locks": {}}

    def cached(self, key: Hashable, build: Callable[[], T]) -> T:
        """Something costly that follows from the device, such as a factorization. Only one thread builds it."""
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._cached:
                self._cached[key] = build()
        return self._cached[key]

    def kernel(self, generator: int, count: int) -> Kernel:
        return Kernel(self.header.kernel, generator, self.header.interval, count)

    def blocks(self, channel: int, start: int, stop: int) -> Block:
        """The sensing blocks of the intervals from `start` to `stop`."""
        return self.shared(channel) if self.periodic else self.runs(channel, start, stop)

    def shared(self, channel: int) -> Bank:
        """The sensing block that every interval shares under periodic chips."""
        return self.cached(("block", channel), lambda: self._built(channel))

    def _built(self, channel: int) -> Bank:
        design = self._design
        alive = self.alive[channel]
        if self.calibration:
            block = self.runs(channel, 0, 1).dense(0)
            free = self.calibration.free_weights
            return Dense(block if free is None else block + free[channel], alive)
        transform = design.entry(Periodic).transform
        if transform and design.prefilter is None:
            return transform(design.of_channel(channel), design).keeping(alive)
        return Dense(design.bank(channel), alive)

    def _terms(self, channel: int, waveforms: Waveforms, constant: bool) -> Iterator[tuple[str, np.ndarray]]:
        """The signal and the pattern of each calibrated term: the constant ones if `constant`, else the others."""
        calibration = self.calibration
        assert calibration
        decay = np.exp(-by_reading(calibration.leak, self.header)[channel, :, None] * waveforms.waits)
        decay *= by_reading(calibration.gain, self.header)[channel, :, None]
        if not constant:
            yield "integral", nominal(waveforms) * decay
        if calibration.response is not None:
            response = by_reading(calibration.response, self.header)[channel]
            for term, shares in zip(TERMS.values(), response.T, strict=True):
                if shares.any() and (term.signal == "one") == constant:
                    yield term.signal, term.pattern(waveforms) * (decay * shares[:, None])

    def runs(self, channel: int, start: int, stop: int) -> Runs:
        """The sensing blocks as weighted runs of chips. Their Gram matrix is banded where the runs are short."""
        if self._design.sampled:
            places, filled = self._design.places(channel, start, stop)
            return Runs((filled & self.alive[channel])[..., None] * 1.0, places[..., None], self.header.interval)
        waveforms = Waveforms(self.header, self._design, channel, start, stop)
        patterns = {"integral": nominal(waveforms)}
        if self.calibration:
            patterns = {}
            for signal, pattern in self._terms(channel, waveforms, constant=False):
                patterns[signal] = patterns.get(signal, 0) + pattern
        weights = patterns["integral"][..., :-1]
        reach = REACH * (len(patterns) > 1)
        if reach:
            size = patterns["integral"].shape[2]
            weights = np.zeros((*weights.shape[:2], size + 2 * reach - 1))
            for signal, pattern in patterns.items():
                for lag in np.flatnonzero(taps(signal)):
                    weights[..., lag : lag + size] += taps(signal)[lag] * pattern
        places = _reflected(waveforms.starts[:, None] - reach + np.arange(weights.shape[2]), self.header.interval)
        return Runs(weights * self.alive[channel, :, None], places, self.header.interval)

    def silence(self, start: int, stop: int) -> np.ndarray:
        """The (intervals, channels, M) measurements that the device gives for silence."""
        header = self.header
        calibration = self.calibration
        y = np.zeros((stop - start, header.channels, header.branches))
        if calibration:
            y += calibration.constants(header)
            for channel in range(header.channels * calibration.has_constant_terms):
                waveforms = Waveforms(header, self._design, channel, start, stop)
                for _, pattern in self._terms(channel, waveforms, constant=True):
                    y[:, channel] += pattern.sum(axis=-1)
        return y
