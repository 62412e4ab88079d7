"""The baselines: what an ideal converter with as many samples a second would keep, of the lowest or the best band."""

import numpy as np

from rdcs.model.measurements import Header
from rdcs.model.signals.resample import LowPass

REACH = 1 << 14  # frames on each side; makes the low-pass as good as ideal
_BETA = 16.0


def cutoff_hz(header: Header) -> float:
    return header.ratio * header.rate / 2


def caveat(header: Header) -> str | None:
    """How the comparison favours the baseline, if it does."""
    analogue = header.flawed or header.full_scale
    impairments = [
        name
        for name, has in {"noise": header.noise, "quantization": header.bits, "impairments": analogue}.items()
        if has
    ]
    return f"it has no {' and no '.join(impairments)}, unlike these measurements" if impairments else None


class Downsampling:
    """The low-pass of a converter whose cut-off is this share of the sample rate."""

    def __init__(self, cutoff: float) -> None:
        low_pass = LowPass(2 * cutoff * REACH, _BETA, 1 / (2 * cutoff))
        self._taps = low_pass(np.arange(-REACH, REACH + 1.0)) if cutoff < 0.5 else None
        self._responses: dict[int, np.ndarray] = {}

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """Filter (channels, frames + 2 REACH) samples, and return (channels, frames)."""
        if self._taps is None:
            return samples[:, REACH:-REACH]
        size = samples.shape[1] + -samples.shape[1] % REACH
        if size not in self._responses:
            self._responses[size] = np.fft.rfft(self._taps, size)
        return np.fft.irfft(np.fft.rfft(samples, size) * self._responses[size])[:, 2 * REACH : samples.shape[1]]

    def whole(self, samples: np.ndarray) -> np.ndarray:
        """Filter a whole (channels, frames) clip, taking silence around it."""
        return self(np.pad(samples, ((0, 0), (REACH, REACH))))


class BestBand:
    """Ideal band-pass sampling of the one band that holds the most energy, which is chosen in hindsight.

    The band is `width` times the sample rate wide, and is the same for all channels and the whole recording.
    """

    def __init__(self, width: float) -> None:
        self._bins = min(round(2 * REACH * width), REACH + 1)
        # The squares of this window add up to 1 at half overlap, so the spectra keep the recording's energy.
        self._window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(2 * REACH) + 0.5) / (2 * REACH)) ** 2)
        self._energies = np.zeros(REACH + 1)

    def add(self, samples: np.ndarray) -> None:
        """Take (channels, frames), a multiple of REACH long, whose first REACH frames end the stretch before."""
        frames = np.lib.stride_tricks.sliding_window_view(samples, 2 * REACH, axis=1)[:, ::REACH]
        self._energies += np.sum(np.abs(np.fft.rfft(frames * self._window)) ** 2, axis=(0, 1)) / REACH

    @property
    def lost(self) -> float:
        """The energy outside the best band."""
        energies = self._energies * np.r_[0.5, np.ones(REACH - 1), 0.5]
        below = np.r_[0, np.cumsum(energies)]
        above = np.r_[np.cumsum(energies[::-1])[::-1], 0]
        return float(np.min(below[: len(below) - self._bins] + above[self._bins :]))


def best_band(audio: np.ndarray, width: float) -> tuple[np.ndarray, float]:
    """A whole (channels, frames) clip within its strongest band of this width, and that band's lower edge.

    The width and the edge are in cycles a frame.
    """
    size = audio.shape[1] + 2 * REACH
    spectra = np.fft.rfft(audio, size)
    bins = min(max(round(width * size), 1), spectra.shape[1])
    below = np.r_[0, np.cumsum(np.sum(np.abs(spectra) ** 2, axis=0))]
    lowest = int(np.argmax(below[bins:] - below[:-bins]))
    spectra[:, :lowest] = spectra[:, lowest + bins :] = 0
    return np.fft.irfft(spectra, size)[:, : audio.shape[1]], lowest / size
