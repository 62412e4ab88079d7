"""The high-pass filter before the chips, which keeps loud low sound from folding over the whole band as noise.

It has the magnitude of a Butterworth filter and no phase, so the sound above the corner still matches the source.
"""

from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.common.streams import Tape

_ORDER = 8
_REACH_PERIODS = 12  # of the corner frequency, after which the impulse response is below -120 dB
_LEAST_SIZE = 1 << 16
_INAUDIBLE = 1e-6  # of the peak: from here on the filter's ringing leaves digital silence as it was
_LOWEST_CORNER = 2e-5  # cycles a frame


def high_passed(audio: Iterable[np.ndarray], corner: float, sample_rate: int) -> Iterator[np.ndarray]:
    """Filter (channels, frames) blocks by overlap-save. The result does not depend on their lengths."""
    if not _LOWEST_CORNER * sample_rate <= corner < sample_rate / 2:
        span = f"{_LOWEST_CORNER * sample_rate:.3g} Hz to below {sample_rate / 2:g} Hz"
        raise RdcsError(f"at its rate, --high-pass must be from {span}; correct it")
    blocks = iter(audio)
    if (first := next(blocks, None)) is None:
        return
    reach = max(round(_REACH_PERIODS * sample_rate / corner), 256)
    size = max(_LEAST_SIZE, 1 << (4 * reach).bit_length())
    powers = (np.fft.rfftfreq(size, 1 / sample_rate) / corner) ** (2 * _ORDER)
    gains = np.sqrt(powers / (1 + powers))
    tape = Tape((block for part in ([first], blocks) for block in part), (len(first),))
    for start in count(0, size - 2 * reach):
        frames = tape.read(start - reach, start - reach + size)
        if start >= tape.end:
            return
        filtered = np.fft.irfft(np.fft.rfft(frames) * gains)
        filtered[(frames == 0) & (np.abs(filtered) < _INAUDIBLE * np.abs(frames).max())] = 0
        yield filtered[:, reach : min(size - reach, tape.end - start + reach)]
