"""The probe signal: making one, checking that it is broad enough, and how it reaches a channel's mixers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from rdcs.common.errors import RdcsError
from rdcs.model.calibration import InputFilter
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.clocks import Clock
from rdcs.model.measurements import Header

_BANDS = 40
_USED_BANDS = 36
_WEAK_SHARE = 0.35  # so many of the bands may be
_WEAK = 1e-3  # so far below their mean
_BASS_HZ = (20, 200)  # between these the probe rises, towards the low end
_CREST = 2.0  # at which it is clipped, before its spectrum is set right again
_FADE_SECONDS = 0.005


def white_probe(rate: float, sample_rate: int, frames: int, peak: float, seed: int) -> np.ndarray:
    """Noise that fills the band up to rate / 2 and no more, with a low crest and enough bass to show AC coupling."""
    hertz = np.fft.rfftfreq(frames, 1 / sample_rate)
    top = min(rate / 2, 0.45 * sample_rate)
    sizes = np.hypot(hertz, _BASS_HZ[1]) / np.hypot(hertz, _BASS_HZ[0]) * np.clip((top - hertz) / (0.02 * top), 0, 1)
    sizes *= np.minimum(hertz / 2, 1)
    samples = Stream(seed, Purpose.PROBE).normal(frames)
    for _ in range(12):
        samples = np.clip(samples, -_CREST * samples.std(), _CREST * samples.std())
        samples = scipy.fft.irfft(sizes * np.exp(1j * np.angle(scipy.fft.rfft(samples))), frames)
    fade = np.minimum(np.minimum(np.arange(frames), np.arange(frames)[::-1]) / (_FADE_SECONDS * sample_rate), 1)
    return samples * fade * (peak / np.abs(samples).max())


def check_breadth(samples: np.ndarray, rate: float) -> None:
    """Refuse (channels, chips) samples of a probe that would leave many branches with little to measure."""
    if not samples.any(axis=1).all():
        raise RdcsError("the probe is silent, or one of its channels is; write one with `rdcs probe`")
    tapered = (samples - samples.mean(axis=1, keepdims=True)) * np.hanning(samples.shape[1]) ** 0.25
    for power in np.abs(scipy.fft.rfft(tapered)) ** 2:
        bands = np.array([band.sum() for band in np.array_split(power, _BANDS)[:_USED_BANDS]])
        if not np.quantile(bands, _WEAK_SHARE) > _WEAK * bands.mean():
            share = np.mean(bands > _WEAK * bands.mean())
            raise RdcsError(
                f"the probe is too narrow: it fills {share:.0%} of the band up to {rate / 2000:g} kHz; "
                "write one with `rdcs probe`"
            )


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
