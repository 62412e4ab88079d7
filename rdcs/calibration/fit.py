"""A calibration from a probe and its capture."""

from collections.abc import Callable
from math import ceil, floor

import numpy as np
from scipy.optimize import minimize_scalar

from rdcs.calibration.branches import Fitted, fit_branches
from rdcs.calibration.probe import check_breadth, whole_chips_late
from rdcs.common.errors import RdcsError
from rdcs.model.calibration import Calibration
from rdcs.model.measurements import Measurements

# From a delay in chips and a stretch of intervals, to the probe's (channels, intervals, N) kernel integrals there.
Integrals = Callable[[float, int, int], np.ndarray]

FEWEST_INTERVALS = 12
_SEARCHED_INTERVALS = 48  # the delay is shared by all branches, so a few intervals fix it
_FEWEST_READINGS = 6  # of a branch, that did not clip
_MOST_UNEXPLAINED = 0.5
_EDGE_CHIPS = 4


def unexplained(error: np.ndarray, energy: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The share of the variance that is left, allowing for what three fitted values would explain of anything."""
    return np.minimum(error / np.maximum(count - 3, 1) * (count - 1) / energy, 1)


def _too_short(what: str, intervals: int, taken: Measurements) -> RdcsError:
    seconds = taken.header.interval / taken.header.rate
    return RdcsError(
        f"{what} too short: {max(intervals, 0)} whole intervals, and the fit needs {FEWEST_INTERVALS}; "
        f"use {max(4, ceil(50 * seconds))} s or more of white noise"
    )


def calibrate(integrals: Integrals, probe_chips: float, taken: Measurements) -> Calibration:
    """Fit the device that read `taken` from a probe that is so many chips long."""
    header, design, y = taken.header, taken.design, taken.y.astype(float)
    interval = header.interval
    for what, count in (("the probe is", floor(probe_chips / interval)), ("the capture is", len(y) - 1)):
        if count < FEWEST_INTERVALS:
            raise _too_short(what, count, taken)
    nominal = integrals(0, 0, ceil(probe_chips / interval)).reshape(header.channels, -1)
    check_breadth(nominal[:, : floor(probe_chips)], header.rate)
    coarse = whole_chips_late(nominal, taken)

    # Only intervals wholly within both: what a device heard before and after the probe is not known.
    start = max(0, ceil((coarse + _EDGE_CHIPS) / interval))
    stop = min(
        len(y),
        floor(min(coarse + probe_chips - _EDGE_CHIPS, float(header.frames / header.frames_per_chip) + 1) / interval),
    )
    used = taken.readings.clipped(header.full_scale) == 0
    banks = [design.bank(channel) for channel in range(header.channels)]
    leaks = np.zeros((header.channels, 1 if design.running else header.branches))

    def fit(delay: float, stop: int, steps: int) -> Fitted:
        parts = []
        for channel, samples in enumerate(integrals(delay, start, stop)):
            signs, own = design.signs(channel, start, stop), (slice(start, stop), channel)
            signed = samples if signs is None else samples * signs
            parts.append(fit_branches(signed, banks[channel], y[own], used[own], header, leaks[channel], steps))
        return Fitted(*map(np.stack, zip(*parts, strict=True)))

    foreign = RdcsError("the probe is not the sound that was captured, or not through these chips; check both files")
    if stop - start < FEWEST_INTERVALS:
        if stop - start < _FEWEST_READINGS or _left(fit(coarse, stop, 1)) > _MOST_UNEXPLAINED:
            raise foreign
        raise _too_short("the overlap of the probe and the capture is", stop - start, taken)

    # A branch that is only noisy must not decide the delay, so each counts by its share and not by its energy.
    def misfit(offset: float, centre: float) -> float:
        found = fit(centre + offset, min(stop, start + max(_SEARCHED_INTERVALS, 4096 // interval)), 2)
        return float(np.mean(found.error / found.energy))

    delay = min(coarse + np.arange(-1.5, 1.6, 0.5), key=lambda own: misfit(0, own))
    for reach in (0.5, 0.1):
        delay += minimize_scalar(misfit, args=(delay,), bounds=(-reach, reach), options={"xatol": reach * 1e-4}).x
        leaks[:] = (found := fit(delay, stop, 8)).leak
    if _left(found) > _MOST_UNEXPLAINED:
        raise foreign
    if found.readings.min() < _FEWEST_READINGS:
        raise RdcsError("the probe is too loud: nearly all readings of some branch are clipped; play it more quietly")
    if design.running:  # a reading is over in a few chips, and no other branch is there to tell a leak from noise
        leaks[np.abs(leaks) < 3 * found.leak_error] = 0
    shares = unexplained(found.error, found.energy, found.readings)
    digest = design.digest(header.kernel_degree)
    return Calibration(found.gain, found.offset, leaks, shares, float(delay / header.rate), header.rate, digest)


def _left(found: Fitted) -> float:
    """The unexplained share of a typical branch, in the worst channel."""
    return float(np.median(unexplained(found.error, found.energy, found.readings), axis=1).max())
