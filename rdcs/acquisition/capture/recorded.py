"""Measurements and chips that were recorded elsewhere."""

from dataclasses import replace
from math import floor

import numpy as np
from numpy.typing import ArrayLike

from rdcs.acquisition.capture.codes import codes_of, counting_lost, scaled_values, with_levels
from rdcs.acquisition.capture.recording import check_other_settings
from rdcs.acquisition.capture.slips import capture_warnings, certain_coding, settle_phase
from rdcs.common.errors import RdcsError, UsageError
from rdcs.model.chips.user_chips import too_many_rows
from rdcs.model.measurements import Header, Measurements, Readings
from rdcs.settings.capture import Capture

_RUNNING_INTERVAL = 1024  # chips, or the nearest whole number of readings


def _in_intervals(values: np.ndarray, each: int, mixers: int) -> np.ndarray:
    """(readings, channels × mixers) -> (intervals, channels, `each` × mixers), with silence to fill the last."""
    padded = np.pad(values, ((0, -len(values) % each), (0, 0))).reshape(-1, each, values.shape[1] // mixers, mixers)
    return padded.swapaxes(1, 2).reshape(len(padded), -1, each * mixers)


def _running(codes: np.ndarray, bank: np.ndarray, capture: Capture) -> tuple[np.ndarray, np.ndarray] | None:
    """The readings (readings, channels × mixers) and the sequences (channels × mixers, period), if they fit."""
    mixers = capture.mixers or 1
    if codes.ndim == 3 and not codes.shape[2] % mixers:  # (intervals, channels, M), as a measurement file has them
        codes = codes.reshape(*codes.shape[:2], -1, mixers).swapaxes(1, 2).reshape(-1, codes.shape[1] * mixers)
    codes = codes.reshape(len(codes), -1)
    bank = bank.reshape(-1, bank.shape[-1])
    if codes.shape[1] % mixers or len(bank) not in (mixers, codes.shape[1]):
        return None
    return codes, np.tile(bank, (codes.shape[1] // len(bank), 1))


def assemble(y: ArrayLike, bank: np.ndarray, capture: Capture) -> tuple[Measurements, list[str]]:
    """Measurements from readings and the `chips_of` a capture, and warnings about the readings."""
    if capture.index_from is not None:
        raise UsageError("--index-from goes with --at; leave it out")
    if capture.interval:
        raise UsageError("--interval goes with --at, since chips say how long an interval is; leave it out")
    check_other_settings(capture)
    codes, given_bank = codes_of(y, capture), bank
    mixers = capture.mixers or 1
    misfit = f"y {np.shape(y)} and chips {bank.shape} do not fit; give"
    if each := capture.chips_per_reading:
        if (fitted := _running(codes, bank, capture)) is None:
            raise RdcsError(
                f"{misfit} a column of readings and a sequence for each channel, or for each of its --mixers"
            )
        codes, bank = fitted
        readings = max(1, round(_RUNNING_INTERVAL / each))
        values = scaled_values(codes, capture)
        phase, about_phase = settle_phase(np.nan_to_num(values), bank, each, capture.phase)
        values = _in_intervals(values, readings, mixers)
        interval = readings * each
        length = len(codes) * each
        bank = bank.reshape(-1, mixers, bank.shape[1]) if mixers > 1 else bank
    else:
        codes = codes[:, None] if codes.ndim == 2 else codes
        if codes.ndim != 3 or bank.ndim not in (2, 3) or bank.shape[:-1] not in (codes.shape[1:], codes.shape[2:]):
            raise RdcsError(f"{misfit} (intervals, channels, M) and (channels, M, N), or (intervals, M) and (M, N)")
        if bank.shape[-2] > bank.shape[-1]:
            raise RdcsError(too_many_rows(*bank.shape[-2:]))
        values = scaled_values(codes, capture)
        phase = int(capture.phase or 0) % bank.shape[-1]
        about_phase = []
        interval = bank.shape[-1]
        length = len(codes) * bank.shape[-1]
        bank = np.broadcast_to(bank, (values.shape[1], *bank.shape[-2:]))
    count, channels, branches = values.shape
    header = Header(
        chips="sequence" if each else "custom",
        full_scale=capture.limit,
        rate=capture.rate,
        interval=interval,
        branches=branches,
        channels=channels,
        sample_rate=capture.sample_rate or round(capture.rate),
        frames=1,
        kernel_degree=capture.kernel_degree,
        point_samples=capture.point_samples or None,
        noise=capture.noise or 0,
        noise_stated=capture.noise == 0 or None,
        mixers=mixers if mixers > 1 else None,
        phase=phase or None,
    )
    header = replace(header, frames=capture.frames or floor(length * header.frames_per_chip))
    header.check_recoverable()
    if each and header.intervals < count and (capture.frames is None or header.intervals == count - 1):
        values, count = values[: header.intervals], header.intervals  # these intervals are ours, and not the device's
    if header.intervals != count:
        raise RdcsError(f"{header.frames} frames take {header.intervals} intervals, but y has {count}; correct one")
    design = header.design({"sequence" if each else "bank": np.roll(bank, -phase, axis=-1)})
    made = counting_lost(Measurements(header, design, Readings(values.astype(np.float32, order="C"))))
    coded, about_coding = certain_coding(codes, made, capture)
    if about_coding:
        made, warnings = assemble(y, given_bank, coded)
        return made, about_coding + warnings
    made, about_levels = with_levels(made, codes, capture)
    return made, [*capture_warnings(codes, made, capture), *about_levels, *about_phase]
