"""Where the energy of a recording lies, and where its events do, such as calls over wind and hiss.

The events' spectrum is what the loudest frames hold beyond the usual one. It takes the spectra of only a few frames of
each block, chosen so that no short call is missed.
"""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

FRAME = 512
_DRAWN = 32  # frames of each block, for each purpose
_ABOVE_USUAL = 20  # hiss seldom has so much power in three bins, over its median
_FAINTEST = 1e-7  # of the strongest bin, which leaks about as much
_SLOW_HZ = 500  # wind, traffic and an offset lie below
_SLOW_BINS = 3
_BLOCK = 1 << 17  # frames
_MOST_OF_ENERGY = 0.55  # white noise at 48 kHz has half of its energy above 12 kHz
_MUCH_IN_PEAKS = 0.25  # of the energy
_MOST_OF_EVENTS = 0.85
# The power of events, over the loudest sound between the slow sound and them. Behind a limiter or a steady tone, only
# the faint top of music stands out.
_FAINTEST_EVENTS = 0.01


def slow_hz(sample_rate: int) -> float:
    """The frequency up to which a frame's spectrum holds slow sound."""
    return max(_SLOW_HZ, _SLOW_BINS * sample_rate / FRAME)


def frame_spectra(frames: np.ndarray) -> np.ndarray:
    """The spectra of frames without their means. The powers of each add up to about the frame's variance."""
    window = np.hanning(FRAME + 2)[1:-1]
    window *= np.sqrt(2 / (FRAME * window @ window))
    return np.fft.rfft((frames - frames.mean(axis=-1, keepdims=True)) * window)


def _frame_powers(frames: np.ndarray) -> np.ndarray:
    return np.abs(frame_spectra(frames)) ** 2


def _smoothed(powers: np.ndarray) -> np.ndarray:
    return np.pad((powers[:, :-2] + powers[:, 1:-1] + powers[:, 2:]) / 3, ((0, 0), (1, 1)))


class Events:
    """It takes a recording in (channels, frames) blocks."""

    def __init__(self, sample_rate: int) -> None:
        self.hertz = np.fft.rfftfreq(FRAME, 1 / sample_rate)
        self.slow_hz = slow_hz(sample_rate)
        self._frames = 0
        self._energies, self._usual, self._peaks = np.zeros((3, len(self.hertz)))
        self._drifting = 0.0  # the energy of the frames' means

    def watching(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Pass the blocks on, and take them in stretches of one length, so that no finding depends on their cuts."""
        held: list[np.ndarray] = []
        for block in blocks:
            held.append(block)
            if sum(part.shape[1] for part in held) >= _BLOCK:
                frames = np.hstack(held) if len(held) > 1 else block
                *whole, rest = np.hsplit(frames, range(_BLOCK, frames.shape[1] + 1, _BLOCK))
                for stretch in whole:
                    self._add(stretch)
                held = [rest]
            yield block
        if held:
            self._add(np.hstack(held))

    @classmethod
    def of(cls, blocks: Iterable[np.ndarray], sample_rate: int) -> "Events":
        events = cls(sample_rate)
        deque(events.watching(blocks), 0)
        return events

    def _add(self, block: np.ndarray) -> None:
        frames = block[:, : block.shape[1] // FRAME * FRAME].reshape(-1, FRAME)
        squares = np.vecdot(frames, frames) / FRAME
        if not 0 < float(squares.sum()) < 1e200:
            return
        means = frames.mean(axis=1)
        self._frames += len(frames)
        self._drifting += float(means @ means)

        energies = np.cumsum(np.maximum(squares - means**2, 0))
        evenly = (np.arange(_DRAWN) + 0.5) / _DRAWN
        drawn = _frame_powers(frames[energies.searchsorted(energies[-1] * evenly)])
        self._energies += energies[-1] * np.mean(drawn / (drawn.sum(axis=1, keepdims=True) + 1e-300), axis=0)

        self._usual += len(frames) * np.median(
            _smoothed(_frame_powers(frames[(evenly * len(frames)).astype(int)])), axis=0
        )
        steps = np.diff(frames[:, 1:-1])  # in which slow sound hardly counts
        loudest = _frame_powers(frames[np.argsort(np.vecdot(steps, steps))[-_DRAWN:]])
        self._peaks = np.maximum(self._peaks, _smoothed(loudest).max(axis=0))

    def energy_above(self, hertz: float) -> float:
        """The share of the energy, without that of an offset."""
        return float(self._energies @ (self.hertz > hertz) / (self._energies.sum() + 1e-300))

    def power_below(self, hertz: float) -> float:
        """The mean power, with that of an offset."""
        return float(self._drifting + self._energies @ (self.hertz <= hertz)) / max(self._frames, 1)

    @property
    def spectrum(self) -> np.ndarray:
        """The power of the events at their loudest, above slow sound."""
        floor = _ABOVE_USUAL * self._usual / max(self._frames, 1) + _FAINTEST * self._peaks.max()
        return np.maximum(self._peaks - floor, 0) * (self.hertz > self.slow_hz)

    def events_above(self, hertz: float) -> float:
        """The share of the events' spectrum."""
        return float(self.spectrum @ (self.hertz > hertz) / (self.spectrum.sum() + 1e-300))

    def lies_above(self, hertz: float) -> bool:
        """Whether the sound lies above this frequency: most of its energy, strong peaks, or nearly all its events."""
        is_above = self.hertz > hertz
        in_peaks = np.maximum(self._energies - 2 * np.median(self._energies), 0) @ is_above
        if self.energy_above(hertz) > _MOST_OF_ENERGY or in_peaks > _MUCH_IN_PEAKS * self._energies.sum():
            return True
        between = self._peaks @ ((self.hertz > self.slow_hz) & ~is_above)
        return self.events_above(hertz) > _MOST_OF_EVENTS and bool(
            self.spectrum @ is_above > _FAINTEST_EVENTS * between
        )
