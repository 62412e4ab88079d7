"""The delay and drift between two recordings: frame n of `ours` is frame delay + n (1 + drift) of `theirs`."""

from collections.abc import Iterable
from functools import cache
from math import ceil
from typing import NamedTuple

import numpy as np

from rdcs.model.signals.resample import LowPass, Response

MOST_DRIFT = 600e-6  # a little beyond the 500 ppm that is promised
_BLOCK = 1024  # frames; over so few, no drift shows
_ANCHOR = 4 * _BLOCK
_MOST_BLOCKS = 24
_SINC = LowPass(lobes=24, beta=7.0)
_NUDGE = 0.01  # of a frame, for a derivative


class Clock(NamedTuple):
    delay: float
    drift: float = 0.0


@cache
def _response() -> Response:
    return Response.smooth(_SINC, _SINC.half_width)


def _at(signal: np.ndarray, positions: np.ndarray) -> np.ndarray:
    reach = _response().reach
    frames, phases = np.divmod(np.clip(positions, reach, signal.shape[1] - reach - 2), 1)
    return _response().at(signal, frames.astype(np.intp) - reach, phases)


def _frames(ours: np.ndarray, theirs: np.ndarray, clock: Clock, low: float, high: float) -> np.ndarray:
    """The frame numbers of some blocks of `ours` between `low` and `high` that `theirs` has too."""
    margin = 2 * _SINC.half_width + MOST_DRIFT * _BLOCK
    low = max(low, 0, (margin - clock.delay) / (1 + clock.drift))
    high = min(high, ours.shape[1], (theirs.shape[1] - margin - clock.delay) / (1 + clock.drift))
    if high - low <= _MOST_BLOCKS * _BLOCK:
        return np.arange(ceil(low), int(high))
    return (np.linspace(ceil(low), int(high) - _BLOCK, _MOST_BLOCKS).astype(int)[:, None] + np.arange(_BLOCK)).ravel()


def unexplained(ours: np.ndarray, theirs: np.ndarray, clock: Clock, part: tuple[float, float] = (0, np.inf)) -> float:
    """The share of the energy of (channels, frames) `theirs` that no multiple of this `part` of `ours` explains."""
    frames = _frames(ours, theirs, clock, *part)
    if 4 * len(frames) < min(ours.shape[1], theirs.shape[1], part[1] - part[0], _MOST_BLOCKS * _BLOCK):
        return 1.0
    stretch = ours[:, frames]
    other = _at(theirs, clock.delay + frames * (1 + clock.drift))
    return 1 - float(np.vdot(stretch, other) ** 2 / (np.vdot(stretch, stretch) * np.vdot(other, other) + 1e-300))


def _followed(ours: np.ndarray, theirs: np.ndarray, centre: int, lag: float) -> Clock:
    """Fit a clock by Gauss-Newton from the lag at one place, over a stretch that doubles so that it stays in lock."""
    drift = 0.0
    reach = _BLOCK
    while True:
        for _ in range(3):
            frames = _frames(ours, theirs, Clock(lag - drift * centre, drift), centre - reach, centre + reach)
            if len(frames) < 16:
                break
            places = (frames - centre) / reach
            early, late = (_at(theirs, frames + lag + drift * (frames - centre) + nudge) for nudge in (-_NUDGE, _NUDGE))
            value = (early + late) / 2
            slope = (late - early) / (2 * _NUDGE)
            stretch = ours[:, frames]
            terms = np.stack([value, slope, slope * places]).reshape(3, -1)
            gain, shift, tilt = np.linalg.lstsq(terms @ terms.T, terms @ stretch.ravel(), rcond=1e-12)[0]
            if gain:
                lag += float(np.clip(shift / gain, -0.5, 0.5))
                drift = float(np.clip(drift + np.clip(tilt / gain, -0.5, 0.5) / reach, -MOST_DRIFT, MOST_DRIFT))
        if reach > ours.shape[1]:
            return Clock(lag - drift * centre, drift)
        reach *= 2


def drifting(ours: np.ndarray, theirs: np.ndarray, lags: Iterable[int] = ()) -> Clock | None:
    """The best clock that fits from the loudest stretches of `ours`, searched for everywhere and near these `lags`."""
    from scipy.signal import oaconvolve

    size = min(_ANCHOR, ours.shape[1] // 2, theirs.shape[1] // 2)
    if size < 8 * _SINC.half_width:
        return None
    energies = np.sum(ours[:, : ours.shape[1] // size * size].reshape(len(ours), -1, size) ** 2, axis=(0, 2))
    sums = np.r_[0, np.cumsum(np.sum(theirs**2, axis=0))]
    levels = np.sqrt(np.maximum(sums[size:] - sums[:-size], 0) + 1e-3 * size * sums[-1] / len(sums) + 1e-300)
    clocks: list[Clock] = []
    for third in filter(len, np.array_split(np.arange(len(energies)), 3)):  # theirs may lack any one of them
        start = size * int(third[energies[third].argmax()])
        reach = ceil(MOST_DRIFT * ours.shape[1]) + 2
        stretch = ours[:, start : start + size][:, ::-1]
        match = np.abs(oaconvolve(theirs, stretch, "valid", axes=1).sum(axis=0)) / levels
        ranges = [(0, len(match)), *((max(0, start + lag - reach), max(0, start + lag + reach)) for lag in lags)]
        for lag in {low + int(match[low:high].argmax()) - start for low, high in ranges if len(match[low:high])}:
            centre = start + size // 2
            if all(abs(candidate.delay + candidate.drift * centre - lag) > 1 for candidate in clocks):
                clocks.append(_followed(ours, theirs, centre, lag))
    return min(clocks, key=lambda clock: unexplained(ours, theirs, clock), default=None)
