"""A calibration from a probe and its capture."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from rdcs.calibration.branches import Channel
from rdcs.calibration.locating import holds_probe, likely_phase, locate
from rdcs.calibration.probe import check_breadth
from rdcs.calibration.selection import Judged, Selection, on_all
from rdcs.calibration.signals import Path, Probe
from rdcs.common.errors import RdcsError
from rdcs.model.calibration import Calibration
from rdcs.model.clocks import Clock
from rdcs.model.front import Front
from rdcs.model.measurements import Measurements

FEWEST_INTERVALS = 12
_FEWEST_READINGS = 6  # of a branch, that did not clip
_MOST_UNEXPLAINED = 0.5
_EDGE_CHIPS = 4
_SELECTED_CHIPS = 1 << 17  # the model is chosen on so many, or on
_SELECTED_INTERVALS = 150  # so many, and then fitted on all


class CaptureError(RdcsError):
    """A refusal for which the probe is not to blame."""


def _too_short(what: str, intervals: int, taken: Measurements) -> RdcsError:
    seconds = taken.header.interval / taken.header.rate
    return RdcsError(
        f"{what} too short: {max(intervals, 0)} whole intervals, and the fit needs {FEWEST_INTERVALS}; "
        f"use {max(4, ceil(50 * seconds))} s or more of noise"
    )


def _overlap(probe: Probe, taken: Measurements, clock: Clock) -> tuple[int, int]:
    """The intervals wholly within both: what a device heard before and after the probe is not known."""
    header = taken.header
    end = min(
        clock.delay + probe.chips * (1 + clock.drift) - _EDGE_CHIPS, float(header.frames / header.frames_per_chip) + 1
    )
    return max(0, ceil((clock.delay + _EDGE_CHIPS) / header.interval)), min(len(taken.y), floor(end / header.interval))


def _opening(probe: Probe, taken: Measurements, channel: int, span: tuple[int, int]) -> Channel:
    most = max(_SELECTED_INTERVALS, _SELECTED_CHIPS // taken.header.interval)
    return Channel(probe, taken, channel, span[0], min(span[1], span[0] + most))


class _Placed(NamedTuple):
    """The probe in a capture, by a plain fit of the first channel."""

    left: float  # the share of a typical branch that this leaves
    phase: int
    taken: Measurements  # with its chips at that phase
    clock: Clock
    plain: Judged | None = None


def _placed(probe: Probe, nominal: np.ndarray, taken: Measurements, phase: int) -> _Placed:
    taken = replace(taken, design=taken.design.shifted(phase))
    clock = locate(nominal, taken)
    start, stop = span = _overlap(probe, taken, clock)
    if stop - start < _FEWEST_READINGS:
        return _Placed(1, phase, taken, clock)
    selection = Selection(_opening(probe, taken, 0, span))
    plain = selection.plain(clock)
    return _Placed(selection.left(plain), phase, taken, clock, plain)


def _unexplained(nominal: np.ndarray, taken: Measurements) -> RdcsError:
    if holds_probe(nominal, taken):
        return CaptureError(
            "it holds the probe, but most of it cannot be explained; check its chips and their order, its --rate "
            "(the clocks may differ by 500 ppm), and the device's noise"
        )
    return RdcsError("the probe is not the sound that was captured, or its chips or rate are others; check both files")


def calibrate(probes: Sequence[Probe], taken: Measurements, advance: Callable[[float], object]) -> Calibration:
    """Fit the device that read `taken` from each channel's probe. `advance` is told of each share that is done."""
    header = taken.header
    interval = taken.header.interval
    for what, count in (("the probe is", floor(probes[0].chips / interval)), ("the capture is", len(taken.y) - 1)):
        if count < FEWEST_INTERVALS:
            raise _too_short(what, count, taken)
    nominal = np.stack([own.exact(Path(Clock(0)), 0, ceil(own.chips / interval))[: floor(own.chips)] for own in probes])
    check_breadth(nominal, header.rate)
    if not np.ptp(taken.y, axis=0).any(axis=1).all():
        raise CaptureError("a channel's readings never change; check that the device was connected")

    placed = _placed(probes[0], nominal[0], taken, 0)
    if placed.left > 1e-4 and (phase := likely_phase(nominal[0], taken, placed.clock)):
        shifted = _placed(probes[0], nominal[0], taken, phase)
        placed = shifted if shifted.left < 0.8 * placed.left else placed
    start, stop = span = _overlap(probes[0], taken, placed.clock)
    if placed.plain is None or placed.left > (0.9 if stop - start >= FEWEST_INTERVALS else _MOST_UNEXPLAINED):
        raise _unexplained(nominal[0], placed.taken)
    if stop - start < FEWEST_INTERVALS:
        raise _too_short("the overlap of the probe and the capture is", stop - start, taken)

    fits = []
    for number, probe in enumerate(probes):
        whole = Channel(probe, placed.taken, number, *span)
        if whole.unclipped.sum(axis=1).min() < _FEWEST_READINGS:
            raise RdcsError(
                "the probe is too loud: nearly all readings of some branch are clipped; play it more quietly"
            )
        selection = Selection(_opening(probe, placed.taken, number, span))
        best = selection.grown(selection.plain(placed.plain.model.path.clock) if number else placed.plain)
        if selection.left(best) > _MOST_UNEXPLAINED:
            raise _unexplained(nominal[0], placed.taken)
        fits.append(on_all(whole, best if taken.design.running else selection.with_weights(best, interval)))
        advance(1 / len(probes))
    return _calibration(fits, taken, placed.phase)


def _calibration(fits: Sequence[Judged], taken: Measurements, phase: int) -> Calibration:
    header = taken.header
    models = [own.model for own in fits]
    delay, drift = np.mean([own.path.clock for own in models], axis=0)
    response = np.stack([own.response for own in models])
    none = np.zeros((header.branches, header.interval))
    weights = [none if own.weights is None else own.weights for own in fits]
    fronts = [own.path.front for own in models]
    return Calibration(
        gain=np.stack([own.gain for own in models]),
        offset=np.stack([own.offset for own in models]),
        leak=np.stack([own.leak for own in models]),
        unexplained=np.stack([own.unexplained for own in fits]),
        delay_seconds=float(delay / header.rate),
        rate=header.rate,
        chips_digest=taken.design.digest(header.kernel, any_sequence=True),
        drift_ppm=float(1e6 * drift),
        phase=phase,
        response=response if response.any() else None,
        free_weights=np.stack(weights) if any(own is not none for own in weights) else None,
        filters=np.stack([own.values for own in fronts]) if {*fronts} != {Front()} else None,
    )
