"""The joint method over a whole file: overlapping pieces, and channels in pairs."""

from collections.abc import Iterator
from itertools import islice
from math import inf
from typing import NamedTuple

import numpy as np

from rdcs.recovery.correction import correct
from rdcs.recovery.joint.bound import honour_bounds
from rdcs.recovery.joint.constants import fitted
from rdcs.recovery.joint.estimate import Solve, estimate, scale, schedule
from rdcs.recovery.joint.rows import Rows
from rdcs.recovery.joint.sampling import MARGIN
from rdcs.recovery.joint.system import Group, System, window_size
from rdcs.recovery.problem import Report, Source, residual_bounds
from rdcs.settings.options import Recovery
from rdcs.streams import Tape, Threads, spans

_PIECE_WINDOWS = 36
_OVERLAP_WINDOWS = 1.5  # on each side, solved and thrown away
_FEWEST_INTERVALS = 64  # in a piece; with fewer, the products wait for memory
_MOST_INTERVALS = 2048  # in a piece, if they are very short


class _Piece(NamedTuple):
    group: Group
    y: np.ndarray  # (channels, intervals, M), overlap included
    bounds: np.ndarray  # (channels, intervals)
    kept: slice  # of those intervals
    sounding: float  # chips from its start to the end of the source


def _groups(source: Source, degree: int, threads: Threads) -> list[Group]:
    """Channels 0 and 1, 2 and 3, and so on. Banks of unequal rank have no rows to pair, and go alone."""
    header = source.header
    rows = list(threads.map(lambda channel: Rows.of(source.design.bank(channel)), range(header.channels)))
    groups = []
    for pair in (rows[first : first + 2] for first in range(0, len(rows), 2)):
        together = len(pair[0]) == len(pair[-1])
        groups += [Group(own, header, degree) for own in ([pair] if together else [pair[:1], pair[1:]])]
    return groups


def _solve(piece: _Piece, solves: list[Solve], report: Report) -> tuple[np.ndarray, np.ndarray, int]:
    """A piece's samples, margins included; whether each kept interval met its bound; and the steps taken."""
    group, y, bounds, kept, sounding = piece
    system = System(group, y.shape[1], sounding)
    scaled = scale(group, y, bounds)
    samples, steps = np.zeros((len(y), system.sampling.length)), 0
    problems = len(y) * (kept.stop - kept.start)
    if not scaled.scales.any():
        report.advance(problems)
    else:
        unit, steps = estimate(
            system, scaled.y, scaled.noise, solves, fitted(), lambda: report.advance(problems / len(solves))
        )
        samples = unit * scaled.scales
    heard = system.heard(samples)
    unheard, samples = samples - heard, heard
    met = [
        honour_bounds(samples[channel : channel + 1], system.sampling, rows.factors, y[channel], bounds[channel])
        for channel, rows in enumerate(group.rows)
    ]
    samples += unheard
    interval = group.header.interval
    own = samples[:, kept.start * interval : kept.stop * interval + 2 * MARGIN]
    return own, np.stack(met)[:, kept], steps * problems


def _samples(source: Source, settings: Recovery, threads: Threads, report: Report) -> Iterator[np.ndarray]:
    """The kernel samples of the whole file, from MARGIN before its first interval to MARGIN after its last."""
    header, groups = source.header, _groups(source, settings.degree, threads)
    per_window = window_size(header.rate) / header.interval
    overlap = max(1, round(_OVERLAP_WINDOWS * per_window))
    size = max(8 * overlap, _FEWEST_INTERVALS, min(round(_PIECE_WINDOWS * per_window), _MOST_INTERVALS))

    # A real device goes on hearing after `frames`. A simulated source is silent from there on.
    end = (
        inf
        if header.chips == "custom"
        else float((header.frames - 0.5 * (header.hold == "sinc")) / header.frames_per_chip)
    )

    def columns() -> Iterator[np.ndarray]:
        """(channels, M + 1, intervals): each interval's measurements, then its bound."""
        for readings in source.read(spans(header.intervals, size)):
            bounds = residual_bounds(readings, header, settings.kappa)
            yield np.concatenate([readings.y, bounds[..., None]], axis=2).transpose(1, 2, 0)

    def pieces() -> Iterator[_Piece]:
        tape = Tape(columns(), (header.channels, header.branches + 1))
        for start, stop in spans(header.intervals, size):
            low, high = max(start - overlap, 0), min(stop + overlap, header.intervals)
            rest = tape.read(low, high).swapaxes(1, 2)
            for group in groups:
                own, rest = np.split(rest, [len(group.rows)])
                yield _Piece(
                    group,
                    own[..., :-1].copy(),
                    own[..., -1].copy(),
                    slice(start - low, stop - low),
                    end - low * header.interval,
                )

    solved = threads.map(lambda piece: _solve(piece, schedule(settings), report), pieces())
    for start, stop in spans(header.intervals, size):
        samples, met, steps = zip(*islice(solved, len(groups)), strict=True)
        report.add(start, np.vstack(met), sum(steps))
        # Cut at an interval's edge, each interval keeps the samples that agree with its measurements.
        yield np.vstack(samples)[:, MARGIN if start else 0 : -MARGIN if stop < header.intervals else None]


def joint(source: Source, settings: Recovery, threads: Threads, report: Report) -> Iterator[np.ndarray]:
    """Recover the kernel samples across intervals and channels, then apply the correction filter."""
    header = source.header
    samples, length = _samples(source, settings, threads, report), header.intervals * header.interval
    return correct(
        samples, header.channels, length, header.kernel_degree, settings.degree, settings.filter_form, MARGIN
    )
