"""Finding the damage to a recording: the levels at which it clipped, and its dropouts.

Both are told from natural sound by their abrupt edges, which survive dither, resampling and most of a codec's error.
"""

from collections.abc import Iterable
from heapq import nlargest

import numpy as np

from rdcs.common.streams import runs_of, spans
from rdcs.model.measurements import Levels

_BLOCK = 1 << 14  # samples
_BLOCKS = 32  # the loudest, on which the levels are sought
_LEVELS = np.linspace(0.5, 0.98, 25)  # that are tried, over the peak
_BAND = 0.12  # of the peak: the samples just under a level, with which those above it are compared
_FEWEST_PEAKS = 6
_FLATTER = 2.05  # how many times their area the peaks should have, by the slopes at their feet
_BOTH_FLATTER = 1.4  # which is enough if both sides have a pile at one level
_EVIDENCE = 8.5  # the least product of the three signs of a blurred pile
_MIRRORED = 1.25  # the most by which the levels, or the peaks, of two sides that clipped alike may differ
_LONGEST_GAP_SECONDS = 0.15  # no method fills a longer one
_EDGE = 16  # samples
_ABRUPT = 0.03  # the least level at a gap's edge, over that of the sound before it
_CONTRAST = 8  # the least level at a gap's edge, over the dither within it
_DITHERS = (0, 2.0**-14, 2.0**-12, 2.0**-10, 2.0**-8)


def _flatness(x: np.ndarray, level: float) -> tuple[float, int]:
    """How many times their area the peaks above a level should have, and their number.

    A smooth peak is a parabola, whose area is its slope at the level times the square of its width, over 6.
    """
    starts, stops = runs_of(x >= level).clip(1, len(x) - 1).T
    slopes = (x[starts] - x[starts - 1] + x[stops - 1] - x[stops]) / 2
    widths = stops - starts
    areas = np.add.reduceat(np.maximum(x - level, 0), starts)
    ratios = (np.abs(slopes) * (widths**2 - 1) / 6 / (areas + 1e-300))[widths > 2]
    return float(np.exp(np.mean(np.log(ratios + 1e-3)))) if len(ratios) else 0, len(ratios)


def _evidence(x: np.ndarray, slopes: np.ndarray, level: float, flatter: float) -> float:
    """The product of three signs of clipping above a level: flat peaks, slow samples, and a pile in the histogram.

    The first two are discounted for chance where the peaks are few. The last two are capped, since a tone has them too.
    """
    flatness, peaks = _flatness(x, level)
    band = _BAND * x.max()
    is_above, is_below = x >= level, (level - band < x) & (x < level)
    if peaks < _FEWEST_PEAKS or (flatness := flatness * np.exp(-1.5 / peaks**0.5)) < flatter or not is_below.any():
        return 0
    slowness = np.median(slopes[is_below]) / (np.median(slopes[is_above]) + 1e-300) * np.exp(-2 / peaks**0.5)
    width = min(x.max() - level, band)
    pile = np.count_nonzero(is_above & (x < level + width)) / width * band / (np.count_nonzero(is_below) + 3)
    return float(flatness * min(slowness, 9) * min(pile, 3))


def _upper_level(x: np.ndarray, flatter: float) -> float | None:
    """The foot of the pile that clipping leaves in the histogram of the samples, if there is one.

    Dither, resampling, a codec or a high-pass blur the pile. A level that is too low costs little, since a sample that
    is wrongly taken as clipped is still a bound, whereas one that is too high leaves clipped samples as true ones.
    """
    peak = float(x.max())
    if peak <= 0:
        return None
    is_near = np.convolve(x > peak / 3, [1, 1, 1], "same") > 0  # no other sample takes part
    x, slopes = x[is_near], np.abs(np.gradient(x))[is_near]
    values, counts = np.unique(x, return_counts=True)
    if counts[-1] > 2 * counts[-5:-1].max(initial=1):  # the pile is one value
        return peak if _flatness(x, (peak + values[-2:][0]) / 2)[0] > 2 * _FLATTER else None
    evidence = [_evidence(x, slopes, level, flatter) for level in peak * _LEVELS]
    if max(evidence) < _EVIDENCE:
        return None
    level = peak * _LEVELS[np.argmax(evidence)]
    middle = float(np.median(x[x >= level]))  # a blur spreads a pile alike both ways
    return float(max(level - (peak - level) / 4, 2 * middle - peak))


def _both_levels(x: np.ndarray) -> tuple[float | None, float | None]:
    """The lower and the upper level. A blurred pile on one side stands for the other too, if that reaches as far."""
    low, high = (_upper_level(side, _BOTH_FLATTER) for side in (-x, x))
    if low and high and max(low, high) < _MIRRORED * min(low, high):
        return -low, high
    sides = [-x, x]
    levels = [level and _upper_level(side, _FLATTER) for level, side in zip((low, high), sides, strict=True)]
    for found, other in ((0, 1), (1, 0)):
        level, peak = levels[found], sides[found].max()
        if level and not levels[other] and level < 0.97 * peak and level < sides[other].max() < _MIRRORED * peak:
            levels[other] = level
    return levels[0] and -levels[0], levels[1]


def clipping_levels(audio: Iterable[np.ndarray]) -> Levels | None:
    """The lower and the upper level of each channel of (channels, samples) blocks, or None if none is clipped."""
    loudest: list[list[np.ndarray]] = []
    for block in audio:
        loudest = loudest or [[] for _ in block]
        for kept, channel in zip(loudest, np.nan_to_num(block), strict=True):
            parts = [channel[slice(*span)].copy() for span in spans(len(channel), _BLOCK)]
            kept[:] = nlargest(_BLOCKS, kept + parts, key=np.ptp)
    signals = (np.pad(np.concatenate(kept), 1, "edge") for kept in loudest)
    levels = tuple(map(_both_levels, signals))
    return levels if any(map(any, levels)) else None


def _rms(x: np.ndarray) -> float:
    return float(np.sqrt(np.mean(x**2)))


def _resolution(x: np.ndarray) -> float:
    """The power of two of which all samples are multiples, as those of 16 bits are in a file of 24."""
    bits = int(np.bitwise_or.reduce(np.rint(x.clip(-(2**30), 2**30) * 2**32).astype(np.int64)))
    return (bits & -bits) / 2**32


def _scattered(x: np.ndarray, zeros: np.ndarray, step: float) -> np.ndarray:
    """Which of some `zeros`, which lie in no long run, are lost samples. `step` is the least size of any other sample.

    Sound that is well above the step takes the value 0 as often as each value beside it. If zeros are far commoner
    there, they all count as lost. Otherwise only those do that tear a smooth waveform.
    """
    box = np.ones(2 * _EDGE + 1)
    sounding = np.maximum(np.convolve(x != 0, box, "same"), 1)
    is_loud = np.convolve(np.abs(x), box, "same") / sounding > _CONTRAST * step
    beside = np.count_nonzero(is_loud & (x != 0) & (np.abs(x) < 1.5 * step))
    if np.count_nonzero(zeros & is_loud) > 2 * beside + 4 * beside**0.5 + 4:
        return zeros & is_loud
    torn = np.zeros_like(zeros)
    places = np.flatnonzero(zeros & is_loud)
    around = np.pad(x, _EDGE)[places[:, None] + np.arange(2 * _EDGE + 1)]
    usual = np.abs(np.diff(around))
    usual[:, _EDGE - 1 : _EDGE + 1] = 0
    before, after = around[:, _EDGE - 1], around[:, _EDGE + 1]
    torn[places] = (before * after > 0) & (np.minimum(np.abs(before), np.abs(after)) > 3 * usual.max(axis=1))
    return torn


class Dropouts:
    """Tells the zeros that stand for lost samples from digital silence, and from sound that passes through 0."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._longest = max(round(_LONGEST_GAP_SECONDS * rate), 8 * _EDGE)
        self._side = self._longest // 8
        self.reach = self._longest + self._side  # of the context that `find` needs on each side
        self._silences: list[list[int]] = []

    def _is_cut_out(self, x: np.ndarray, start: int, stop: int, dither: float, least: float) -> bool:
        """Whether the sound on both sides of a run is abrupt, and above this level."""
        if stop - start > self._longest or start < self._side or stop + self._side > len(x):
            return False
        run = x[start:stop]
        jump = max(abs(x[start - 1]), abs(x[stop]))
        if _rms(np.diff(run)) < run.std() or jump < 3 * dither:  # a waveform that lingers near 0 is smooth
            return False
        sides = x[start - self._side : start][::-1], x[stop : stop + self._side]
        return all(_rms(side[:_EDGE]) > max(least, _ABRUPT * _rms(side)) for side in sides)

    def _lost_and_silent(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lost, silent = np.zeros((2, len(x)), bool)
        sizes = np.abs(x)
        step = float(sizes.min(where=x != 0, initial=np.inf))
        faintest = max(_CONTRAST * _resolution(x), 3 * step)
        for dither in _DITHERS:
            runs = runs_of(sizes <= dither)
            for start, stop in runs[np.diff(runs)[:, 0] >= (_EDGE if dither else 3)].tolist():
                by_chance = step * 1e7 ** (1 / (stop - start))  # noise this faint has so many zeros in a row
                least = max(_CONTRAST * dither, faintest, by_chance)
                if not lost[start:stop].any() and self._is_cut_out(x, start, stop, dither, least):
                    lost[start:stop] = True
                elif not dither and stop - start >= 4 * _EDGE:
                    silent[start:stop] = True
        zeros = (x == 0) & ~lost & ~silent
        return lost | _scattered(x, zeros, step) if zeros.any() else lost, silent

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
        if not times:
            return []
        return [f"its zeros at {times} s{more} were taken as silence, and stay; if they are gaps, name them with --gap"]
