"""Measurements from single samples and the positions at which they were taken: `rdcs assemble --at`."""

from dataclasses import replace
from fractions import Fraction
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from rdcs.acquisition.capture import recording
from rdcs.acquisition.capture.codes import codes_of, counting_lost, scaled_values
from rdcs.acquisition.capture.slips import capture_warnings, certain_coding
from rdcs.common.errors import RdcsError
from rdcs.model.measurements import Header, Measurements, Readings
from rdcs.model.numbers import real_numbers, time_first
from rdcs.model.signals.audio import Sound
from rdcs.settings import limits
from rdcs.settings.capture import Capture

_TIME_UNITS = {"nanoseconds": 1e9, "microseconds": 1e6, "milliseconds": 1e3, "seconds": 1}
_DENSE = 0.9  # of the samples; if so many are there but not the first, the indices likely count from 1


def _frames_per_sample(capture: Capture) -> Fraction:
    return (capture.sample_rate or round(capture.rate)) / Fraction(str(capture.rate))


def _as_times(table: np.ndarray, rate: float) -> tuple[str, float] | None:
    """The unit in which these would be the times of samples, and the factor that turns them into indices."""
    rounding = 0 if (table % 1).any() else 0.5
    for unit, in_a_second in _TIME_UNITS.items():
        factor = rate / in_a_second
        indices = np.sort(table[:, 0]) * factor
        are_whole = np.abs(indices - np.rint(indices)).max() <= max(0.05, 1.01 * rounding * factor)
        least_step = np.diff(indices).min(initial=np.inf)
        # Whole numbers are indices, unless many of them are plainly the rounded times of neighbouring samples.
        is_likely = not rounding or (factor < 0.4 and len(table) > 8 and least_step < 1.5)
        if are_whole and is_likely and 0.5 < least_step < np.inf:
            return unit, factor
    return None


def is_mask(table: np.ndarray) -> bool:
    return table.dtype.kind == "b" or (max(table.shape) > 2 and bool(np.isin(table, (0, 1)).all()))


def position_warnings(positions: np.ndarray, capture: Capture, from_matlab: bool = False) -> list[str]:
    """Warnings about `checked_positions` that look like times, or like indices that count from 1."""
    if positions.dtype == bool:
        return []
    if times := _as_times(positions, capture.rate):
        return ["the positions look like times in {}; if they are, multiply them by {:.10g}".format(*times)]
    first = positions.min()
    is_dense = len(positions) > max(_DENSE * positions.max(), 8)
    if capture.index_from is None and ((first == 1 and is_dense) or (first > 0 and from_matlab)):
        return ["no index is 0, as if they counted from 1; if they do, add --index-from 1, and otherwise 0"]
    return []


def checked_positions(positions: ArrayLike, capture: Capture) -> np.ndarray:
    """The positions from 0 as int64, or a mask as bool, with one column or with one for each channel."""
    table = real_numbers(positions, "the list of positions")
    if table.ndim > 2:
        raise RdcsError(
            f"the positions are {table.dtype} of shape {table.shape}; give a column of indices, or one for each channel"
        )
    table = time_first(table)
    if is_mask(table):
        if not table.any():
            raise RdcsError("the mask marks no sample; it must be true where a sample is known")
        return table.astype(bool)
    unit, factor = _as_times(table, capture.rate) or ("seconds", capture.rate)
    first = capture.index_from or 0
    end = ceil(capture.frames / _frames_per_sample(capture)) if capture.frames else limits.MAX_SAMPLES
    in_unit = f"which are times in {unit} multiplied by {factor:.10g}"
    counting = f"count from {first}, give --index-from 1 if they count from 1, or give more --frames"
    faults = {
        f"is no whole number; give sample indices, {in_unit}": table % 1 != 0,
        f"is {'below 1' if first else 'negative'}; count from {first} at the first sample": table < first,
        f"is past the last sample, {end - 1 + first}; {counting}": table >= np.int64(end + first),
    }
    for fault, where in faults.items():
        if where.any():
            entry, column = np.argwhere(where)[0]
            raise RdcsError(f"position {table[entry, column]:.15g}, in entry {entry + 1}, {fault}")
    table = table.astype(np.int64)
    for column in table.T:
        ordered = np.sort(column)
        if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
            first, second = np.flatnonzero(column == repeated[0])[:2] + 1
            raise RdcsError(f"position {repeated[0]} is repeated, in entries {first} and {second}; keep one of them")
    return table - first


def _masked(values: ArrayLike, mask: np.ndarray, capture: Capture) -> tuple[Measurements, list[str]]:
    """Measurements from all the samples or from the known ones, and a (samples, 1 or channels) mask of the known."""
    table = time_first(real_numbers(values, "y", nan_allowed=True))
    if mask.shape[1] not in (1, table.shape[1]) or (len(table) != len(mask) and (mask.sum(axis=0) != len(table)).any()):
        raise RdcsError(
            f"values of shape {np.shape(values)} do not fit a mask that marks {mask[:, 0].sum()} of {len(mask)} "
            "samples; "
            "give either so many or all of them, with a column for each channel"
        )
    mask = np.broadcast_to(mask, (len(mask), table.shape[1]))
    known = table.T[mask.T] if len(table) == len(mask) else table.T.ravel()
    if np.ptp(mask.sum(axis=0)) or capture.gap or capture.full_scale != capture.limit:  # which no list can hold
        samples = np.full(mask.T.shape, np.nan)
        samples[mask.T] = codes_of(known, capture)
        taken = recording.Recording(
            replace(capture, missing="nan", signed_bits=None), Sound.of(samples, capture.sample_rate or capture.rate)
        )
        return Measurements.collected(taken.run(), taken), taken.warnings
    positions = np.nonzero(mask.T)[1].reshape(table.shape[1], -1).T
    frames = capture.frames or ceil(len(mask) * _frames_per_sample(capture))
    return assemble(known.reshape(table.shape[1], -1).T, positions, replace(capture, frames=frames))


def assemble(values: ArrayLike, positions: np.ndarray, capture: Capture) -> tuple[Measurements, list[str]]:
    """Measurements from (samples,) or (samples, channels) values and their `checked_positions`, and any warnings."""
    if positions.dtype == bool:
        return _masked(values, positions, capture)
    recording.check_other_settings(capture)
    codes = codes_of(values, capture)
    count = len(positions)
    if codes.ndim == 3:  # (intervals, channels, M), as a measurement file has them
        codes = codes.swapaxes(1, 2).reshape(-1, codes.shape[1])
    codes = codes.reshape(len(codes), -1)
    codes = codes.T if len(codes) != count else codes
    if np.ndim(values) > 3 or len(codes) != count or positions.shape[1] not in (1, codes.shape[1]):
        raise RdcsError(
            f"values of shape {np.shape(values)} do not fit positions of shape {positions.shape}; "
            "give one value for each position, with a column for each channel"
        )
    positions = np.broadcast_to(positions, codes.shape)
    order = np.argsort(positions, axis=0)
    positions, codes = (np.take_along_axis(array, order, axis=0) for array in (positions, codes))
    interval = capture.interval or Header.interval
    header = Header(
        chips="positions",
        point_samples=True,
        samples=count,
        rate=capture.rate,
        interval=interval,
        branches=max(int(np.unique(column // interval, return_counts=True)[1].max()) for column in positions.T),
        channels=codes.shape[1],
        sample_rate=capture.sample_rate or round(capture.rate),
        frames=capture.frames or ceil((int(positions.max()) + 1) * _frames_per_sample(capture)),
        full_scale=capture.limit,
        noise=capture.noise or 0,
        noise_stated=not capture.noise or None,
    )
    design = header.design({"positions": np.ascontiguousarray(positions.T)})
    readings = Readings(scaled_values(codes, capture).astype(np.float32, order="C"))
    made = counting_lost(Measurements(header, design, readings))
    coded, about_coding = certain_coding(codes, made, capture)
    if about_coding:
        made, warnings = assemble(codes, positions, coded)
        return made, about_coding + warnings
    return made, [*capture_warnings(codes, made, capture)]
