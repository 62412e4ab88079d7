"""Making a probe signal, and checking that a given probe is broad enough to calibrate a device."""

import numpy as np
import scipy.fft

from rdcs.common.errors import RdcsError
from rdcs.model.chips.randomness import Purpose, Stream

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
