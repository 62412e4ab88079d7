"""Where the energy of a recording lies, and where its events do, such as calls over wind and hiss.

The events' spectrum is what the loudest frames hold beyond the usual one. It takes the spectra of only a few frames of
each block, chosen so that no short call is missed.
"""

import numpy as np

_FRAME = 512
_DRAWN = 32  # frames of each block, for each purpose
_ABOVE_USUAL = 20  # hiss seldom has so much power in three bins, over its median
_FAINTEST = 1e-7  # of the strongest bin, which leaks about as much
_SLOW_HZ = 500  # wind, traffic and an offset lie below
_SLOW_BINS = 3
_APART = 2.5  # the lowest frequency of events that stand apart from slow sound, over the highest of that
_OUTSIDE = 0.05  # of the events' spectrum, on each side of their band
# Music has partials from its bass up to its events, and those hardly stand out from the usual sound of their band.
_BRIDGED = 0.06  # the power between the slow sound and the events, over that of the slow sound
_PROMINENT = 30  # the events' power, over the usual one of their band


def _powers(frames: np.ndarray) -> np.ndarray:
    """The spectra of frames without their means. Each adds up to about the frame's variance."""
    window = np.hanning(_FRAME + 2)[1:-1]
    spectra = np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * window)
    return 2 * np.abs(spectra) ** 2 / (_FRAME * window @ window)


def _smoothed(powers: np.ndarray) -> np.ndarray:
    return np.pad((powers[:, :-2] + powers[:, 1:-1] + powers[:, 2:]) / 3, ((0, 0), (1, 1)))


class Events:
    """It takes a recording in (channels, frames) blocks."""

    def __init__(self, sample_rate: int) -> None:
        self.hertz = np.fft.rfftfreq(_FRAME, 1 / sample_rate)
        self.slow_hz = max(_SLOW_HZ, float(self.hertz[_SLOW_BINS]))
        self._frames = 0
        self._energies, self._usual, self._peaks = np.zeros((3, len(self.hertz)))
        self._drifting = 0.0  # the energy of the frames' means

    def add(self, block: np.ndarray) -> None:
        frames = block[:, : block.shape[1] // _FRAME * _FRAME].reshape(-1, _FRAME)
        squares = np.vecdot(frames, frames) / _FRAME
        if not 0 < squares.sum() < 1e200:
            return
        means = frames.mean(axis=1)
        self._frames += len(frames)
        self._drifting += float(means @ means)

        energies = np.cumsum(np.maximum(squares - means**2, 0))
        evenly = (np.arange(_DRAWN) + 0.5) / _DRAWN
        drawn = _powers(frames[energies.searchsorted(energies[-1] * evenly)])
        self._energies += energies[-1] * np.mean(drawn / (drawn.sum(axis=1, keepdims=True) + 1e-300), axis=0)

        self._usual += len(frames) * np.median(_smoothed(_powers(frames[(evenly * len(frames)).astype(int)])), axis=0)
        steps = np.diff(frames[:, 1:-1])  # in which slow sound hardly counts
        loudest = _powers(frames[np.argsort(np.vecdot(steps, steps))[-_DRAWN:]])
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

    @property
    def band(self) -> tuple[float, float] | None:
        """The band of the events in Hz, if they stand apart from a slow sound that has most of the energy."""
        below = np.cumsum(self.spectrum)
        low, high = self.hertz[below.searchsorted([_OUTSIDE * below[-1], (1 - _OUTSIDE) * below[-1]])].tolist()
        slow = self.power_below(self.slow_hz)
        if low < _APART * self.slow_hz or slow < self.power_below(np.inf) / 2:
            return None
        usual = self._usual @ ((low <= self.hertz) & (self.hertz <= high)) / self._frames
        if self.power_below(low) - slow > _BRIDGED * slow and below[-1] < _PROMINENT * usual:
            return None
        return low - self.hertz[1].item(), min(high + self.hertz[1].item(), self.hertz[-1].item())
