"""The analogue half of a demodulator: integrals of the continuous signal against each chip's kernel."""

from fractions import Fraction
from math import ceil, inf

import numpy as np

from rdcs.acquisition.flaws import Device
from rdcs.acquisition.jitter import Slivers
from rdcs.model.resample import LowPass, Resampler, Response
from rdcs.model.splines import bspline, overhang, wrap_edges

_SINC = LowPass(lobes=32, beta=14.0)  # within 1e-6 of ideal interpolation up to 0.43 × the file's rate


def _response(hold: str, degree: int, width: float, start: float = -inf, leak: float = 0) -> Response:
    """What one frame adds to the integral over t > start against exp(leak t) × a kernel of `width` frames a chip."""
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


def _point_response(hold: str, kernel: int, width: float) -> Response | None:
    """That of the signal as an edge of this kernel sees it."""
    if kernel:
        return _response(hold, kernel - 1, width)
    return Response.smooth(_SINC, _SINC.half_width) if hold == "sinc" else None


def whole_kernels(frames_per_chip: Fraction, kernel: int, hold: str) -> Resampler:
    """From frames to the integral against each chip's kernel, none of them cut."""
    return Resampler(_response(hold, kernel, float(frames_per_chip)), frames_per_chip, frames_per_chip / 2)


class FrontEnd:
    """Turns frames into c[k, n]: the integral over interval k of f(t) times the kernels that carry chip n.

    Measurements are then chips @ c. A kernel that crosses an interval's edge is cut there, as in (25):
    each side keeps its own part.
    """

    def __init__(
        self,
        frames_per_chip: Fraction,
        interval: int,
        kernel: int,
        hold: str,
        device: Device | None = None,
        delay: Fraction = Fraction(0),
    ) -> None:
        """`device` adds its leak and its jitter. The signal comes `delay` chips late."""
        self._interval = interval
        self._extra = overhang(kernel)
        self._device = device
        step = frames_per_chip
        width = float(frames_per_chip)
        leak = device.leak if device else 0
        self._step = step
        self._origin = -delay * step
        self._whole = Resampler(_response(hold, kernel, width, leak=leak), step, self._origin + step / 2)
        centres = [Fraction(2 * n + 1, 2) for n in range(-self._extra, self._extra)]
        self._after_edge = [
            Resampler(
                _response(hold, kernel, width, -float(centre), leak), step * interval, self._origin + step * centre
            )
            for centre in centres
        ]
        self._ramps = bspline(np.arange(-self._extra, self._extra + 1.0), kernel - 1, derivative=-1)
        self._slivers = None
        if device and device.jitter:
            self._slivers = Slivers(_point_response(hold, kernel, width), step, device.jitter)

    def span(self, start: int, stop: int) -> tuple[int, int]:
        """The frames that intervals `start` to `stop` depend on."""
        spans = [resampler.span(*outputs) for resampler, outputs in self._parts(start, stop)]
        more = self._slivers.reach + ceil(self._step) if self._slivers else 0
        return min(low for low, _ in spans) - more, max(high for _, high in spans) + more

    def integrate(self, frames: np.ndarray, start: int, stop: int) -> np.ndarray:
        """(channels, intervals, N) from the (channels, frames) that `span` names."""
        origin = self.span(start, stop)[0]
        whole, *parts = (
            resampler.apply(frames[:, resampler.span(*outputs)[0] - origin :], *outputs)
            for resampler, outputs in self._parts(start, stop)
        )
        if self._slivers and self._device:
            first = start * self._interval - self._extra
            shifts = self._device.edge_shifts(first, whole.shape[1] + 1)
            slivers = self._slivers.integrate(frames, float(self._origin + first * self._step - origin), shifts)
            whole += np.diff(slivers)
            for n, part in enumerate(parts):  # a ramp that a dump cuts shares out its sliver as it does its area
                opening, closing = (
                    slivers[:, m :: self._interval][:, : part.shape[1]] * self._ramps[m] for m in (n, n + 1)
                )
                part += closing - opening
        size = self._interval + 2 * self._extra
        shared = 2 * self._extra
        samples = np.lib.stride_tricks.sliding_window_view(whole, size, axis=1)[:, :: self._interval].copy()
        if parts:
            after = np.stack(parts, axis=-1)
            samples[..., :shared] = after[:, :-1]
            samples[..., -shared:] -= after[:, 1:]
        if self._device and self._device.leak:
            samples *= self._device.decay()
        return wrap_edges(samples, self._interval)

    def _parts(self, start: int, stop: int) -> list[tuple[Resampler, tuple[int, int]]]:
        chips = (start * self._interval - self._extra, stop * self._interval + self._extra)
        return [(self._whole, chips), *((resampler, (start, stop + 1)) for resampler in self._after_edge)]
