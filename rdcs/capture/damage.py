"""Finding the damage to a recording: the levels at which it clipped, and its dropouts.

Both are told from natural sound by their abrupt edges, which survive dither, resampling and most of a codec's error.
"""

from collections.abc import Iterable
from heapq import nlargest

import numpy as np

from rdcs.common.messages import Message
from rdcs.common.streams import runs_of, spans
from rdcs.model.measurements import Levels

_BLOCK = 1 << 14  # samples
_BLOCKS = 64  # the loudest, on which the levels are sought
_BINS = 64  # in the upper half of the range
_FLATTER = 3.0  # how many times as high as they are the peaks should be, by the slopes at their feet
_LONGEST_GAP_SECONDS = 0.15  # no method fills a longer one
_EDGE = 16  # samples
_ABRUPT = 0.03  # the least level at a gap's edge, over that of the sound before it
_CONTRAST = 8  # the least level at a gap's edge, over the dither within it
_DITHERS = (0, 2.0**-14, 2.0**-12, 2.0**-10, 2.0**-8)


def _is_flat(x: np.ndarray, level: float) -> bool:
    """Whether the peaks above a level are cut off. A smooth one rises by a quarter of its width times its slope."""
    starts, stops = runs_of(x >= level).clip(1, len(x) - 1).T
    slopes = (x[starts] - x[starts - 1] + x[stops - 1] - x[stops]) / 2
    widths = stops - starts
    heights = np.maximum.reduceat(x, starts) - level
    return bool(widths.max() > 2 and (widths - 1) @ slopes / 4 > _FLATTER * heights.sum())


def _upper_level(x: np.ndarray) -> float | None:
    """The foot of the pile that clipping leaves in the histogram of the samples, if there is one."""
    peak = float(x.max())
    if peak <= 0:
        return None
    values, counts = np.unique(x[x > peak / 2], return_counts=True)
    if counts[-1] > 2 * counts[-5:-1].max(initial=1):  # the pile is one value
        return peak if _is_flat(x, (peak + values[-2:][0]) / 2) else None
    counts, edges = np.histogram(x, min(_BINS, max(len(values) // 2, 1)), (peak / 2, peak))
    top = foot = int(np.argmax(counts - np.minimum.accumulate(counts)))
    usual = counts[: top + 1].min()
    while foot and counts[foot - 1] > 1.5 * usual + 2:
        foot -= 1
    pile = x[x >= edges[foot]]
    if counts[top] < 2 * usual + 10:
        return None
    level = max(2 * float(np.median(pile)) - peak, edges[foot])  # dither spreads a pile alike both ways
    return float(level) if _is_flat(x, level) else None


def clipping_levels(audio: Iterable[np.ndarray]) -> Levels | None:
    """The lower and the upper level of each channel of (channels, samples) blocks, or None if none is clipped."""
    loudest: list[list[np.ndarray]] = []
    for block in audio:
        loudest = loudest or [[] for _ in block]
        for kept, channel in zip(loudest, np.nan_to_num(block), strict=True):
            parts = [channel[slice(*span)].copy() for span in spans(len(channel), _BLOCK)]
            kept[:] = nlargest(_BLOCKS, kept + parts, key=np.ptp)
    signals = (np.pad(np.concatenate(kept), 1, "edge") for kept in loudest)
    levels = tuple((low and -low, _upper_level(x)) for x in signals for low in [_upper_level(-x)])
    return levels if any(map(any, levels)) else None


def _rms(x: np.ndarray) -> float:
    return float(np.sqrt(np.mean(x**2)))


class Dropouts:
    """Tells the zeros that stand for lost samples from digital silence, and from sound that passes through 0."""

    def __init__(self, rate: float, resolution: float) -> None:
        """`resolution` is the step between the samples' values, or 0 for floats."""
        self._rate = rate
        self._resolution = resolution
        self._longest = max(round(_LONGEST_GAP_SECONDS * rate), 8 * _EDGE)
        self._side = self._longest // 8
        self.reach = self._longest + self._side  # of the context that `find` needs on each side
        self._silences: list[list[int]] = []

    def _is_cut_out(self, x: np.ndarray, start: int, stop: int, dither: float) -> bool:
        if stop - start > self._longest or start < self._side or stop + self._side > len(x):
            return False
        sides = x[start - self._side : start][::-1], x[stop : stop + self._side]
        by_chance = self._resolution * 1e7 ** (1 / (stop - start))  # noise this faint has so many zeros in a row
        least = max(_CONTRAST * dither, _CONTRAST * self._resolution, by_chance)
        return all(_rms(side[:_EDGE]) > max(least, _ABRUPT * _rms(side)) for side in sides)

    def _lost_and_silent(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lost, silent = np.zeros((2, len(x)), bool)
        for dither in _DITHERS:
            runs = runs_of(np.abs(x) <= dither)
            for start, stop in runs[np.diff(runs)[:, 0] >= (_EDGE if dither else 3)].tolist():
                if not lost[start:stop].any() and self._is_cut_out(x, start, stop, dither):
                    lost[start:stop] = True
                elif not dither and stop - start >= 4 * _EDGE:
                    silent[start:stop] = True
        # Other zeros are lost samples only if they are commoner than the values beside them.
        scattered = (x == 0) & ~lost & ~silent
        beside = np.count_nonzero((x != 0) & (np.abs(x) < 1.5 * self._resolution) & ~lost)
        is_natural = self._resolution and np.count_nonzero(scattered) <= beside + 3 * beside**0.5 + 3
        return lost if is_natural else lost | scattered, silent

    def find(self, around: np.ndarray, start: int, end: int, marked: np.ndarray) -> np.ndarray:
        """Which (channels, samples) are lost, from `start` on. `around` has `reach` more on each side.

        The recording stops at `end`, and the user has `marked` some samples as lost already.
        """
        lost, silent = np.stack([*map(self._lost_and_silent, np.nan_to_num(around))], axis=1)[
            ..., self.reach : -self.reach
        ]
        for first, last in (start + runs_of((silent & ~marked).any(axis=0)[: end - start])).tolist():
            if self._silences and self._silences[-1][1] == first:
                self._silences[-1][1] = last
            elif last - first >= 4 * _EDGE:
                self._silences.append([first, last])
        return lost

    @property
    def warnings(self) -> list[str]:
        times = ", ".join(f"{first / self._rate:.6g}-{last / self._rate:.6g}" for first, last in self._silences[:8])
        more = f" and in {len(self._silences) - 8} more places" if self._silences[8:] else ""
        advice = "its zeros at {} s{} were taken as silence, and stay; if they are gaps, name them with --gap"
        return [Message(advice, times, more)] if times else []
