"""The correction filter, which turns (channels, time) kernel samples into as many spline coefficients.

It is H(z) = 1 / R(z), where R is the sampled cross-correlation of the kernel and the generator: equation (6) of Vlašić
and Seršić (2022). The exact form runs each pole forward and then backward, as in Unser (1999), and the other form is a
short FIR approximation.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from rdcs.common.streams import Tape, spans
from rdcs.model.signals.splines import cross_correlation, impulse_response, overhang

_MEMORY = 64  # samples after which even the slowest pole, 0.54, has died away to rounding
_FIR_TAIL = 1e-4  # the FIR form drops the taps below this fraction of the middle one
_PIECE = 1 << 17


def fir_taps(kernel: int, generator: int) -> np.ndarray:
    """The short symmetric FIR form, scaled to pass a constant unchanged. Its delay is half its length."""
    taps = impulse_response(kernel, generator, _MEMORY)
    taps = taps[np.abs(taps) >= _FIR_TAIL * taps[_MEMORY]]
    return taps / taps.sum()


def filter_fir(samples: np.ndarray, kernel: int, generator: int) -> np.ndarray:
    """Apply the FIR form along the last axis, its delay taken out."""
    return np.apply_along_axis(np.convolve, -1, samples, fir_taps(kernel, generator), "same")


def filter_iir(samples: np.ndarray, kernel: int, generator: int) -> np.ndarray:
    """Apply the exact filter along the last axis: each pole inside the unit circle forward, then backward."""
    out = samples.copy()
    for pole in np.roots(cross_correlation(kernel, generator)).real:
        if abs(pole) < 1:
            # The recursion out[n] += pole × out[n - 1], run by doubling so that NumPy does the looping.
            for direction in (out, out[..., ::-1]):
                for lag in (2**power for power in range(_MEMORY.bit_length() - 1)):
                    direction[..., lag:] += pole**lag * direction[..., :-lag]
            out *= (1 - pole) ** 2
    return out


def correct(
    samples: Iterable[np.ndarray], channels: int, length: int, kernel: int, generator: int, form: str, margin: int = 0
) -> Iterator[np.ndarray]:
    """Filter (channels, time) blocks of the samples -margin to length + margin, mirrored beyond those.

    Yields the coefficients -overhang to length + overhang.
    """
    tape = Tape(samples, (channels,), -margin)
    apply = filter_iir if form == "iir" else filter_fir
    extra = overhang(generator)
    for start, stop in spans(length + 2 * extra, max(_MEMORY, _PIECE // channels)):
        low, high = start - extra - _MEMORY, stop - extra + _MEMORY
        known = max(low, -margin), min(high, length + margin)
        padded = np.pad(tape.read(*known), ((0, 0), (known[0] - low, high - known[1])), "symmetric")
        yield apply(padded, kernel, generator)[:, _MEMORY:-_MEMORY]
