"""The steps of a calibration: align the probe with the capture, select each channel's model, and fit it.

The probe's delay and the chips' phase are found by cross-correlation, on signals that have one value a chip.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil, floor
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from rdcs.calibration.branches import Channel
from rdcs.calibration.probe import Probe, SignalPath, check_breadth
from rdcs.calibration.selection import Selection, ValidatedModel, refit_on_all
from rdcs.common.errors import RdcsError
from rdcs.model.calibration import Calibration, InputFilter
from rdcs.model.clocks import Clock, drifting, unexplained
from rdcs.model.measurements import Measurements
from rdcs.model.sensing.device import Device

_MOST_PERIOD = 1 << 24
_STRETCH = 1 << 12  # chips over which a drift does not hide a match
_SHORT = 1 << 10  # chips over which the next of these factors does not
_RATE_SLIPS = np.geomspace(0.9, 1.1, 201)
_CLEAR = 8  # deviations of chance


def _centred(taken: Measurements) -> np.ndarray:
    y = taken.y[:, 0].astype(float)
    y -= np.median(y, axis=0)
    return y / (np.sqrt(np.mean(y**2, axis=0)) + 1e-100)


def spread(taken: Measurements) -> np.ndarray:
    """The adjoint applied to the first channel's readings, which gives a noisy copy of the captured signal."""
    return Device(taken.header, taken.design).blocks(0, 0, len(taken.y)).adjoint(_centred(taken)).ravel()


def _whitened(signal: np.ndarray) -> np.ndarray:
    """The signal with a flat spectrum, so that a correlation peak is about one chip wide."""
    spectrum = scipy.fft.rfft(signal - signal.mean())
    level = uniform_filter1d(np.abs(spectrum), 1 + len(signal) // 256)
    return scipy.fft.irfft(spectrum / (level + 0.03 * level.mean() + 1e-100), len(signal))


def _best_lag(probe: np.ndarray, heard: np.ndarray) -> int:
    size = scipy.fft.next_fast_len(len(probe) + len(heard), real=True)
    lag = int(np.abs(scipy.fft.irfft(scipy.fft.rfft(heard, size) * scipy.fft.rfft(probe, size).conj(), size)).argmax())
    return lag if lag < len(heard) else lag - size


def _matches(probe: np.ndarray, heard: np.ndarray) -> bool:
    """Whether the best lag stands clear of chance.

    Chance is judged by the products that are summed there, since the bursts of any two sounds can be made to meet.
    """
    lag = _best_lag(probe, heard)
    ours = probe[max(-lag, 0) :]
    theirs = heard[max(lag, 0) :]
    products = ours[: len(theirs)] * theirs[: len(ours)]
    return bool(abs(products.sum()) > _CLEAR * np.linalg.norm(products))


def _clock(probe: np.ndarray, heard: np.ndarray) -> Clock:
    lag = _best_lag(probe, heard)
    if len(heard) < len(probe):  # the stretches to look for are taken from the shorter
        inverse = drifting(heard[None], probe[None], [-lag])
        drifted = inverse and Clock(-inverse.delay / (1 + inverse.drift), 1 / (1 + inverse.drift) - 1)
    else:
        drifted = drifting(probe[None], heard[None], [lag])
    return min(filter(None, [Clock(lag), drifted]), key=lambda clock: unexplained(probe[None], heard[None], clock))


def locate(probe: np.ndarray, taken: Measurements) -> Clock:
    return _clock(_whitened(probe), _whitened(spread(taken)))


def _loudness(probe: np.ndarray, taken: Measurements) -> tuple[np.ndarray, np.ndarray]:
    """The probe's power over each reading's chips, and the power of the readings. They agree under any chips."""
    starts, stops = taken.header.dumps
    mixers = taken.design.mixers if taken.header.serial else taken.header.branches
    squares = np.mean(_centred(taken).reshape(len(taken.y), -1, mixers) ** 2, axis=2)
    heard = np.repeat(squares, (stops - starts)[::mixers], axis=1).ravel()
    return probe**2 - np.mean(probe**2), heard - heard.mean()


def holds_probe(probe: np.ndarray, taken: Measurements) -> bool:
    """Whether the capture has a clear trace of the probe, even through other chips or at a rate up to a tenth off."""
    length = int(taken.header.dumps[1][0])
    pairs = [(_whitened(probe), _whitened(spread(taken)), 1), (*_loudness(probe, taken), length)]
    for ours, theirs, shared in pairs:  # so many chips share one reading, which widens the range of chance
        parts = [theirs, *(theirs[len(theirs) * quarter // 4 :][:_STRETCH] for quarter in (1, 2, 3))]
        white = _whitened(ours)
        if any(_matches(white, part) for part in parts if shared < len(part) / 50):
            return True
    ours = pairs[0][0][: 32 * _STRETCH]
    heard = pairs[0][1]
    short = heard[min(len(heard), len(ours)) // 2 :][:_SHORT]
    slipped = (np.interp(np.arange(0, len(short), step), range(len(short)), short) for step in _RATE_SLIPS)
    return any(_matches(ours, part) for part in slipped)


def _on_board(probe: np.ndarray, clock: Clock, chips: np.ndarray) -> np.ndarray:
    return np.interp((chips - clock.delay) / (1 + clock.drift), np.arange(len(probe)), probe, 0, 0)


def _running_phase(probe: np.ndarray, taken: Measurements) -> int:
    """The phase of a free-running sequence: a reading times the probe at one of its chips has that chip's mean sign."""
    design = taken.design
    starts, stops = taken.header.dumps
    ours, theirs = _loudness(probe, taken)
    clock = _clock(uniform_filter1d(ours, int(stops[0])), theirs)
    readings = np.repeat(_centred(taken)[:, :: design.mixers], (stops - starts)[:: design.mixers], axis=1).ravel()
    chips = np.arange(len(readings))
    best = (0.0, 0)
    sequence = np.fft.rfft(design.sequence(0, 0, design.period)[0])
    for shift in np.arange(-2, 2.5, 1 if design.period > 1 << 20 else 0.5):
        folded = np.bincount(chips % design.period, readings * _on_board(probe, clock, chips + shift), design.period)
        match = np.abs(np.fft.irfft(np.fft.rfft(folded).conj() * sequence, design.period))
        best = max(best, (float(match.max()), int(match.argmax())))
    return best[1]


def _bank_phase(probe: np.ndarray, taken: Measurements, clock: Clock) -> int:
    """The phase of periodic chips: only one stretch of N chips around each interval correlates with the probe."""
    interval = taken.header.interval
    heard = spread(taken).reshape(len(taken.y), -1)
    places = interval * np.arange(len(heard))[:, None] + np.arange(-interval, 2 * interval)
    sums = np.r_[0, np.cumsum(np.sum(np.tile(heard, 3) * _on_board(probe, clock, places), axis=0))]
    return int(np.abs(sums[interval:] - sums[:-interval]).argmax()) % interval


def likely_phase(probe: np.ndarray, taken: Measurements, clock: Clock) -> int:
    """A guess at the chip on which the capture starts, for a fit to test. It is 0 where no guess can be made."""
    if taken.design.free_running:
        return _running_phase(probe, taken) if taken.design.period <= _MOST_PERIOD else 0
    return 0 if taken.header.serial else _bank_phase(probe, taken, clock)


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
