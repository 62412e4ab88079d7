"""Measurements from single samples and the positions at which they were taken: `rdcs assemble --at`."""

from fractions import Fraction
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from rdcs.capture.recorded import scaled_values, signed_codes
from rdcs.capture.slips import capture_warnings
from rdcs.common.errors import RdcsError, UsageError
from rdcs.common.messages import Flag, Message
from rdcs.model.measurements import Header, Measurements, Readings
from rdcs.model.numbers import real_numbers
from rdcs.settings import limits
from rdcs.settings.capture import Capture

_FOR_CHIPS = ("chips_per_reading", "mixers", "phase", "bipolar", "kernel_degree")


def check_settings(capture: Capture) -> None:
    """Refuse the settings that describe chips, which single samples do not have."""
    for name in _FOR_CHIPS:
        if capture.value(name):
            raise UsageError(Message("{} describes chips, and --at takes their place; leave it out", Flag.of(name)))
    if capture.point_samples is False:
        raise UsageError(Message("--at takes point samples; leave out --no-point-samples"))


def _frames_per_sample(capture: Capture) -> Fraction:
    return (capture.sample_rate or round(capture.rate)) / Fraction(str(capture.rate))


def checked_positions(positions: ArrayLike, capture: Capture) -> np.ndarray:
    """The positions as int64, shaped (samples, 1) or (samples, channels). Samples lie along the longer axis."""
    table = real_numbers(positions, "the list of positions")
    if table.ndim > 2 or table.dtype.kind == "b":
        raise RdcsError(
            f"the positions are {table.dtype} of shape {table.shape}; give a column of indices, or one for each channel"
        )
    table = table.reshape(len(table), -1)
    table = table.T if len(table) < table.shape[1] else table
    end = ceil(capture.frames / _frames_per_sample(capture)) if capture.frames else limits.MAX_SAMPLES
    faults = {
        f"is no whole number; give sample indices, which are times in seconds multiplied by {capture.rate:g}": (
            table % 1 != 0
        ),
        "is negative; count from 0 at the first sample": table < 0,
        Message("is past the last sample, {}; count from 0, or give more --frames", end - 1): table >= np.int64(end),
    }
    for fault, where in faults.items():
        if where.any():
            entry, column = np.argwhere(where)[0]
            raise RdcsError(Message("position {:.15g}, in entry {}, {}", table[entry, column], entry + 1, fault))
    table = table.astype(np.int64)
    for column in table.T:
        ordered = np.sort(column)
        if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
            first, second = np.flatnonzero(column == repeated[0])[:2] + 1
            raise RdcsError(f"position {repeated[0]} is repeated, in entries {first} and {second}; keep one of them")
    return table


def assemble(values: ArrayLike, positions: np.ndarray, capture: Capture) -> tuple[Measurements, list[str]]:
    """Measurements from (samples,) or (samples, channels) values and their `checked_positions`, and any warnings."""
    codes = signed_codes(real_numbers(values, "y"), capture.signed_bits)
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
        full_scale=capture.full_scale,
        noise=capture.noise or 0,
        noise_stated=not capture.noise or None,
    )
    design = header.design({"positions": np.ascontiguousarray(positions.T)})
    made = Measurements(header, design, Readings(scaled_values(codes, capture).astype(np.float32, order="C")))
    return made, [*capture_warnings(codes, made, capture)]
