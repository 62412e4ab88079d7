"""The probe as it reaches a channel's mixers: through the input filter, and on the board's clock."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from rdcs.model.device.clocks import Clock
from rdcs.model.device.input_filter import InputFilter
from rdcs.model.measurements import Header

# From (frames,) samples, the clock and a stretch of intervals, to the (intervals, N) kernel integrals there.
Integrals = Callable[[np.ndarray, Clock, int, int], np.ndarray]

_OVERSAMPLING = 3
_TAIL_CHIPS = 1 << 13  # of silence, in which a coupling capacitor settles


class SignalPath(NamedTuple):
    """The path from the player to the mixers: a clock, which counts in chips, and an input filter."""

    clock: Clock
    front: InputFilter = InputFilter()


class Probe:
    """One channel of the probe. Its signals are flat arrays with a value for each chip from interval `start` on."""

    def __init__(self, samples: np.ndarray, frames_per_chip: float, header: Header, integrals: Integrals) -> None:
        self._samples = samples
        self._step = frames_per_chip
        self._header = header
        self._integrals = integrals
        self.chips = len(samples) / frames_per_chip
        self._size = scipy.fft.next_fast_len(len(samples) + int(_TAIL_CHIPS * frames_per_chip), real=True)
        self.cycles = np.fft.rfftfreq(self._size) * frames_per_chip  # a chip
        self._spectrum = scipy.fft.rfft(samples, self._size).astype(np.complex64)
        if header.hold == "zoh":
            self._spectrum *= np.sinc(self.cycles / self._step) * np.exp(-1j * np.pi * self.cycles / self._step)
        self.kernel = np.sinc(self.cycles) ** (header.kernel + 1)

    def exact(self, path: SignalPath, start: int, stop: int) -> np.ndarray:
        """The kernel integrals, as acquisition computes them."""
        samples = self._samples if path.front == InputFilter() else path.front.applied(self._samples, self._step)
        return self._integrals(samples, path.clock, start, stop).ravel()

    def approximate(self, response: np.ndarray, clock: Clock, times: np.ndarray) -> np.ndarray:
        """The probe through a filter with this response at `cycles`, at `times` in the board's chips, to about 1%."""
        fine = scipy.fft.irfft(self._spectrum * response.astype(np.complex64), _OVERSAMPLING * self._size)
        places, t = np.divmod((times - clock.delay) / (1 + clock.drift) * self._step * _OVERSAMPLING, 1)
        a, b, c, d = (fine.take(places.astype(np.intp) + lag, mode="wrap") for lag in (-1, 0, 1, 2))
        cubic = b + t * (c - a / 3 - b / 2 - d / 6 + t * ((a + c) / 2 - b + t * ((d - a) / 6 + (b - c) / 2)))
        return _OVERSAMPLING * cubic
