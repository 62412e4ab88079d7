"""The linear filter before a channel's mixers: AC coupling, a low-pass, and a ripple for whatever those leave."""

from typing import NamedTuple

import numpy as np

RIPPLE_LAGS = np.arange(-4, 13)  # chips
_FLOOR = 0.1  # where the filter passes less than about this, its inverse gives up rather than raise the noise


class InputFilter(NamedTuple):
    """H(s) = s / (s + coupling) × s / (s + second_coupling) / (1 + first s + second s²) × (1 + ripple), in chips.

    A coefficient of zero leaves its part out.
    """

    coupling: float = 0.0
    second_coupling: float = 0.0
    first: float = 0.0
    second: float = 0.0
    ripple: tuple[float, ...] = (0.0,) * len(RIPPLE_LAGS)  # the taps of a short filter

    @classmethod
    def of(cls, values: np.ndarray) -> "InputFilter":
        coupling, second_coupling, first, second, *ripple = map(float, values)
        return cls(coupling, second_coupling, first, second, tuple(ripple))

    @property
    def values(self) -> np.ndarray:
        return np.r_[self[:4], self.ripple]

    def response(self, cycles: np.ndarray) -> np.ndarray:
        """The complex frequency response at these frequencies, in cycles a chip."""
        s = 2j * np.pi * cycles
        response = 1 / (1 + self.first * s + self.second * s**2)
        for corner in filter(None, (self.coupling, self.second_coupling)):
            response *= s / (s + corner)
        if any(self.ripple):
            ripple = np.polyval(self.ripple[::-1], np.exp(-s)) * np.exp(-s * RIPPLE_LAGS[0])
            response *= 1 + ripple * (np.abs(cycles) <= 0.5)
        return response

    def inverse(self, cycles: np.ndarray) -> np.ndarray:
        """A regularized 1 / H, whose size never exceeds 1 / _FLOOR."""
        response = self.response(cycles)
        power = np.abs(response) ** 2
        return response.conj() * power / (power**2 + _FLOOR**4)

    def is_lost(self, cycles: np.ndarray) -> np.ndarray:
        """Whether the regularized inverse restores less than half of each frequency."""
        return np.abs(self.response(cycles)) < _FLOOR

    def applied(self, audio: np.ndarray, frames_per_chip: float) -> np.ndarray:
        """Filter (frames,) samples, which are taken to follow silence. The result includes the filter's tail."""
        from scipy.fft import irfft, next_fast_len, rfft

        slowest = min(filter(None, (self.coupling, self.second_coupling)), default=1)
        size = next_fast_len(len(audio) + int(min(12 / slowest + 256, 1 << 20) * frames_per_chip), real=True)
        return irfft(rfft(audio, size) * self.response(np.fft.rfftfreq(size) * frames_per_chip), size)
