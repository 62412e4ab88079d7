"""The analogue half of a demodulator: integrals of the continuous signal against each chip's kernel."""

from fractions import Fraction
from math import inf

import numpy as np

from rdcs.model.resample import LowPass, Resampler, Response
from rdcs.model.splines import bspline, overhang, wrap_edges

_SINC = LowPass(lobes=32, beta=14.0)  # within 1e-6 of ideal interpolation up to 0.43 × the file's rate


def _response(hold: str, degree: int, width: float, start: float = -inf) -> Response:
    """What one frame adds to the integral, over t > start, against a kernel whose chip is `width` frames."""
    if hold == "sinc":
        return _SINC.over_spline(degree, width, start=start)

    def area_until(frames: np.ndarray) -> np.ndarray:
        return bspline(np.maximum(frames / width, start), degree, derivative=-1)

    return Response.exact(lambda u: area_until(1 - u) - area_until(-u), (degree + 1) / 2 * width + 1)


class FrontEnd:
    """Turns frames into c[k, n]: the integral over interval k of f(t) times the kernels that carry chip n.

    Measurements are then chips @ c. A kernel that crosses an interval's edge is cut there, as in (25):
    each side keeps its own part.
    """

    def __init__(self, frames_per_chip: Fraction, interval: int, kernel: int, hold: str) -> None:
        self._interval, self._extra = interval, overhang(kernel)
        step, width = frames_per_chip, float(frames_per_chip)
        self._whole = Resampler(_response(hold, kernel, width), step, step / 2)
        centres = [Fraction(2 * n + 1, 2) for n in range(-self._extra, self._extra)]
        self._after_edge = [
            Resampler(_response(hold, kernel, width, -float(centre)), step * interval, step * centre)
            for centre in centres
        ]

    def span(self, start: int, stop: int) -> tuple[int, int]:
        """The frames that intervals `start` to `stop` depend on."""
        spans = [resampler.span(*outputs) for resampler, outputs in self._parts(start, stop)]
        return min(low for low, _ in spans), max(high for _, high in spans)

    def integrate(self, frames: np.ndarray, start: int, stop: int) -> np.ndarray:
        """(channels, intervals, N) from the (channels, frames) that `span` names."""
        origin = self.span(start, stop)[0]
        whole, *parts = (
            resampler.apply(frames[:, resampler.span(*outputs)[0] - origin :], *outputs)
            for resampler, outputs in self._parts(start, stop)
        )
        size, shared = self._interval + 2 * self._extra, 2 * self._extra
        samples = np.lib.stride_tricks.sliding_window_view(whole, size, axis=1)[:, :: self._interval].copy()
        if parts:
            after = np.stack(parts, axis=-1)
            samples[..., :shared] = after[:, :-1]
            samples[..., -shared:] -= after[:, 1:]
        return wrap_edges(samples, self._interval)

    def _parts(self, start: int, stop: int) -> list[tuple[Resampler, tuple[int, int]]]:
        chips = (start * self._interval - self._extra, stop * self._interval + self._extra)
        return [(self._whole, chips), *((resampler, (start, stop + 1)) for resampler in self._after_edge)]
