"""The cut of a piece into passages, each of which is one kind of sound at one level, and is recovered on its own.

A short-time method has one scale, one window and one stop for all that it is given, so a loud or a different sound
would spoil its neighbour. The back-projection Q'y shows enough of the sound to keep them apart. It is described in
short blocks by its level and by three traits, and is cut where those change. Two channels
stay together only in a passage in which they hear the same sound. The same blocks then set two kinds of stretch
apart within a passage: a faint sound in a short pause between loud ones, and a long stretch that shows no event.

The cuts are the optimal partition (Jackson and others, 2005): the least sum of the segments' costs plus a penalty for
each. A cost is a function of some columns' sums over a segment, so all that end at one place are priced in one call.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rdcs.common.streams import runs_of
from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.operators.stft import Stft, usual_window
from rdcs.recovery.problem.inverse import InverseProblem


def partition(columns: np.ndarray, cost: Callable[[np.ndarray], np.ndarray], penalty: float) -> list[int]:
    """The edges of the segments of (length, ...) `columns`, from 0 to the length.

    `cost` takes the (segments, ...) sums of the columns, and returns a number for each segment.
    """
    least = np.zeros(len(columns) + 1)
    starts = np.zeros(len(columns) + 1, int)
    for stop in range(1, len(columns) + 1):
        sums = np.cumsum(columns[:stop][::-1], axis=0)[::-1]  # backwards, so that loud rows cannot swamp quiet ones
        totals = least[:stop] + cost(sums) + penalty
        starts[stop] = np.argmin(totals)
        least[stop] = totals[starts[stop]]
    edges = [len(columns)]
    while edges[-1]:
        edges.append(int(starts[edges[-1]]))
    return edges[::-1]


_PAUSE_SECONDS = 0.25  # a shorter pause, as between notes or calls, belongs to its passage
_PENALTY = 10.0  # for a cut, in usual windows × nepers of misjudged power
_TRAIT_WEIGHTS = np.array([40.0, 4.0, 4.0])  # of the squared error of each of `_Blocks.traits`
_SHORT_WINDOWS = 8  # in a usual one
_LOUDER = 10.0  # the most power in the context of a passage, over the passage's own
_ALIKE = 0.2  # the least correlation of two channels' spectrograms for them to stay together
_LEAST_HISS = 0.4  # of a passage, for it to be worth setting apart
_LINE_BINS = 17  # around a spectral line, which has over twice their median power
_MOST_IN_LINES = 0.05  # of the power of hiss; a back-projection keeps only the ratio's share of that in the lines
_FAINTER = 30.0  # the least power of the sounds around a pause, over that within it
_RAISED = 4.0  # the least power of a sound in a pause, over that of the dips on either side of it
_COARSE = 7  # blocks in the longest pause; with no more than these, the dips may be too short to show
_FAR_FAINTER = 1000.0  # takes the place of `_FAINTER` where the dips do not show
_FEWEST_FRAMES = 24  # from which a bin's median is known well enough
_PEAK = 12.0  # the mean over a few cells, over their median, that hiss exceeds once in some ten million cells
_LEVEL_RANGE = 3.0  # of a block's power around the passage's, either way
_FLOOR = 1e-16  # of the piece's power; below it is silence


class Passage(NamedTuple):
    """Its channels and its intervals are counted within the piece."""

    channels: list[int]
    kept: np.ndarray
    taken: np.ndarray  # the kept intervals with their context
    is_steady: bool  # whether it seems to hold stationary hiss alone


def _around(values: np.ndarray, size: int, *reductions: Callable[..., np.ndarray]) -> np.ndarray:
    """Replace each value along the last axis by a reduction, such as the maximum, of an odd `size` around it."""
    for reduce in reductions:
        padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(size // 2, size // 2)], "edge")
        values = reduce(sliding_window_view(padded, size, axis=-1), axis=-1)
    return values


def _events(power: np.ndarray, owners: np.ndarray, blocks: int) -> np.ndarray:
    """Whether each block has a peak or a level that stationary noise would not have, by (frames, bins) powers."""
    if len(power) < _FEWEST_FRAMES:
        return np.ones(blocks, bool)
    power = power / (np.median(power[:: max(1, len(power) // 128)], axis=0) + _FLOOR)
    levels = power.mean(axis=1) + _FLOOR
    power /= np.log(2) * np.maximum(levels, np.median(levels))[:, None]  # loud sound folds over the band as noise
    pairs = power[:, 1:] + power[:, :-1]
    peaks = (pairs[1:] + pairs[:-1]).max(axis=1) / 4
    frames = np.bincount(owners, minlength=blocks)
    by_block = np.bincount(owners, levels, blocks) / np.maximum(frames, 1) / np.median(levels)
    is_uneven = (frames > 0) & ((by_block > _LEVEL_RANGE) | (by_block < 1 / _LEVEL_RANGE))
    return is_uneven | (np.bincount(owners[1:], peaks > _PEAK, blocks) > 0)


def _between_dips(power: np.ndarray) -> slice | None:
    """The blocks of a pause from the dip before its first sound to the dip after its last. A decay is no sound."""
    dips = np.maximum(np.minimum.accumulate(power), np.minimum.accumulate(power[::-1])[::-1])
    raised = np.flatnonzero(power > _RAISED * dips)
    if not len(raised):
        return None
    return slice(np.argmin(power[: raised[0]]), raised[-1] + np.argmin(power[raised[-1] :]) + 1)


class _Blocks:
    """The back-projection in blocks of `size` intervals, which last half of a usual window or more."""

    def __init__(self, problem: InverseProblem) -> None:
        header = problem.header
        self._window = usual_window(header.rate)
        self._ratio = header.ratio
        self.size = -(-self._window // (2 * header.interval))
        self.chips = self.size * header.interval
        self._samples = problem.adjoint(problem.y)
        self._starts = np.arange(0, problem.y.shape[1], self.size)
        self._rows = np.add.reduceat(problem.shares.sum(axis=2, dtype=float), self._starts, axis=1)
        energies = np.add.reduceat(np.vecdot(problem.y, problem.y, dtype=float), self._starts, axis=1)
        self.power = energies / np.maximum(self._rows, 1) + _FLOOR  # (channels, blocks)
        self._pause = 2 * round(_PAUSE_SECONDS * header.rate / self.chips / 2) + 1
        self.envelope = _around(self.power, self._pause, np.max, np.min)
        self._long, self._long_blocks = self._spectrogram(self._window)
        self._short, self._short_blocks = self._spectrogram(self._window // _SHORT_WINDOWS)
        self._by_interval = problem.kernel.inside(self._samples)

    def _spectrogram(self, window: int) -> tuple[np.ndarray, np.ndarray]:
        """The (channels, frames, bins) powers, and the block in which each frame's centre lies."""
        stft = Stft(window, self._samples.shape[1])
        centres = np.arange(stft.frames) * stft.hop - MARGIN
        blocks = np.clip((centres + stft.hop // 2) // self.chips, 0, len(self._starts) - 1)
        return np.square(np.abs(stft.analyze(self._samples)), dtype=float), blocks

    def _summed(self, by_frame: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        return np.stack([np.bincount(blocks, channel, len(self._starts)) for channel in by_frame]) + _FLOOR**4

    def traits(self) -> np.ndarray:
        """(3, channels, blocks): the frequency of the peaks, their gain from a long window, and the share of an offset.

        The fourth power of a coefficient lets the peaks of the sound stand out from the noise of a back-projection.
        """
        short, short_blocks = self._short**2, self._short_blocks
        in_short = self._summed(short.sum(axis=2), short_blocks)
        height = self._summed(short @ np.linspace(0, 1, short.shape[2]), short_blocks) / in_short
        in_long = self._summed(np.vecdot(self._long, self._long), self._long_blocks)
        in_long, in_short = (_around(sums, 3, np.mean) for sums in (in_long, in_short))
        tonality = np.tanh(np.log(np.maximum(in_long, _FLOOR**4) / np.maximum(in_short, _FLOOR**4)) / 2)
        sums = np.add.reduceat(self._by_interval.sum(axis=2, dtype=float), self._starts, axis=1)
        offset = sums / np.sqrt(self.chips * self.power * np.maximum(self._rows, 1))
        return np.stack([height, tonality, offset])

    def weights(self) -> np.ndarray:
        """How much each block's traits count. The mean is near 1, and the sounds count for the pauses between them."""
        shares = self.power / self.envelope
        return shares / np.maximum(_around(shares, self._pause, np.mean), 1 / self._pause**2)

    def steady(self, channels: list[int], kept: np.ndarray) -> np.ndarray:
        """Which of the `kept` blocks lie in a long stretch without events or partials. A call's echo is an event."""
        steady = kept
        spectrograms = (self._long, self._long_blocks), (self._short, self._short_blocks)
        for (power, owners), channel in product(spectrograms, channels):
            frames = np.flatnonzero(kept[owners])[1:-2]  # those that lie wholly inside
            events = _events(power[channel, frames, 1:-1], owners[frames], len(kept)) & kept
            steady = _around(steady & ~_around(events, max(self._pause, 3), np.max), self._pause, np.min, np.max)
            if steady.sum() <= _LEAST_HISS * kept.sum():
                return np.zeros_like(kept)
        spectrum = self._long[channels][:, steady[self._long_blocks]].sum(axis=(0, 1))
        in_lines = np.maximum(spectrum - 2 * _around(spectrum, _LINE_BINS, np.median), 0).sum()
        has_partials = in_lines > _MOST_IN_LINES * self._ratio * spectrum.sum()
        return np.zeros_like(kept) if has_partials else steady

    def faint(self, channels: list[int], kept: np.ndarray) -> np.ndarray:
        """Which of the `kept` blocks hold a faint sound of its own, in a pause between much louder ones."""
        kept = kept & (self._rows[channels] > 0).any(axis=0)  # a gap is no pause
        if not kept.any():
            return kept
        power = self.power[channels][:, kept].sum(axis=0)
        depths = _around(power, self._pause, np.max, np.min) / power
        is_faint = np.zeros(len(power), bool)
        for start, stop in runs_of(depths > _FAINTER):
            if (sound := _between_dips(power[start:stop])) is not None:
                is_faint[start:stop][sound] = True
            elif self._pause <= _COARSE:
                is_faint[start:stop] = depths[start:stop] > _FAR_FAINTER
        faint = np.zeros_like(kept)
        faint[kept] = is_faint
        return faint

    def are_alike(self, start: int, stop: int) -> bool:
        """Whether two channels have their peaks at the same times and frequencies in these blocks."""
        frames = (self._long_blocks >= start) & (self._long_blocks < stop)
        powers = self._long[:, frames]
        one, other = powers - powers.mean(axis=2, keepdims=True)
        return bool(np.vdot(one, other) > _ALIKE * np.linalg.norm(one) * np.linalg.norm(other))


def _cost(sums: np.ndarray) -> np.ndarray:
    """The cost of segments from their (segments, columns, channels) sums, but for terms that no cut changes.

    The level costs its Itakura-Saito divergence from the segment's mean power, and the traits their squared error.
    """
    count, power, weight = sums[:, 0], sums[:, 1], sums[:, 2]
    explained = np.einsum("t,stc->sc", _TRAIT_WEIGHTS, sums[:, 3:] ** 2) / weight
    return np.mean(count * np.log(power / count) - explained, axis=1)


def _edges(blocks: _Blocks, window: int) -> list[int]:
    weights = blocks.weights()
    columns = np.stack([np.ones_like(weights), blocks.envelope, weights, *(weights * blocks.traits())])
    return partition(columns.transpose(2, 0, 1), _cost, _PENALTY * window / blocks.chips)


def _with_context(power: np.ndarray, levels: np.ndarray, start: int, stop: int, reach: int) -> tuple[int, int]:
    """Extend the blocks from `start` to `stop` by up to `reach` on each side, but not far above their `levels`."""
    limits = _LOUDER * levels[:, start:stop].mean(axis=1, keepdims=True)
    is_louder = (power > limits).any(axis=0)
    first, last = start, stop
    while first > max(start - reach, 0) and not is_louder[first - 1]:
        first -= 1
    while last < min(stop + reach, len(is_louder)) and not is_louder[last]:
        last += 1
    return first, last


def passages(problem: InverseProblem, context: int, seeks_hiss: bool) -> Iterator[Passage]:
    """The passages of a piece of one or two channels. Each takes up to `context` more intervals on either side.

    If it `seeks_hiss`, the long stretches of that in a passage are laid end to end as another, and so is the rest.
    """
    channels, intervals, _ = problem.y.shape
    blocks = _Blocks(problem)
    owners = np.arange(intervals) // blocks.size
    reach = -(-context // blocks.size)

    def passage(group: list[int], kept: np.ndarray, levels: np.ndarray, is_steady: bool = False) -> Passage:
        taken = kept.copy()
        for start, stop in runs_of(kept):
            taken[slice(*_with_context(blocks.power[group], levels[group], start, stop, reach))] = True
        return Passage(group, np.flatnonzero(kept[owners]), np.flatnonzero(taken[owners]), is_steady)

    for start, stop in pairwise(_edges(blocks, usual_window(problem.header.rate))):
        together = channels == 2 and blocks.are_alike(start, stop)
        for group in [[0, 1]] if together else [[channel] for channel in range(channels)]:
            events = np.zeros(owners[-1] + 1, bool)
            events[start:stop] = True
            hiss = blocks.steady(group, events) if seeks_hiss else np.zeros_like(events)
            if hiss.any():
                events &= ~hiss
                yield passage(group, hiss, blocks.envelope, is_steady=True)
            levels = blocks.envelope
            while events.any():  # the faint sounds are laid end to end, and may have yet fainter ones between them
                faint = blocks.faint(group, events)
                yield passage(group, events & ~faint, levels)
                events, levels = faint, blocks.power
