"""From kernel samples to audio frames: the correction filter, an equalizer, and the spline's values.

The correction is H(z) = 1 / R(z), where R is the sampled cross-correlation of the kernel and the generator: equation
(6) of Vlašić and Seršić (2022). The exact form is recursive (Unser, 1999), and is applied here by its impulse response,
which dies away to rounding within 64 samples. The other form is a short FIR approximation.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import count

import numpy as np

from rdcs.common.streams import Tape, spans
from rdcs.model.calibration import InputFilter
from rdcs.model.measurements import Header
from rdcs.model.signals.resample import LowPass, Resampler, Response, first_centre
from rdcs.model.signals.splines import bspline, cross_correlation, impulse_response, overhang
from rdcs.settings.options import POINT_KERNEL, Recovery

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


_REACH = 1 << 15  # chips on each side
_SIZE = 1 << 18


def _continued(known: np.ndarray, before: int, after: int) -> np.ndarray:
    """Extend a block by mirroring its running sum, a coupling capacitor's charge, which would ring after zeros."""
    sums = np.cumsum(np.pad(known, ((0, 0), (1, 0))), axis=1)
    return np.diff(np.pad(sums, ((0, 0), (before, after)), "reflect"))


def equalize(coefficients: Iterable[np.ndarray], fronts: Sequence[InputFilter]) -> Iterator[np.ndarray]:
    """Undo each channel's input filter on a stream of (channels, time) blocks."""
    lags = np.fft.fftfreq(_SIZE, 1 / _SIZE)
    window = np.cos(np.pi / 2 * np.clip(2 * np.abs(lags) / _REACH - 1, 0, 1)) ** 2
    responses = np.fft.rfft(np.fft.irfft([front.inverse(np.fft.rfftfreq(_SIZE)) for front in fronts]) * window)
    tape = Tape(coefficients, (len(fronts),))
    for start in count(0, _SIZE - 2 * _REACH):
        block = tape.read(start - _REACH, start + _SIZE - _REACH)
        if start >= tape.end:
            return
        before, after = max(_REACH - start, 0), max(start + _SIZE - _REACH - tape.end, 0)
        block = _continued(block[:, before : _SIZE - after], before, after)
        yield np.fft.irfft(np.fft.rfft(block) * responses)[:, _REACH:-_REACH][:, : tape.end - start]


_LOBES = 48
_BETA = 11.0
_RENDERED = 1 << 18  # samples, in or out, over all channels


def _response(kernel: int, settings: Recovery, chips_per_frame: Fraction) -> Response:
    degree, derivative = settings.degree, settings.derivative
    if settings.raw:
        return Response.exact(lambda t: bspline(t, degree, derivative), (degree + 1) / 2)
    # The cut-off is half the lower of the two rates: it removes the images, and lets nothing alias.
    low_pass = LowPass(_LOBES, _BETA, spacing=max(1.0, float(chips_per_frame)))
    if kernel != POINT_KERNEL or derivative:
        return low_pass.over_spline(degree, derivative=derivative)
    # Point samples are interpolated as they are, so at their own rate they come back unchanged.
    taps = cross_correlation(kernel, degree)
    lags = np.arange(len(taps)) - len(taps) // 2
    return Response.smooth(lambda t: low_pass(t[..., None] - lags) @ taps, low_pass.half_width + lags[-1])


def playback_gain(cycles: np.ndarray, kernel: int, degree: int) -> np.ndarray:
    """The gain from the sound to the output at these frequencies, in cycles a chip. It falls near half the rate.

    The spline puts a part of a tone into its images there, and the low-pass begins to fall.
    """
    if kernel == POINT_KERNEL:
        return np.ones_like(cycles)
    low_pass = LowPass(_LOBES, _BETA, 1.0)
    times = np.arange(-low_pass.half_width, low_pass.half_width, 0.25)
    passed = np.cos(2 * np.pi * np.outer(cycles, times)) @ low_pass(times) / 4
    images = np.sinc(cycles[:, None] + np.arange(-8, 9)) ** (kernel + degree + 2)
    return passed * images[:, 8] / images.sum(axis=1)


def _hold_delay(header: Header) -> Fraction:
    """By how many seconds a zero-order hold delays the signal, as the kernels see it."""
    if header.hold != "zoh":
        return Fraction(0)
    # A held frame stands for the middle of the time that it is held. Point samples meet only some phases of that time.
    phases = Fraction(1, header.frames_per_chip.denominator) if header.kernel == POINT_KERNEL else 0
    return Fraction(1 - phases, 2 * header.sample_rate)


def render(
    coefficients: Iterable[np.ndarray],
    header: Header,
    settings: Recovery,
    sample_rate: int,
    frames: int,
    held: bool = False,
) -> Iterator[np.ndarray]:
    """Sample the spline, or a derivative per second of it, so many times at this rate.

    It takes and yields (channels, time) blocks. The first coefficient has index -overhang(degree). Beyond its
    coefficients the spline is zero, or if it is `held` stays at its last value, as it must where it has an offset.
    """
    channels, rate, degree, derivative = header.channels, header.exact_rate, settings.degree, settings.derivative
    step = rate / sample_rate
    start = _hold_delay(header) * rate - first_centre(header.kernel)
    resampler = Resampler(_response(header.kernel, settings, step), step, start)
    tape = Tape(coefficients, (channels,), -overhang(degree))

    # This stays on the calling thread: queued among the solver's long tasks, it would leave cores idle.
    for part in spans(frames, max(1, int(_RENDERED / channels / max(1, float(step))))):
        low, high = resampler.span(*part)
        read = tape.read(low, high)
        if held:
            read = read[:, np.clip(np.arange(low, high), -overhang(degree), tape.end - 1) - low]
        block = resampler.apply(read, *part)
        yield block * float(rate) ** derivative if derivative else block
    for _ in coefficients:  # what lies past the last frame still belongs in a spline file and in the report
        pass
