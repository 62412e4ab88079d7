"""Measurements and chips that were recorded elsewhere."""

from dataclasses import replace
from math import floor

import numpy as np
from numpy.typing import ArrayLike

from rdcs.errors import RdcsError
from rdcs.model.measurements import Header, Measurements, Readings


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu" or not array.size or not (np.abs(array, dtype=float) < 1e30).all():
        raise RdcsError(f"{name} is empty, or not all finite real numbers; check the recording")
    return array


def assemble(
    y: ArrayLike,
    chips: ArrayLike,
    rate: float | str,
    *,
    sample_rate: int | str | None = None,
    frames: int | None = None,
    kernel_degree: int = 0,
    noise: float | str = 0.0,
) -> Measurements:
    """Build measurements from what real hardware recorded.

    Args:
        y: (intervals, channels, M), or (intervals, M) for one channel: the integrals, with time in chips.
        chips: (channels, M, N), or (M, N) if every channel used the same. Any real values.
        rate: the chipping rate in Hz.
        sample_rate: of the audio to be reconstructed; by default `rate`.
        frames: of that audio; by default all that the intervals cover.
        kernel_degree: of the B-spline that shapes each chip.
        noise: as a fraction of an interval's standard deviation. It sets the default kappa.
    """
    values, bank = _numbers("y", y), _numbers("chips", chips)
    values = values[:, None] if values.ndim == 2 else values
    if values.ndim != 3 or bank.ndim not in (2, 3) or bank.shape[:-1] not in (values.shape[1:], values.shape[2:]):
        raise RdcsError(
            f"y {np.shape(y)} and chips {bank.shape} do not fit; "
            "give (intervals, channels, M) and (channels, M, N), or (intervals, M) and (M, N)"
        )
    count, channels, branches = values.shape
    given = Header.parse_each({"rate": rate, "kernel_degree": kernel_degree, "noise": noise})
    given |= Header.parse_each({"sample_rate": round(given["rate"]) if sample_rate is None else sample_rate})
    header = Header(chips="custom", interval=bank.shape[-1], branches=branches, channels=channels, frames=1, **given)
    covered = floor(count * header.interval * header.frames_per_chip)
    header = replace(header, frames=covered if frames is None else frames)
    if header.intervals != count:
        raise RdcsError(f"{header.frames} frames take {header.intervals} intervals, but y has {count}; correct one")
    bank = bank.astype(np.int8 if np.isin(bank, (-1, 0, 1)).all() else float)
    design = header.design({"bank": np.broadcast_to(bank, (channels, *bank.shape[-2:]))})
    return Measurements(header, design, Readings(values.astype(np.float32)))
