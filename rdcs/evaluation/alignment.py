"""The delay, the drift and the gain between two recordings, and their overlap once those are undone."""

from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain, count, tee
from math import ceil, log10
from typing import Any

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.common.messages import Message
from rdcs.common.streams import Tape
from rdcs.model.device.clocks import Clock, drifting, unexplained
from rdcs.model.signals.resample import LowPass, Resampler, Response

_FITTED_SAMPLES = 1 << 22  # from the start of each, over all channels: 47 s of stereo at 44.1 kHz
_REFINED_FRAMES = 1 << 17
_SINC = LowPass(lobes=64, beta=12.0)
_WHOLE = 1e-4  # of a frame: a delay so near a whole number is that number
_PIECE = 1 << 17
_LOWEST_HZ = 60  # an offset and its decay lie below, and take no part in the fit
_DRIFT_PAYS = 0.95  # the most of the error that it may leave
_LEAST_CORRELATION = 0.6
_LEAST_OVERLAP = 0.45  # of the reference

_Pair = tuple[np.ndarray, np.ndarray]


class Aligned:
    """Two recordings and their fit. `scores` and `warnings` are right once the `streams` are used up."""

    def __init__(
        self,
        pair: tuple[Iterable[np.ndarray], Iterable[np.ndarray]],
        form: tuple[int, int, int],
        clock: Clock,
        gain: float,
    ) -> None:
        self._pair = pair
        self._channels, self._sample_rate, self._margin = form
        self._clock = clock
        self._gain = gain  # the estimate over the reference; negative if it is inverted
        self._reference_frames = 0
        self._frames = 0
        self._products = np.zeros((2, 2))

    def _blocks(self) -> Iterator[np.ndarray]:
        def counted() -> Iterator[np.ndarray]:
            for block in self._pair[0]:
                self._reference_frames += block.shape[1]
                yield block

        reference = counted()
        for pair in _overlap(reference, self._pair[1], self._channels, self._clock, self._margin):
            self._frames += pair.shape[2]
            centred = (pair - pair.mean(axis=2, keepdims=True)).reshape(2, -1)
            self._products += centred @ centred.T
            yield pair
        deque(reference, 0)

    def streams(self) -> tuple[Iterable[np.ndarray], Iterable[np.ndarray]]:
        """The overlap of the reference and of the estimate, with the delay, the drift and the gain undone."""
        first, second = tee(self._blocks())
        return (pair[0] for pair in first), (pair[1] / self._gain for pair in second)

    def scores(self) -> dict[str, Any]:
        return {
            "delay_seconds": self._clock.delay / self._sample_rate,
            "drift_ppm": 1e6 * self._clock.drift,
            "gain_db": 20 * log10(abs(self._gain)),
            "inverted": self._gain < 0,
            "overlap_seconds": self._frames / self._sample_rate,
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
    from scipy.signal import butter, sosfiltfilt

    cutoff = min(2 * _LOWEST_HZ / sample_rate, 0.02)
    passed = sosfiltfilt(
        butter(2, cutoff, "highpass", output="sos"), signal, padlen=min(signal.shape[1] - 1, round(6 / cutoff))
    )
    return passed if np.vdot(passed, passed) > 1e-16 * np.vdot(signal, signal) else signal


def _whole_delay(reference: np.ndarray, estimate: np.ndarray) -> int:
    """The lag of the largest correlation coefficient, among those at which much of the shorter one overlaps."""
    from scipy.signal import fftconvolve

    ours, theirs = reference.shape[1], estimate.shape[1]
    lags = np.arange(1 - ours, theirs)
    products = sum(fftconvolve(one, other[::-1]) for one, other in zip(estimate, reference, strict=True))
    low, high = np.maximum(0, -lags), np.minimum(ours, theirs - lags)
    sums = [np.r_[0, np.cumsum(np.sum(signal**2, axis=0))] for signal in (reference, estimate)]
    energies = (sums[0][high] - sums[0][low] + 1e-6 * sums[0][-1]) * (
        sums[1][high + lags] - sums[1][low + lags] + 1e-6 * sums[1][-1]
    )
    match = np.abs(products) / np.sqrt(energies) * ((high - low) / min(ours, theirs)) ** 0.1
    match[4 * (high - low) < min(ours, theirs)] = 0
    # A peak between two lags is higher than either: compare the parabolas' tops, or a tone might slip by a period.
    before, after = np.r_[0, match[:-1]], np.r_[match[1:], 0]
    peaks = (match >= before) & (match >= after)
    return int(
        lags[np.argmax(peaks * (match + (after - before) ** 2 / (8 * (2 * match - before - after) * peaks + 1e-30)))]
    )


def _fraction(reference: np.ndarray, estimate: np.ndarray, whole: int, margin: int) -> float:
    """The fractional part of the delay, from the loudest stretch of the overlap."""
    from scipy.optimize import minimize_scalar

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


def _clock(ours: np.ndarray, theirs: np.ndarray, passed: _Pair, margin: int) -> tuple[Clock, _Pair]:
    """The clock that fits best, and the pair of signals that it fits: the high-passed `passed`, or the originals."""
    whole = _whole_delay(*passed)
    pairs = [(ours, theirs), passed]
    steady = [Clock(whole + _fraction(*pair, whole, margin)) for pair in pairs]
    errors = [unexplained(*pair, clock) for pair, clock in zip(pairs, steady, strict=True)]
    best = int(errors[1] < errors[0] / 2)
    clock = drifting(*passed, [whole]) if errors[best] > 1e-9 else None
    if clock and unexplained(*passed, clock) < _DRIFT_PAYS * errors[1] - 1e-9:
        return clock, passed
    return steady[best], pairs[best]


def align(reference: Iterable[np.ndarray], estimate: Iterable[np.ndarray], sample_rate: int) -> Aligned:
    """Fit on the opening of two streams of (channels, frames) blocks, and apply the fit to all of the overlap."""
    ours, reference = _opening(reference)
    theirs, estimate = _opening(estimate)
    unfit = RdcsError(
        Message("no delay can be fitted where either recording is silent or very short; leave out --align")
    )
    if not (ours.any() and theirs.any()) or min(ours.shape[1], theirs.shape[1]) < 16:
        raise unfit
    margin = min(int(_SINC.half_width), ours.shape[1] // 16, theirs.shape[1] // 16)
    clock, (ours, theirs) = _clock(
        ours, theirs, (_without_offset(ours, sample_rate), _without_offset(theirs, sample_rate)), margin
    )
    margin *= clock != Clock(round(clock.delay))  # interpolation needs frames on both sides
    products = sum(
        np.einsum("ij,kij->k", pair[0], pair) for pair in _overlap([ours], [theirs], len(ours), clock, margin)
    )
    if not np.all(products):
        raise unfit
    gain = float(np.divide(*np.flip(products)))
    return Aligned((reference, estimate), (len(ours), sample_rate, margin), clock, gain)
