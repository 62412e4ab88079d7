"""The analogue half of a demodulator: integrals of the continuous signal against each chip's kernel."""

from fractions import Fraction
from math import ceil

import numpy as np

from rdcs.acquisition.impairments import Impairments, Slivers
from rdcs.model.signals.resample import Resampler, first_centre, frame_response
from rdcs.model.signals.splines import bspline, overhang, wrap_edges
from rdcs.settings.options import POINT_KERNEL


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
        device: Impairments | None = None,
        delay: Fraction = Fraction(0),
    ) -> None:
        """`device` adds its leak and its jitter. The signal comes `delay` chips late."""
        self._interval = interval
        self._extra = overhang(kernel)
        self._device = device
        self._points = kernel == POINT_KERNEL
        step = frames_per_chip
        width = float(frames_per_chip)
        leak = device.leak if device else 0
        self._step = step
        self._origin = -delay * step
        self._whole = Resampler(
            frame_response(hold, kernel, width, leak=leak), step, self._origin + step * first_centre(kernel)
        )
        centres = [Fraction(2 * n + 1, 2) for n in range(-self._extra, self._extra)]
        self._after_edge = [
            Resampler(
                frame_response(hold, kernel, width, -float(centre), leak), step * interval, self._origin + step * centre
            )
            for centre in centres
        ]
        self._ramps = bspline(np.arange(-self._extra, self._extra + 1.0), max(kernel, 0) - 1, derivative=-1)
        self._slivers = None
        if device and device.jitter:
            # An edge of a kernel sees the signal through the B-spline of one degree less.
            at_edge = frame_response(hold, max(kernel - 1, POINT_KERNEL), width)
            self._slivers = Slivers(None if hold == "zoh" and not kernel else at_edge, step, device.jitter)

    def span(self, start: int, stop: int) -> tuple[int, int]:
        """The frames that intervals `start` to `stop` depend on."""
        spans = [resampler.span(*outputs) for resampler, outputs in self._parts(start, stop)]
        more = self._slivers.reach + ceil(self._step) if self._slivers else 0
        return min(low for low, _ in spans) - more, max(high for _, high in spans) + more

    def integrate(self, frames: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The kernel integrals (channels, intervals, N), from the (channels, frames) that `span` names."""
        origin = self.span(start, stop)[0]
        whole, *parts = (
            resampler.apply(frames[:, resampler.span(*outputs)[0] - origin :], *outputs)
            for resampler, outputs in self._parts(start, stop)
        )
        if self._slivers and self._device:
            first = start * self._interval - self._extra
            shifts = self._device.edge_shifts(first, whole.shape[1] + 1)
            first_edge = float(self._origin + first * self._step - origin)
            if self._points:
                whole = self._slivers.values(frames, first_edge, shifts[:-1])
            else:
                slivers = self._slivers.integrate(frames, first_edge, shifts)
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
