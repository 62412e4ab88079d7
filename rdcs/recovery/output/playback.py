"""From spline coefficients to audio frames."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from rdcs.common.streams import Tape, spans
from rdcs.model.measurements import Header
from rdcs.model.signals.hold import first_centre
from rdcs.model.signals.resample import LowPass, Resampler, Response
from rdcs.model.signals.splines import bspline, cross_correlation, overhang
from rdcs.settings.options import POINT_KERNEL, Recovery

_LOBES = 48
_BETA = 11.0
_PIECE = 1 << 18  # samples, in or out, over all channels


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


def gain(cycles: np.ndarray, kernel: int, degree: int) -> np.ndarray:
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
    for part in spans(frames, max(1, int(_PIECE / channels / max(1, float(step))))):
        low, high = resampler.span(*part)
        read = tape.read(low, high)
        if held:
            read = read[:, np.clip(np.arange(low, high), -overhang(degree), tape.end - 1) - low]
        block = resampler.apply(read, *part)
        yield block * float(rate) ** derivative if derivative else block
    for _ in coefficients:  # what lies past the last frame still belongs in a spline file and in the report
        pass
