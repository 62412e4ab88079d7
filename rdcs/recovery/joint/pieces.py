"""The joint method over a whole file: overlapping pieces, and channels in pairs."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from rdcs.common.streams import Tape, Threads, spans
from rdcs.recovery.correction import correct
from rdcs.recovery.joint.bound import honour_bounds
from rdcs.recovery.joint.constants import fitted
from rdcs.recovery.joint.estimate import Clipped, Solve, estimate, scale, schedule
from rdcs.recovery.joint.rows import Rows
from rdcs.recovery.joint.sampling import MARGIN
from rdcs.recovery.joint.system import Group, System, window_size
from rdcs.recovery.observed import Observer
from rdcs.recovery.outcome import Outcome
from rdcs.settings.options import RECORDED, Recovery

_PIECE_WINDOWS = 64  # at most; longer pieces are a little faster still, and take more memory
_OVERLAP_WINDOWS = 1.5  # on each side, solved and thrown away
_FEWEST_INTERVALS = 64  # in a piece; with fewer, the products wait for memory
_PAIRED_RANK = 0.9
_MOST_INTERVALS = 2048  # in a piece, if they are very short


class _Piece(NamedTuple):
    group: Group
    y: np.ndarray  # (channels, intervals, M), overlap included
    clipped: np.ndarray  # likewise
    bounds: np.ndarray  # (channels, intervals)
    signs: np.ndarray | None  # (channels, intervals, N), if the chips run on
    kept: slice  # of those intervals
    sounding: float  # chips from its start to the end of the source


def _groups(source: Observer, degree: int, threads: Threads) -> Iterator[Group]:
    """Channels 0 and 1, 2 and 3, and so on. Two banks of very unequal rank go alone."""
    header, design = source.header, source.design

    def narrow(channel: int, count: int | None = None) -> Rows:
        signs = design.signs(channel, 0, 1)
        return Rows.of(source.bank(channel) if signs is None else source.bank(channel) * signs, count)

    rows = list(threads.map(narrow, range(header.channels)))
    for first in range(0, len(rows), 2):
        pair, channels = rows[first : first + 2], range(first, min(first + 2, len(rows)))
        fewest, most = sorted(map(len, (pair[0], pair[-1])))
        if design.running:
            yield Group([Rows.unmixed(source.bank(channel)) for channel in channels], header, degree, pair)
        elif fewest < _PAIRED_RANK * most:
            yield from (Group([own], header, degree) for own in pair)
        else:  # as after a dead branch: the last step of the method honours the few rows that have no partner
            paired = [rows[own] if len(rows[own]) == fewest else narrow(own, fewest) for own in channels]
            yield Group(paired, header, degree)


def _solve(piece: _Piece, solves: list[Solve], outcome: Outcome) -> tuple[np.ndarray, np.ndarray, int]:
    """A piece's samples, margins included; whether each kept interval met its bound; and the steps taken."""
    group, y, sides, bounds, signs, kept, sounding = piece
    system, scaled = System(group, y.shape[1], sounding, signs), scale(group, y, bounds)
    samples, steps = np.zeros((len(y), system.sampling.length)), 0
    problems = len(y) * (kept.stop - kept.start)
    if scaled.scales.any():
        clipped = Clipped(y / np.maximum(scaled.scales[..., None], 1e-100), sides) if sides.any() else None
        tick = partial(outcome.advance, problems / len(solves))
        unit, steps = estimate(system, scaled.y, scaled.noise, solves, fitted(), tick, clipped)
        samples = unit * scaled.scales
        if clipped:
            y = y + sides * np.maximum(sides * (system.readings(samples) - y), 0)
    else:
        outcome.advance(problems)
    heard = system.heard(samples).copy()
    samples -= heard
    met = [
        honour_bounds(
            heard[channel : channel + 1], system.sampling.of(channel), rows.factors, y[channel], bounds[channel]
        )
        for channel, rows in enumerate(group.rows)
    ]
    interval = group.header.interval
    own = (samples + heard)[:, kept.start * interval : kept.stop * interval + 2 * MARGIN]
    return own, np.stack(met)[:, kept], steps * problems


def _samples(source: Observer, settings: Recovery, threads: Threads, outcome: Outcome) -> Iterator[np.ndarray]:
    """The kernel samples of the whole file, from MARGIN before its first interval to MARGIN after its last."""
    header, groups = source.header, list(_groups(source, settings.degree, threads))
    per_window = window_size(header.rate) / header.interval
    overlap = max(1, round(_OVERLAP_WINDOWS * per_window))
    longest = max(8 * overlap, _FEWEST_INTERVALS, min(round(_PIECE_WINDOWS * per_window), _MOST_INTERVALS))
    size = ceil(header.intervals / ceil(header.intervals / longest))  # equal pieces keep all threads busy

    # A real device goes on hearing after `frames`. A simulated source is silent from there on.
    end = (
        inf
        if header.chips in RECORDED
        else float((header.frames - 0.5 * (header.hold == "sinc")) / header.frames_per_chip)
    )

    def columns() -> Iterator[np.ndarray]:
        """(channels, 2 M + 1, intervals): each interval's readings, their sides, and its bound."""
        for y, bounds, clipped in source.read(spans(header.intervals, size)):
            yield np.concatenate([y, clipped, bounds[..., None]], axis=2).transpose(1, 2, 0)

    def pieces() -> Iterator[_Piece]:
        tape = Tape(columns(), (header.channels, 2 * header.branches + 1))
        for start, stop in spans(header.intervals, size):
            low, high = max(start - overlap, 0), min(stop + overlap, header.intervals)
            read, channels = tape.read(low, high).swapaxes(1, 2), iter(range(header.channels))
            for group in groups:
                own = list(islice(channels, len(group.rows)))
                y, clipped = np.split(read[own, :, :-1], 2, axis=2)
                signs = np.array([source.design.signs(c, low, high) for c in own]) if source.design.running else None
                kept, sounding = slice(start - low, stop - low), end - low * header.interval
                yield _Piece(group, y.copy(), clipped.astype(np.int8), read[own, :, -1], signs, kept, sounding)

    solved = threads.map(lambda piece: _solve(piece, schedule(settings), outcome), pieces())
    for start, stop in spans(header.intervals, size):
        samples, met, steps = zip(*islice(solved, len(groups)), strict=True)
        outcome.add(start, np.vstack(met), sum(steps))
        # Cut at an interval's edge, each interval keeps the samples that agree with its measurements.
        yield np.vstack(samples)[:, MARGIN if start else 0 : -MARGIN if stop < header.intervals else None]


def joint(source: Observer, settings: Recovery, threads: Threads, outcome: Outcome) -> Iterator[np.ndarray]:
    """Recover the kernel samples across intervals and channels, then apply the correction filter."""
    header = source.header
    samples, length = _samples(source, settings, threads, outcome), header.intervals * header.interval
    return correct(
        samples, header.channels, length, header.kernel_degree, settings.degree, settings.filter_form, MARGIN
    )
