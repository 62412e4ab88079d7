"""Measurements and chips that were recorded elsewhere."""

from collections.abc import Iterator
from dataclasses import replace
from math import floor, log10

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError
from rdcs.model.measurements import Header, Measurements, Readings
from rdcs.settings.options import Capture

_LARGEST = 1e30
_LOUDEST_RMS = 2.0  # of full scale; a square wave at full scale has 1
_INTERVALS_CHECKED = 8
_RUNNING_INTERVAL = 1024  # chips, or the nearest whole number of readings


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    array = np.atleast_1d(values)
    if array.dtype.kind not in "fiub" or not array.size or not (np.abs(array, dtype=float) < _LARGEST).all():
        raise RdcsError(f"{name} is empty, or not all finite real numbers below {_LARGEST:g}; check the recording")
    return array


def chips_of(chips: ArrayLike, capture: Capture) -> tuple[np.ndarray, list[str]]:
    """The chips as they are stored, and warnings about them."""
    bank, warnings = _numbers("chips", chips), []
    if not bank.any() and not capture.bipolar:
        raise RdcsError("the chips are all zero, so nothing was measured; check the table")
    if capture.chips_per_reading and not np.isin(bank, (-1, 0, 1) if capture.bipolar else (-1, 1)).all():
        raise RdcsError("a running sequence holds only -1 and +1; for bits of 0 and 1 add --bipolar")
    if not np.isin(bank, (-1, 0, 1)).all():
        if capture.bipolar:
            raise RdcsError("--bipolar is for chips of 0 and 1, and these have other values; leave it out")
        return bank.astype(float), []
    bank = bank.astype(np.int8)
    if capture.bipolar and bank.min() >= 0:
        bank = 2 * bank - 1
    elif capture.bipolar and not bank.all():
        raise RdcsError("--bipolar is for chips of 0 and 1, and these have -1 as well; leave it out")
    elif bank.min() == 0:
        warnings.append("the chips are all 0 or 1, and were taken as written; if 0 stands for -1, add --bipolar")
    return bank, warnings


def _doubts(codes: np.ndarray, made: Measurements, capture: Capture) -> Iterator[str]:
    if capture.zero is None and codes.size >= 8 and codes.min() >= 0 and codes.max() > 1 and not (codes % 1).any():
        middle = 2 ** round(np.log2(max(codes.mean(), 1)))
        yield (
            "the readings are all whole and none is negative, like a converter's unsigned codes; "
            f"give the code of silence, as in --zero {middle}, and a --scale"
        )
    if capture.full_scale and (peak := np.abs(made.y).max()) > 1.01 * capture.full_scale:
        yield f"readings reach {peak:g}, beyond --full-scale {capture.full_scale:g}, and count as clipped; check it"
    # No signal that gives these readings is quieter than the least-norm one.
    y = made.y[:, 0].astype(float)
    loudest = y[np.argsort(np.vecdot(y, y))[-_INTERVALS_CHECKED:]]
    rms = np.sqrt(np.mean(np.linalg.lstsq(made.design.bank(0), loudest.T, rcond=1e-4)[0] ** 2, axis=0).max())
    if rms > _LOUDEST_RMS:
        yield (
            f"the readings imply sound of at least {20 * log10(rms):+.0f} dBFS, far above full scale, which will clip; "
            "bring them down with --scale"
        )


def _in_intervals(values: np.ndarray, branches: int) -> np.ndarray:
    """(readings, channels) -> (intervals, channels, M), with silence to fill the last."""
    return np.pad(values, ((0, -len(values) % branches), (0, 0))).reshape(-1, branches, values.shape[1]).swapaxes(1, 2)


def _values(codes: np.ndarray, capture: Capture) -> np.ndarray:
    with np.errstate(over="ignore"):
        values = _numbers("y times its scale", (codes.astype(float) - (capture.zero or 0)) * capture.scale)
    top, code = capture.full_scale or 0, abs(capture.scale)
    if top > 4 * code and not (codes % 1).any():  # two's complement stops one code short at its upper end
        values = np.where(
            np.isclose(np.abs(values), top - code, 0, code / 100) & (codes == codes.max()),
            np.sign(values) * top,
            values,
        )
    return values


def assemble(y: ArrayLike, bank: np.ndarray, capture: Capture) -> tuple[Measurements, list[str]]:
    """Measurements from readings and the `chips_of` a capture, and warnings about the readings."""
    codes = _numbers("y", y)
    if each := capture.chips_per_reading:
        # One column for each channel; or (intervals, channels, M), as a measurement file has them.
        codes = codes.swapaxes(1, 2).reshape(-1, codes.shape[1]) if codes.ndim == 3 else codes.reshape(len(codes), -1)
        fits, branches = (
            bank.ndim == 1 or bank.shape[:-1] in ((1,), codes.shape[1:]),
            max(1, round(_RUNNING_INTERVAL / each)),
        )
        values, interval, length = _in_intervals(_values(codes, capture), branches), branches * each, len(codes) * each
        shapes = "(readings, channels) and (channels, period), or one axis each"
    else:
        codes = codes[:, None] if codes.ndim == 2 else codes
        fits = codes.ndim == 3 and bank.ndim in (2, 3) and bank.shape[:-1] in (codes.shape[1:], codes.shape[2:])
        values, interval, length = _values(codes, capture), bank.shape[-1], len(codes) * bank.shape[-1]
        shapes = "(intervals, channels, M) and (channels, M, N), or (intervals, M) and (M, N)"
    if not fits:
        raise RdcsError(f"y {np.shape(y)} and chips {bank.shape} do not fit; give {shapes}")
    count, channels, branches = values.shape
    header = Header(
        chips="sequence" if each else "custom",
        full_scale=capture.full_scale,
        rate=capture.rate,
        interval=interval,
        branches=branches,
        channels=channels,
        sample_rate=capture.sample_rate or round(capture.rate),
        frames=1,
        kernel_degree=capture.kernel_degree,
        noise=capture.noise,
    )
    header = replace(header, frames=capture.frames or floor(length * header.frames_per_chip))
    if each and header.intervals < count and (capture.frames is None or header.intervals == count - 1):
        values, count = values[: header.intervals], header.intervals  # these intervals are ours, and not the device's
    if header.intervals != count:
        raise RdcsError(f"{header.frames} frames take {header.intervals} intervals, but y has {count}; correct one")
    name, axes = ("sequence", 1) if each else ("bank", 2)
    design = header.design({name: np.broadcast_to(bank, (channels, *bank.shape[-axes:]))})
    made = Measurements(header, design, Readings(values.astype(np.float32, order="C")))
    return made, list(_doubts(codes, made, capture))
