"""Convolution from one uniform grid to another: out[j] = sum over n of x[n] g(offset + j step - n).

Acquisition (frames to chips) and playback (coefficients to frames) are both this, with different g.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor, inf

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev, legendre

from rdcs.model.signals.splines import bspline
from rdcs.settings.options import POINT_KERNEL

_PHASE_NODES = 12  # interpolates a band-limited response between two samples to about 1e-9
_MOST_PHASES = 50_000  # keeps any rounded ratio within 0.01% up to the highest rate
_GROUP = 48  # outputs in one matrix product of the periodic path
_MOST_WEIGHTS = 1 << 21  # held at once, on either path


@dataclass(frozen=True)
class Response:
    """An impulse response g that is zero beyond ±reach input samples.

    `weights` takes phases p in [0, 1) to rows of g(p - n), n = -reach ... reach.
    """

    reach: int
    weights: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def exact(cls, function: Callable[[np.ndarray], np.ndarray], half_width: float) -> "Response":
        """A response that evaluates `function` wherever it is needed, which suits functions with corners or jumps."""
        reach = ceil(half_width)
        return cls(reach, lambda phases: function(phases[:, None] - np.arange(-reach, reach + 1)))

    @classmethod
    def smooth(cls, function: Callable[[np.ndarray], np.ndarray], half_width: float) -> "Response":
        """A response that evaluates a band-limited `function` at a few phases, and interpolates between them."""
        exact = cls.exact(function, half_width)
        nodes = chebyshev.chebpts1(_PHASE_NODES)
        degree = _PHASE_NODES - 1
        series = np.linalg.solve(chebyshev.chebvander(nodes, degree), exact.weights((nodes + 1) / 2))
        return cls(exact.reach, lambda phases: chebyshev.chebvander(2 * phases - 1, degree) @ series)

    def at(self, x: np.ndarray, firsts: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """The outputs at arbitrary positions in (channels, samples). Each lies its phase past sample first + reach."""
        taps = 2 * self.reach + 1
        windows = sliding_window_view(x, taps, axis=1)
        out = np.empty((len(x), len(firsts)))
        size = max(1, _MOST_WEIGHTS // (32 * taps))
        for first in range(0, len(firsts), size):
            part = slice(first, first + size)
            out[:, part] = np.vecdot(windows[:, firsts[part]], self.weights(phases[part]))
        return out


@dataclass(frozen=True)
class LowPass:
    """A windowed sinc of unit gain with its zeros `spacing` apart, `lobes` of them on each side."""

    lobes: float
    beta: float
    spacing: float = 1.0

    @property
    def half_width(self) -> float:
        return self.lobes * self.spacing

    def __call__(self, t: np.ndarray) -> np.ndarray:
        # An exponential of a semicircle is as selective as Kaiser's window, and needs no Bessel function.
        window = np.exp(self.beta * (np.sqrt(np.maximum(1 - (t / self.half_width) ** 2, 0)) - 1))
        return np.sinc(t / self.spacing) * window / self.spacing

    def over_spline(
        self, degree: int, width: float = 1, derivative: int = 0, start: float = -inf, tilt: float = 0
    ) -> Response:
        """The response g(u) = integral over t > start of b(t) exp(tilt t) h(u + width t), h being this filter.

        b is the centred B-spline of `degree`, or the given derivative of its mirror image.
        """
        nodes, weights = legendre.leggauss(8 + ceil(tilt + 2 * min(width, 2 * self.half_width) / self.spacing))
        half = (degree + 1) / 2

        def integral(u: np.ndarray) -> np.ndarray:
            total = np.zeros(u.shape)
            for knot in np.arange(-half, half):
                low = np.maximum(max(knot, start), (-self.half_width - u) / width)
                high = np.minimum(knot + 1, (self.half_width - u) / width)
                live = high > low
                radius = (high - low)[live, None] / 2
                t = low[live, None] + radius * (nodes + 1)
                spline = bspline(-t, degree, derivative) * np.exp(tilt * t)
                total[live] += (radius * spline * self(u[live, None] + width * t)) @ weights
            return total

        return Response.smooth(integral, self.half_width + half * width)


class Resampler:
    """Applies a response at the input positions offset + j step, for any stretch of outputs j.

    Where the two grids line up again soon, the weights repeat and the work is a few matrix products.
    Otherwise each output gets weights of its own.
    """

    def __init__(self, response: Response, step: Fraction, offset: Fraction) -> None:
        self._response = response
        self._step = step
        self._offset = offset
        self._taps = 2 * response.reach + 1
        self._groups: list[tuple[int, np.ndarray]] = []
        group = max(1, min(_GROUP, floor(2 * max(self._taps, _GROUP) / step)))
        width = self._taps + ceil(group * step)
        repeats = ceil(width / step.numerator)  # rows of input then never overlap, as BLAS requires
        self._period = 1
        if repeats * step.denominator * width <= _MOST_WEIGHTS:
            self._period = repeats * step.denominator
            self._groups = self._periodic_weights(group)

    def span(self, start: int, stop: int) -> tuple[int, int]:
        """The inputs that `apply` needs for outputs `start` to `stop`."""
        first, last = self._whole_periods(start, stop)
        reach = self._response.reach
        return self._sample(first) - reach, self._sample(last - 1) + reach + 2

    def apply(self, x: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Outputs `start` to `stop` from the (channels, samples) inputs that `span` names."""
        if not self._groups:
            return self._response.at(x, *self._positions(start, stop))
        first, last = self._whole_periods(start, stop)
        periods = (last - first) // self._period
        stride = int(self._period * self._step)
        out = np.empty((len(x), periods, self._period))
        column = 0
        for lead, matrix in self._groups:
            rows = sliding_window_view(x[:, lead:], len(matrix), axis=1)[:, ::stride][:, :periods]
            np.matmul(rows, matrix, out=out[:, :, column : column + matrix.shape[1]])
            column += matrix.shape[1]
        return out.reshape(len(x), -1)[:, start - first : stop - first]

    def _sample(self, output: int) -> int:
        return floor(self._offset + output * self._step)

    def _whole_periods(self, start: int, stop: int) -> tuple[int, int]:
        return start - start % self._period, stop + -stop % self._period

    def _positions(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The input sample before each output, counted from the first one's, and the phase past it."""
        origin = self._offset + start * self._step - self._sample(start)
        exact = float(origin) + float(self._step) * np.arange(stop - start)
        samples = np.floor(exact + 1e-9)  # an output that sits on a sample must not round to the one before
        phases = np.maximum(exact - samples, 0)
        return samples.astype(np.intp), np.round(phases * 2**36) / 2**36

    def _periodic_weights(self, group: int) -> list[tuple[int, np.ndarray]]:
        samples, phases = self._positions(0, self._period)
        weights = self._response.weights(phases)
        groups = []
        for first in range(0, self._period, group):
            leads = samples[first : first + group] - samples[first]
            matrix = np.zeros((leads[-1] + self._taps, len(leads)))
            rows = leads[:, None] + np.arange(self._taps)
            matrix[rows, np.arange(len(leads))[:, None]] = weights[first : first + group]
            groups.append((int(samples[first]), matrix))
        return groups


def to_rate(audio: np.ndarray, old: int, new: int, beta: float) -> np.ndarray:
    """Resample along the last axis. The filter grows with the terms of the rates' ratio, so a hard one is rounded."""
    from scipy.signal import resample_poly

    ratio = Fraction(min(old, new), max(old, new)).limit_denominator(_MOST_PHASES)
    ratio = ratio if new < old else 1 / ratio
    return resample_poly(audio, ratio.numerator, ratio.denominator, axis=-1, window=("kaiser", beta))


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
