"""The SNR of sparse events, such as calls, that stand in hiss or rumble.

The SNR of a whole recording then mostly scores the hiss. This one takes only the cells of the spectrogram in which the
reference stands well above its usual level at that frequency. It is given only if what lies between the events is
noise: steady, and with a smooth spectrum. Music has neither property.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rdcs.model.signals.events import FRAME, frame_spectra, slow_hz

_ABOVE_USUAL = 10  # which the mean of hiss over three frames and three bins hardly ever is
_FAINTEST = 1e-7  # of the strongest usual level, which leaks about as much
_FEWEST_FRAMES = 24  # from which a bin's median is known well enough
_GUSTS = 4  # times the top of the slow sound: how far up a gust of it may stand out
_LEAST_ENERGY = 1e-6  # of the events, over that of the whole
_OUTSIDE = 0.05  # of the events' energy, on each side of their band
# Both are in nepers. Gaussian noise has a median that is 0.39 above its lowest fifth, and a roughness of about 0.05.
_MOST_SPREAD = 0.65
_MOST_ROUGHNESS = 0.12
# Events that lie high and hold much of the energy, or that lie very high, are no music. Their noise may be less even.
_CALLS_HZ = 2000
_CALLS_SHARE = 0.2
_ABOVE_MUSIC_HZ = 12000
_LENIENCE = 3


def _pooled(power: np.ndarray) -> np.ndarray:
    """The mean of (frames, bins) powers over each cell and its eight neighbours."""
    padded = np.pad(power, 1, "edge")
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / 9


class EventScore:
    """It takes (2, channels, frames) pieces of the reference and the estimate, each of a second or a few."""

    def __init__(self, sample_rate: int) -> None:
        self._hertz = np.fft.rfftfreq(FRAME, 1 / sample_rate)
        self._slow = int(np.searchsorted(self._hertz, slow_hz(sample_rate), "right"))
        self._signal, self._error = np.zeros((2, len(self._hertz)))  # in the cells that stand out, by bin
        self._energy = 0.0
        self._spread = np.zeros(len(self._hertz))  # of the background, by bin and summed over the frames
        self._roughness = 0.0
        self._frames = 0

    def add(self, pair: np.ndarray) -> None:
        if pair.shape[2] < (_FEWEST_FRAMES + 1) * FRAME // 2 or self._slow >= len(self._hertz) - 1:
            return
        frames = sliding_window_view(pair, FRAME, axis=2)[:, :, :: FRAME // 2]
        power = np.sum(np.abs(frame_spectra(frames[0])) ** 2, axis=0)
        if not 0 < power.sum() < np.inf:
            return
        pooled = _pooled(power)
        levels = np.quantile(pooled, [0.2, 0.5], axis=0)
        quiet, usual = levels + _FAINTEST * levels.max() + 1e-15 * pooled.max()
        cells = pooled > _ABOVE_USUAL * usual
        gusts = slice(self._slow - 1, _GUSTS * self._slow)
        cells[:, gusts] &= ~np.logical_and.accumulate(pooled[:, gusts] > _ABOVE_USUAL / 3 * usual[gusts], axis=1)
        cells[:, : self._slow] = False
        self._spread += len(power) * np.log(usual / quiet)
        self._roughness += len(power) * np.abs(np.diff(np.log(usual[3 : len(usual) // 3]), 2)).mean()
        self._frames += len(power)
        self._energy += float(power.sum())
        self._signal += np.sum(power, axis=0, where=cells)
        busy = cells.any(axis=1)
        errors = np.sum(np.abs(frame_spectra(frames[0][:, busy] - frames[1][:, busy])) ** 2, axis=0)
        self._error += np.sum(errors, axis=0, where=cells[busy])

    @property
    def energies(self) -> tuple[float, float]:
        """Those of the events and of their error."""
        return float(self._signal.sum()), float(self._error.sum())

    @property
    def band(self) -> tuple[float, float] | None:
        """The band of the events in Hz, if there are any and they stand in noise."""
        below = np.cumsum(self._signal)
        if below[-1] <= _LEAST_ENERGY * self._energy:
            return None
        shares = np.array([_OUTSIDE, 0.5, 1 - _OUTSIDE])
        low, middle, high = self._hertz[below.searchsorted(shares * below[-1])].tolist()
        are_calls = middle > _ABOVE_MUSIC_HZ or (middle > _CALLS_HZ and below[-1] > _CALLS_SHARE * self._energy)
        frames = self._frames * (_LENIENCE if are_calls else 1)
        spread = np.median(self._spread[self._hertz <= (np.inf if are_calls else high)])
        if spread > _MOST_SPREAD * frames or self._roughness > _MOST_ROUGHNESS * frames:
            return None
        return low - self._hertz[1].item(), min(high + self._hertz[1].item(), self._hertz[-1].item())
