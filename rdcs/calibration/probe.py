"""Whether a probe can calibrate anything, and where in a capture it lies."""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from rdcs.common.errors import RdcsError
from rdcs.model.measurements import Measurements

_BANDS, _USED_BANDS = 40, 36
_WEAK_SHARE, _WEAK = 0.35, 1e-3  # so many of the bands may be so far below their mean


def check_breadth(samples: np.ndarray, rate: float) -> None:
    """Refuse (channels, chips) samples of a probe that would leave many branches with little to measure."""
    if not samples.any(axis=1).all():
        raise RdcsError("the probe is silent, or one of its channels is; use white noise")
    tapered = (samples - samples.mean(axis=1, keepdims=True)) * np.hanning(samples.shape[1]) ** 0.25
    for power in np.abs(scipy.fft.rfft(tapered)) ** 2:
        bands = np.array([band.sum() for band in np.array_split(power, _BANDS)[:_USED_BANDS]])
        if not np.quantile(bands, _WEAK_SHARE) > _WEAK * bands.mean():
            share = np.mean(bands > _WEAK * bands.mean())
            raise RdcsError(
                f"the probe is too narrow: it fills {share:.0%} of the band up to {rate / 2000:g} kHz; use white noise"
            )


def whole_chips_late(samples: np.ndarray, taken: Measurements) -> int:
    """By how many chips the capture lags the (channels, chips) samples of the probe.

    The readings, spread back over their chips, are a noisy copy of what was captured, whatever the gains and leaks.
    """
    header, design, y = taken.header, taken.design, taken.y.astype(float)
    y -= np.median(y, axis=0)
    y /= np.sqrt(np.mean(y**2, axis=0)) + 1e-100
    size, match = scipy.fft.next_fast_len(samples.shape[1] + len(y) * header.interval, real=True), 0.0
    for channel, own in enumerate(samples):
        spread, signs = y[:, channel] @ design.bank(channel), design.signs(channel, 0, len(y))
        cross = scipy.fft.rfft((spread if signs is None else spread * signs).ravel(), size)
        cross *= scipy.fft.rfft(own - own.mean(), size).conj()
        level = uniform_filter1d(np.abs(cross), 1 + size // 256)  # whitened, the peak is about a chip wide
        match += scipy.fft.irfft(cross / (level + 1e-3 * level.mean() + 1e-100), size) ** 2
    lag = int(np.argmax(match))
    return lag if lag < len(y) * header.interval else lag - size
