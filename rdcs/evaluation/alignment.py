"""The delay, the drift and the gain between two recordings, and their overlap once those are undone."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, count, tee
from math import ceil, log10
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import butter, fftconvolve, sosfiltfilt

from rdcs.common.errors import RdcsError
from rdcs.common.streams import Tape, spans
from rdcs.model.clocks import Clock, drifting, unexplained
from rdcs.model.signals.resample import LowPass, Resampler, Response

_FITTED_SAMPLES = 1 << 22  # from the start of each, over all channels: 47 s of stereo at 44.1 kHz
_REFINED_FRAMES = 1 << 17
_SINC = LowPass(lobes=64, beta=12.0)
_WHOLE = 1e-4  # of a frame: a delay so near a whole number is that number
_PIECE = 1 << 17
_LOWEST_HZ = 60  # an offset and its decay lie below, and take no part in the fit
_NEAR = 0.7  # of the highest peak; the parabola through a sharp one falls far short of it
_MOST_RIVALS = 4
_AS_WELL = 1.05  # the most error, over that of the best fit, of one that fits equally well
_ENDS = 2e-3  # the most by which the errors of two such fits differ through the ends of the overlap alone
_EXACT = 1e-6  # the share of the energy that interpolation itself leaves unexplained
_CLOSE = 0.1  # the error of a fit that is surely right
_MOST_DRIFT = 505e-6
_DRIFT_PAYS = 0.95  # the most of the error that it may leave
_LEAST_CORRELATION = 0.6
_LEAST_OVERLAP = 0.45  # of the reference

_Pair = tuple[np.ndarray, np.ndarray]


@dataclass
class Aligned:
    """Two recordings and their fit. `scores` and `warnings` are right once the `streams` are used up."""

    reference: Iterable[np.ndarray]
    estimate: Iterable[np.ndarray]
    channels: int
    sample_rate: int
    margin: int  # the frames at each end of the estimate that interpolation cannot give
    clock: Clock
    gain: float  # the estimate over the reference; negative if it is inverted

    def __post_init__(self) -> None:
        self._reference_frames = 0
        self._frames = 0
        self._products = np.zeros((2, 2))

    def _blocks(self) -> Iterator[np.ndarray]:
        def counted() -> Iterator[np.ndarray]:
            for block in self.reference:
                self._reference_frames += block.shape[1]
                yield block

        reference = counted()
        for pair in _overlap(reference, self.estimate, self.channels, self.clock, self.margin):
            self._frames += pair.shape[2]
            centred = (pair - pair.mean(axis=2, keepdims=True)).reshape(2, -1)
            self._products += centred @ centred.T
            yield pair
        deque(reference, 0)

    def streams(self) -> tuple[Iterable[np.ndarray], Iterable[np.ndarray]]:
        """The overlap of the reference and of the estimate, with the delay, the drift and the gain undone."""
        first, second = tee(self._blocks())
        return (pair[0] for pair in first), (pair[1] / self.gain for pair in second)

    def scores(self) -> dict[str, Any]:
        return {
            "delay_seconds": self.clock.delay / self.sample_rate,
            "drift_ppm": 1e6 * self.clock.drift,
            "gain_db": 20 * log10(abs(self.gain)),
            "inverted": self.gain < 0,
            "overlap_seconds": self._frames / self.sample_rate,
            "overlap": self._frames / self._reference_frames,
            "correlation": float(abs(self._products[0, 1]) / (np.sqrt(self._products.diagonal().prod()) + 1e-300)),
        }

    def warnings(self) -> Iterator[str]:
        scores = self.scores()
        if scores["correlation"] < _LEAST_CORRELATION:
            yield (
                f"it matches the reference only weakly at any delay (correlation {scores['correlation']:.2f}), "
                "so the fit may mean nothing; check that both are the same recording"
            )
        if scores["overlap"] < _LEAST_OVERLAP:
            yield (
                f"the overlap is only {scores['overlap_seconds']:.3g} s, {scores['overlap']:.0%} of the reference, "
                "and the scores say nothing of the rest; check that it is the whole recording"
            )


def _overlap(
    reference: Iterable[np.ndarray], estimate: Iterable[np.ndarray], channels: int, clock: Clock, margin: int
) -> Iterator[np.ndarray]:
    """(2, channels, frames) blocks of the reference and of the estimate on its time, `margin` short of its ends."""
    whole = round(clock.delay)
    step = 1 + clock.drift
    resampler = Resampler(Response.smooth(_SINC, _SINC.half_width), Fraction(step), Fraction(clock.delay))
    ours, theirs = (Tape(blocks, (channels,)) for blocks in (reference, estimate))
    for start in count(max(0, ceil((margin - whole) / step)), _PIECE):
        original = ours.read(start, start + _PIECE)
        if clock == Clock(whole):
            shifted = theirs.read(start + whole, start + whole + _PIECE + margin)[:, :_PIECE]
        else:
            shifted = resampler.apply(theirs.read(*resampler.span(start, start + _PIECE)), start, start + _PIECE)
        if (length := min(_PIECE, ours.end - start, ceil((theirs.end - margin - whole) / step) - start)) <= 0:
            return
        yield np.stack([original, shifted])[..., :length]


def _without_offset(signal: np.ndarray, sample_rate: int) -> np.ndarray:
    """The signal without its constant offset, unless the offset is nearly all that it has."""
    cutoff = min(2 * _LOWEST_HZ / sample_rate, 0.02)
    passed = sosfiltfilt(
        butter(2, cutoff, "highpass", output="sos"), signal, padlen=min(signal.shape[1] - 1, round(6 / cutoff))
    )
    return passed if np.vdot(passed, passed) > 1e-16 * np.vdot(signal, signal) else signal


def _whole_delays(reference: np.ndarray, estimate: np.ndarray) -> list[int]:
    """The lag of the largest correlation coefficient, then a few smaller lags that come near it, the smallest first.

    Only the lags at which much of the shorter recording overlaps take part.
    """
    reference_frames, estimate_frames = reference.shape[1], estimate.shape[1]
    lags = np.arange(1 - reference_frames, estimate_frames)
    products = sum(fftconvolve(one, other[::-1]) for one, other in zip(estimate, reference, strict=True))
    starts, stops = np.maximum(0, -lags), np.minimum(reference_frames, estimate_frames - lags)  # in the reference
    energies = _energies(reference, starts, stops) * _energies(estimate, starts + lags, stops + lags)
    overlaps = (stops - starts) / min(reference_frames, estimate_frames)
    match = np.where(overlaps >= 0.25, np.abs(products) / np.sqrt(energies) * overlaps**0.1, 0)
    peaks = _peak_heights(match)
    best = int(lags[np.argmax(peaks)])
    near = lags[(peaks > _NEAR * peaks.max()) & (np.abs(lags) < abs(best))]
    return [best, *sorted(near.tolist(), key=abs)[:_MOST_RIVALS]]


def _energies(signal: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The energy of each stretch, with a floor for silence."""
    before = np.r_[0, np.cumsum(np.sum(signal**2, axis=0))]
    return before[stops] - before[starts] + 1e-6 * before[-1]


def _peak_heights(values: np.ndarray) -> np.ndarray:
    """Peaks are compared at the tops of their parabolas, since by their samples a tone might slip by a period."""
    before, after = np.r_[0, values[:-1]], np.r_[values[1:], 0]
    is_peak = (values >= before) & (values >= after)
    curvature = np.maximum(2 * values - before - after, 1e-30)
    return np.where(is_peak, values + (after - before) ** 2 / (8 * curvature), 0)


def _fraction(reference: np.ndarray, estimate: np.ndarray, whole: int, margin: int) -> float:
    """The fractional part of the delay, from the loudest stretch of the overlap."""
    first, last = max(0, margin - whole), min(reference.shape[1], estimate.shape[1] - margin - whole)
    stretches = [(start, min(start + _REFINED_FRAMES, last)) for start in range(first, last, _REFINED_FRAMES)]
    start, stop = max(stretches, key=lambda stretch: np.sum(reference[:, slice(*stretch)] ** 2))
    ours = reference[:, start:stop]

    def misfit(fraction: float) -> float:
        resampler = Resampler(Response.exact(_SINC, _SINC.half_width), Fraction(1), whole + Fraction(fraction))
        theirs = resampler.apply(Tape([estimate], (len(ours),)).read(*resampler.span(start, stop)), start, stop)
        return -float(np.vdot(ours, theirs) ** 2 / (np.vdot(theirs, theirs) + 1e-300))

    fraction = float(minimize_scalar(misfit, bounds=(-0.75, 0.75), options={"xatol": 1e-6}).x)
    return fraction if abs(fraction) > _WHOLE else 0.0


def _opening(blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, Iterable[np.ndarray]]:
    """The first samples of a stream, and a stream of all its blocks again."""
    rest = iter(blocks)
    held = []
    size = 0
    while size < _FITTED_SAMPLES and (block := next(rest, None)) is not None:
        held.append(block)
        size += block.size
    opening = np.hstack(held)
    return opening[:, : _FITTED_SAMPLES // len(opening)], chain([opening], rest)


def _smallest_delay(original: _Pair, passed: _Pair, margin: int) -> int:
    """Of the lags that fit equally well, as those of a steady tone do, the smallest."""
    best, *rivals = _whole_delays(*passed)
    errors = (
        min(unexplained(*pair, Clock(lag + _fraction(*pair, lag, margin))) for pair in (original, passed))
        for lag in (best, *rivals)
    )
    least = next(errors) if rivals else 0
    most = _AS_WELL * least + min(least, _ENDS) + _EXACT
    return next((lag for lag, error in zip(rivals, errors, strict=False) if error <= most < 1), best)


def _drift_pays(pair: _Pair, steady: Clock, clock: Clock) -> bool:
    """Whether a drift is within the limit, explains more of the whole, and no less of any quarter.

    Sounds from two places reach two microphones with two delays, and a false drift passes through both.
    """
    ends = clock.delay + clock.drift * np.array([0, pair[0].shape[1]])
    is_elsewhere = not ends.min() - 1 <= steady.delay <= ends.max() + 1
    if is_elsewhere and unexplained(*pair, steady) < _CLOSE:  # as another period of a tone is
        return False
    if abs(clock.drift) > _MOST_DRIFT or unexplained(*pair, clock) >= _DRIFT_PAYS * unexplained(*pair, steady) - 1e-9:
        return False
    quarters = spans(pair[0].shape[1], -(-pair[0].shape[1] // 4))
    return all(
        unexplained(*pair, clock, part) <= _AS_WELL * unexplained(*pair, steady, part) + _EXACT for part in quarters
    )


def _clock(original: _Pair, passed: _Pair, margin: int) -> tuple[Clock, _Pair]:
    """The clock that fits best, and the pair of signals that it fits: the `original` or the high-passed one."""
    whole = _smallest_delay(original, passed, margin)
    original_clock, passed_clock = (Clock(whole + _fraction(*pair, whole, margin)) for pair in (original, passed))
    original_error, passed_error = unexplained(*original, original_clock), unexplained(*passed, passed_clock)
    clock = drifting(*passed, [whole]) if min(original_error, passed_error) > 1e-9 else None
    if clock and _drift_pays(passed, passed_clock, clock):
        return clock, passed
    return (passed_clock, passed) if passed_error < original_error / 2 else (original_clock, original)


def align(reference: Iterable[np.ndarray], estimate: Iterable[np.ndarray], sample_rate: int) -> Aligned:
    """Fit on the opening of two streams of (channels, frames) blocks, and apply the fit to all of the overlap."""
    ours, reference = _opening(reference)
    theirs, estimate = _opening(estimate)
    channels, frames = len(ours), min(ours.shape[1], theirs.shape[1])
    unfit = "no delay can be fitted where either recording is silent or very short; leave out --align"
    if not (ours.any() and theirs.any()) or frames < 16:
        raise RdcsError(unfit)
    margin = min(int(_SINC.half_width), frames // 16)
    passed = _without_offset(ours, sample_rate), _without_offset(theirs, sample_rate)
    clock, (ours, theirs) = _clock((ours, theirs), passed, margin)
    if clock == Clock(round(clock.delay)):  # nothing is interpolated
        margin = 0

    energy = product = 0.0
    for original, shifted in _overlap([ours], [theirs], channels, clock, margin):
        energy += float(np.vdot(original, original))
        product += float(np.vdot(original, shifted))
    if not (energy and product):
        raise RdcsError(unfit)
    return Aligned(reference, estimate, channels, sample_rate, margin, clock, gain=product / energy)
