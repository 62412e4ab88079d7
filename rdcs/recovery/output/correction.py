"""The correction filter, which turns (channels, time) kernel samples into as many spline coefficients.

It is H(z) = 1 / R(z), where R is the sampled cross-correlation of the kernel and the generator: equation (6) of Vlašić
and Seršić (2022). The exact form is recursive (Unser, 1999), and is applied here by its impulse response, which dies
away to rounding within 64 samples. The other form is a short FIR approximation.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from rdcs.common.streams import Tape, spans
from rdcs.model.signals.splines import impulse_response, overhang

_MEMORY = 64  # samples after which even the slowest pole, 0.54, has died away to rounding
_FIR_TAIL = 1e-4  # the FIR form drops the taps below this fraction of the middle one
_PIECE = 1 << 17


def exact_taps(kernel: int, generator: int) -> np.ndarray:
    """The impulse response of the exact form. It is a single tap where the filter has no pole."""
    taps = impulse_response(kernel, generator, _MEMORY)
    return np.ones(1) if kernel + generator < 1 else taps


def fir_taps(kernel: int, generator: int) -> np.ndarray:
    """The short symmetric FIR form, scaled to pass a constant unchanged. Its delay is half its length."""
    taps = impulse_response(kernel, generator, _MEMORY)
    taps = taps[np.abs(taps) >= _FIR_TAIL * taps[_MEMORY]]
    return taps / taps.sum()


def filtered(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Convolve (channels, time) samples with symmetric taps, and drop _MEMORY samples at each end.

    Blocks of samples meet a Toeplitz matrix, which is several times faster than a convolution or the recursion.
    """
    count = samples.shape[1] - 2 * _MEMORY
    if len(taps) == 1:
        return samples[:, _MEMORY:-_MEMORY]
    lags = np.arange(3 * _MEMORY)[:, None] - _MEMORY - np.arange(_MEMORY)
    toeplitz = np.pad(taps, 2 * _MEMORY - len(taps) // 2)[lags + 2 * _MEMORY].reshape(3, _MEMORY, _MEMORY)
    blocks = np.pad(samples, ((0, 0), (0, -count % _MEMORY))).reshape(len(samples), -1, _MEMORY)
    out = blocks[:, :-2] @ toeplitz[0]
    out += blocks[:, 1:-1] @ toeplitz[1]
    out += blocks[:, 2:] @ toeplitz[2]
    return out.reshape(len(samples), -1)[:, :count]


def correct(
    samples: Iterable[np.ndarray], channels: int, length: int, kernel: int, generator: int, form: str, margin: int = 0
) -> Iterator[np.ndarray]:
    """Filter (channels, time) blocks of the samples -margin to length + margin, mirrored beyond those.

    Yields the coefficients -overhang to length + overhang.
    """
    tape = Tape(samples, (channels,), -margin)
    taps = exact_taps(kernel, generator) if form == "iir" else fir_taps(kernel, generator)
    extra = overhang(generator)
    for start, stop in spans(length + 2 * extra, max(_MEMORY, _PIECE // channels)):
        low, high = start - extra - _MEMORY, stop - extra + _MEMORY
        known = max(low, -margin), min(high, length + margin)
        padded = np.pad(tape.read(*known), ((0, 0), (known[0] - low, high - known[1])), "symmetric")
        yield filtered(padded, taps)
