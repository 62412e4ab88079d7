"""From spline coefficients to audio frames."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from rdcs.common.streams import Tape, spans
from rdcs.model.resample import LowPass, Resampler, Response
from rdcs.model.splines import bspline, overhang

_PIECE = 1 << 18  # samples, in or out, over all channels


def _response(degree: int, derivative: int, raw: bool, chips_per_frame: Fraction) -> Response:
    if raw:
        return Response.exact(lambda t: bspline(t, degree, derivative), (degree + 1) / 2)
    # The cut-off is half the lower of the two rates: it removes the images, and lets nothing alias.
    low_pass = LowPass(lobes=48, beta=11.0, spacing=max(1.0, float(chips_per_frame)))
    return low_pass.over_spline(degree, derivative=derivative)


def render(
    coefficients: Iterable[np.ndarray],
    channels: int,
    degree: int,
    rate: Fraction,
    sample_rate: int,
    frames: int,
    delay: Fraction = Fraction(0),
    derivative: int = 0,
    raw: bool = False,
) -> Iterator[np.ndarray]:
    """Sample the model, or a derivative per second of it, at the times `delay` + n / sample_rate.

    Takes and yields (channels, time) blocks. The first coefficient has index -overhang(degree).
    """
    step = rate / sample_rate
    resampler = Resampler(_response(degree, derivative, raw, step), step, delay * rate - Fraction(1, 2))
    tape = Tape(coefficients, (channels,), -overhang(degree))

    # This stays on the calling thread: queued among the solver's long tasks, it would leave cores idle.
    for part in spans(frames, max(1, int(_PIECE / channels / max(1, float(step))))):
        block = resampler.apply(tape.read(*resampler.span(*part)), *part)
        yield block * float(rate) ** derivative if derivative else block
    for _ in coefficients:  # what lies past the last frame still belongs in a spline file and in the report
        pass
