"""The steps of a calibration: align the probe with the capture, select each channel's model, and fit it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from rdcs.calibration.branches import Channel
from rdcs.calibration.locating import holds_probe, likely_phase, locate
from rdcs.calibration.probe import Probe, SignalPath, check_breadth
from rdcs.calibration.selection import Selection, ValidatedModel, refit_on_all
from rdcs.common.errors import RdcsError
from rdcs.model.calibration import Calibration, InputFilter
from rdcs.model.clocks import Clock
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
    """The intervals that lie within both the probe and the capture. The device's input outside them is unknown."""
    header = taken.header
    end = min(
        clock.delay + probe.chips * (1 + clock.drift) - _EDGE_CHIPS, float(header.frames / header.frames_per_chip) + 1
    )
    return max(0, ceil((clock.delay + _EDGE_CHIPS) / header.interval)), min(len(taken.y), floor(end / header.interval))


def _opening(probe: Probe, taken: Measurements, channel: int, span: tuple[int, int]) -> Channel:
    most = max(_SELECTED_INTERVALS, _SELECTED_CHIPS // taken.header.interval)
    return Channel(probe, taken, channel, span[0], min(span[1], span[0] + most))


class _Alignment(NamedTuple):
    """The probe's place in a capture, found by fitting gains, offsets and leaks to the first channel."""

    residual_share: float  # the share of a typical branch that this leaves
    phase: int
    taken: Measurements  # with its chips at that phase
    clock: Clock
    plain: ValidatedModel | None = None


def _aligned(probe: Probe, nominal: np.ndarray, taken: Measurements, phase: int) -> _Alignment:
    taken = replace(taken, design=taken.design.shifted(phase))
    clock = locate(nominal, taken)
    start, stop = span = _overlap(probe, taken, clock)
    if stop - start < _FEWEST_READINGS:
        return _Alignment(1, phase, taken, clock)
    selection = Selection(_opening(probe, taken, 0, span))
    plain = selection.plain(clock)
    return _Alignment(selection.residual_share(plain), phase, taken, clock, plain)


def _unexplained(nominal: np.ndarray, taken: Measurements) -> RdcsError:
    if holds_probe(nominal, taken):
        return CaptureError(
            "it holds the probe, but most of it cannot be explained; "
            "check its chips and their order, its --rate (the clocks may differ by 500 ppm), and the device's noise"
        )
    return RdcsError("the probe is not the sound that was captured, or its chips or rate are others; check both files")


def calibrate(probes: Sequence[Probe], taken: Measurements, advance: Callable[[float], object]) -> Calibration:
    """Fit the device that read `taken` from each channel's probe. `advance` is told of each share that is done."""
    header = taken.header
    interval = taken.header.interval
    for what, count in (("the probe is", floor(probes[0].chips / interval)), ("the capture is", len(taken.y) - 1)):
        if count < FEWEST_INTERVALS:
            raise _too_short(what, count, taken)
    nominal = np.stack(
        [probe.exact(SignalPath(Clock(0)), 0, ceil(probe.chips / interval))[: floor(probe.chips)] for probe in probes]
    )
    check_breadth(nominal, header.rate)
    if not np.ptp(taken.y, axis=0).any(axis=1).all():
        raise CaptureError("a channel's readings never change; check that the device was connected")

    alignment = _aligned(probes[0], nominal[0], taken, 0)
    if alignment.residual_share > 1e-4 and (phase := likely_phase(nominal[0], taken, alignment.clock)):
        shifted = _aligned(probes[0], nominal[0], taken, phase)
        alignment = shifted if shifted.residual_share < 0.8 * alignment.residual_share else alignment
    start, stop = span = _overlap(probes[0], taken, alignment.clock)
    if alignment.plain is None or alignment.residual_share > (
        0.9 if stop - start >= FEWEST_INTERVALS else _MOST_UNEXPLAINED
    ):
        raise _unexplained(nominal[0], alignment.taken)
    if stop - start < FEWEST_INTERVALS:
        raise _too_short("the overlap of the probe and the capture is", stop - start, taken)

    fits = []
    for number, probe in enumerate(probes):
        whole = Channel(probe, alignment.taken, number, *span)
        if whole.unclipped.sum(axis=1).min() < _FEWEST_READINGS:
            raise RdcsError(
                "the probe is too loud: nearly all readings of some branch are clipped; play it more quietly"
            )
        selection = Selection(_opening(probe, alignment.taken, number, span))
        best = selection.select(selection.plain(alignment.plain.model.path.clock) if number else alignment.plain)
        if selection.residual_share(best) > _MOST_UNEXPLAINED:
            raise _unexplained(nominal[0], alignment.taken)
        fits.append(refit_on_all(whole, best if taken.design.free_running else selection.with_weights(best, interval)))
        advance(1 / len(probes))
    phase = alignment.phase
    if taken.design.free_running and taken.header.phase:  # by which the stored chips are already turned
        phase = (phase + taken.header.phase) % taken.design.period
    return _calibration(fits, taken, phase)


def _calibration(fits: Sequence[ValidatedModel], taken: Measurements, phase: int) -> Calibration:
    header = taken.header
    models = [fit.model for fit in fits]
    delay, drift = np.mean([model.path.clock for model in models], axis=0)
    response = np.stack([model.response for model in models])
    none = np.zeros((header.branches, header.interval))
    weights = [none if fit.weights is None else fit.weights for fit in fits]
    fronts = [model.path.front for model in models]
    return Calibration(
        gain=np.stack([model.gain for model in models]),
        offset=np.stack([model.offset for model in models]),
        leak=np.stack([model.leak for model in models]),
        unexplained=np.stack([fit.unexplained for fit in fits]),
        delay_seconds=float(delay / header.rate),
        rate=header.rate,
        chips_digest=taken.design.digest(header.kernel, any_sequence=True),
        drift_ppm=float(1e6 * drift),
        phase=phase,
        response=response if response.any() else None,
        free_weights=np.stack(weights) if any(weight is not none for weight in weights) else None,
        filters=np.stack([front.values for front in fronts]) if {*fronts} != {InputFilter()} else None,
    )
