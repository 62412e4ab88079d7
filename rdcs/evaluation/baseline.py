"""Plain downsampling: what an ideal converter with as many samples a second would keep."""

import numpy as np

from rdcs.model.measurements import Header
from rdcs.model.resample import LowPass

REACH = 1 << 14  # frames on each side; makes the low-pass as good as ideal
_BETA = 16.0


def cutoff_hz(header: Header) -> float:
    return header.ratio * header.rate / 2


def caveat(header: Header) -> str | None:
    """How the comparison favours the baseline, if it does."""
    analogue = header.flawed or header.full_scale
    flaws = [
        name for name, has in {"noise": header.noise, "quantization": header.bits, "flaws": analogue}.items() if has
    ]
    return f"it has no {' and no '.join(flaws)}, unlike these measurements" if flaws else None


class Downsampling:
    """The low-pass of a converter whose cut-off is this share of the sample rate."""

    def __init__(self, cutoff: float) -> None:
        low_pass = LowPass(2 * cutoff * REACH, _BETA, 1 / (2 * cutoff))
        self._taps = low_pass(np.arange(-REACH, REACH + 1.0)) if cutoff < 0.5 else None
        self._responses: dict[int, np.ndarray] = {}

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """(channels, frames + 2 REACH) -> (channels, frames)."""
        if self._taps is None:
            return samples[:, REACH:-REACH]
        size = samples.shape[1] + -samples.shape[1] % REACH
        if size not in self._responses:
            self._responses[size] = np.fft.rfft(self._taps, size)
        return np.fft.irfft(np.fft.rfft(samples, size) * self._responses[size])[:, 2 * REACH : samples.shape[1]]

    def whole(self, samples: np.ndarray) -> np.ndarray:
        """(channels, frames) of a clip with silence around it."""
        return self(np.pad(samples, ((0, 0), (REACH, REACH))))
