"""A calibration: the fitted model of a device's input filter, clock and branches.

The input filter stands before a channel's mixers: AC coupling, a low-pass, and a ripple for whatever those leave.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header
from rdcs.model.sensing.waveforms import TERMS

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


_DEAD = 0.1  # of the typical gain of a channel's branches


def by_reading(values: np.ndarray, header: Header) -> np.ndarray:
    """Repeat (channels, B, ...) values of branches as (channels, M, ...): a free-running mixer reads many times."""
    return values[:, np.arange(header.branches) % values.shape[1]]


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a probe has shown about a device. `calibrate` returns it, and `reconstruct` takes it.

    B is the number of branches M, or for free-running chips the number of mixers. docs/format.md gives the model.

    Attributes
    ----------
    gain, offset : ndarray, shape (channels, B)
        Each branch's gain, and its offset relative to full scale.
    leak : ndarray, shape (channels, B)
        The inverse of each integrator's time constant in intervals, which is 0 for no leak.
    unexplained : ndarray, shape (channels, B)
        The share of each branch's variance in the capture that the fit left unexplained.
    delay_seconds, drift_ppm : float
        By how much the probe's capture was late, and by how much longer it lasted. Recovery uses neither.
    rate : float
        The chipping rate in Hz that it serves.
    chips_digest : str
        A hash of the chips and the kernel that it serves.
    phase : int
        The chips by which the capture was ahead of those in its file.
    response : ndarray, shape (channels, B, terms), or None
        The size of each effect at the chips' edges, such as skew and reset time, relative to the gain.
    free_weights : ndarray, shape (channels, M, N), or None
        What a bank's response holds beyond those effects.
    filters : ndarray, shape (channels, values), or None
        The coefficients of the filter before each channel's mixers.

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> probe = np.random.default_rng(0).uniform(-0.5, 0.5, 8000)
    >>> calibration = rdcs.calibrate(probe, 8000, rdcs.measure(0.5 * probe, 8000, interval=16))
    >>> round(float(calibration.gain.mean()), 3)
    0.5
    """

    gain: np.ndarray
    offset: np.ndarray
    leak: np.ndarray
    unexplained: np.ndarray
    delay_seconds: float
    rate: float
    chips_digest: str
    drift_ppm: float = 0.0
    phase: int = 0
    response: np.ndarray | None = None
    free_weights: np.ndarray | None = None
    filters: np.ndarray | None = None

    @property
    def dead(self) -> np.ndarray:
        size = np.abs(self.gain)
        return size < _DEAD * np.quantile(size, 0.75, axis=1, keepdims=True)

    @property
    def inverted(self) -> np.ndarray:
        return (self.gain < 0) & ~self.dead

    @property
    def has_constant_terms(self) -> bool:
        constant = [term.signal == "one" for term in TERMS.values()]
        return self.response is not None and bool(self.response[..., constant].any())

    @property
    def fronts(self) -> list[InputFilter]:
        """The input filter of each channel, or an empty list if the calibration found none."""
        return [] if self.filters is None else [InputFilter.of(values) for values in self.filters]

    def weights(self, header: Header, channel: int) -> np.ndarray:
        """The factors (M, N) by which the gains and leaks multiply a channel's chips. See also `rdcs.sensing`."""
        waits = np.maximum(header.dumps[1][:, None] - np.arange(header.interval) - 0.5, 0) / header.interval
        gain, leak = (by_reading(values, header)[channel, :, None] for values in (self.gain * ~self.dead, self.leak))
        return gain * np.exp(-leak * waits)

    def constants(self, header: Header) -> np.ndarray:
        """The constants (channels, M) that the offsets add to the readings."""
        starts, stops = header.dumps
        return by_reading(self.offset, header) * (stops - starts)

    def check_serves(self, header: Header, design: Design) -> None:
        advice = "calibrate with a capture that was made as this one was"
        if self.rate != header.rate:
            raise RdcsError(f"its rate is {header.rate} Hz, and the calibration is for {self.rate:g} Hz; {advice}")
        shape = (header.channels, design.mixers if design.free_running else header.branches)
        fits = (
            not design.sampled
            and self.gain.shape == shape
            and (self.free_weights is None or self.free_weights.shape[2] == header.interval)
        )
        unshifted = design.shifted(-(header.phase or 0)) if design.free_running else design
        if not fits or self.chips_digest not in (
            design.digest(header.kernel, True),
            unshifted.digest(header.kernel),
        ):
            raise RdcsError(f"the calibration is for other chips, channels or kernels; {advice}")
