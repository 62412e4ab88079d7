"""The continuous signal that a file's frames stand for (`--hold`), as a sampling kernel sees it."""

from fractions import Fraction
from math import ceil, inf

import numpy as np

from rdcs.model.signals.resample import LowPass, Resampler, Response
from rdcs.model.signals.splines import bspline
from rdcs.settings.options import POINT_KERNEL

_SINC = LowPass(lobes=32, beta=14.0)  # within 1e-6 of ideal interpolation up to 0.43 × the file's rate


def frame_response(hold: str, degree: int, width: float, start: float = -inf, leak: float = 0) -> Response:
    """What one frame adds to the integral over t > start against exp(leak t) × a kernel of `width` frames a chip."""
    if degree == POINT_KERNEL and hold == "sinc":
        return Response.smooth(_SINC, _SINC.half_width)
    if degree == POINT_KERNEL:
        return Response.exact(lambda u: ((u >= 0) & (u < 1)) * 1.0, 1)
    if hold == "sinc":
        return _SINC.over_spline(degree, width, start=start, tilt=leak)
    half = (degree + 1) / 2

    def area_until(frames: np.ndarray) -> np.ndarray:
        until = np.maximum(frames / width, start)
        if not leak:
            return bspline(until, degree, derivative=-1)
        nodes, weights = np.polynomial.legendre.leggauss(6 + ceil(leak))
        area = np.zeros(until.shape)
        for knot in np.arange(-half, half):
            radius = np.clip(until - knot, 0, 1) / 2
            for node, weight in zip(nodes, weights, strict=True):
                t = knot + radius * (node + 1)
                area += weight * radius * bspline(t, degree) * np.exp(leak * t)
        return area

    return Response.exact(lambda u: area_until(1 - u) - area_until(-u), half * width + 1)


def first_centre(kernel: int) -> Fraction:
    """The time, in chips, on which the first kernel is centred. A point sample is taken as its chip begins."""
    return Fraction(0) if kernel == POINT_KERNEL else Fraction(1, 2)


def whole_kernels(frames_per_chip: Fraction, kernel: int, hold: str) -> Resampler:
    """The resampler from frames to the integral against each chip's kernel, none of them cut."""
    response = frame_response(hold, kernel, float(frames_per_chip))
    return Resampler(response, frames_per_chip, frames_per_chip * first_centre(kernel))
