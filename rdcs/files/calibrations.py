"""Reading and writing the calibration file, which docs/format.md describes."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rdcs.common.errors import RdcsError, naming
from rdcs.files.atomic import writing
from rdcs.files.inputs import read_at, reading
from rdcs.files.npz import NpzReader, NpzWriter, Versioned
from rdcs.model.calibration import Calibration, InputFilter
from rdcs.model.sensing.waveforms import TERMS
from rdcs.settings import limits
from rdcs.settings.values import Parser, hertz, real, text, whole

CALIBRATION_VERSION = 2
_RANGES = {"gain": (-1e30, 1e30), "offset": (-1e30, 1e30), "leak": (-10, 1e6), "unexplained": (0, 1)}


def save_calibration(path: str | Path, calibration: Calibration) -> None:
    with writing(path) as file, NpzWriter(file) as archive:
        for name, value in {"calibration_version": CALIBRATION_VERSION, **asdict(calibration)}.items():
            if value is not None:
                archive.add(name, value)


def _optional(stored: Versioned, name: str, shape: tuple[int, ...]) -> np.ndarray:
    interval = min(max((stored[name].shape or (1,))[-1], 1), limits.MAX_INTERVAL)
    shapes = {
        "response": (*shape, len(TERMS)),
        "free_weights": (*shape, interval),
        "filters": (shape[0], len(InputFilter().values)),
    }
    values = stored.array(name, shapes[name]).whole().astype(float)
    if not (np.abs(values) < 1e30).all() or (
        name == "filters" and (values[:, : len(InputFilter._fields) - 1] < 0).any()
    ):
        raise stored.inconsistent(f"{name} holds impossible values")
    return values


def holds_calibration(file: BinaryIO) -> bool:
    return read_at(file, 0, 2) == b"PK" and "calibration_version" in NpzReader(file)


def calibration_in(file: BinaryIO) -> Calibration:
    stored = Versioned(file, "calibration", "calibration_version", CALIBRATION_VERSION, "calibrate")
    shape = stored["gain"].shape
    if len(shape) != 2 or not (0 < shape[0] <= limits.MAX_CHANNELS and 0 < shape[1] <= limits.MAX_INTERVAL):
        raise stored.inconsistent(f"gain has the shape {shape}, and not (channels, branches)")
    arrays: dict[str, Any] = {name: stored.array(name, shape).whole().astype(float) for name in _RANGES}
    for name, (low, high) in _RANGES.items():
        if not ((low <= arrays[name]) & (arrays[name] <= high)).all():
            raise stored.inconsistent(f"{name} holds impossible values")
    if not (np.quantile(np.abs(arrays["gain"]), 0.75, axis=1) > 1e-30).all():
        raise RdcsError("a channel has next to no gain in any branch; check the device, and calibrate it again")
    parsers: dict[str, Parser] = {"delay_seconds": real(), "rate": hertz(limits.MAX_RATE), "chips_digest": text}
    if stored.version > 1:
        parsers |= {"drift_ppm": real(), "phase": whole(0, 2**32)}
        optional = ("response", "free_weights", "filters")
        arrays |= {name: _optional(stored, name, shape) for name in optional if name in stored}
    return Calibration(**arrays, **{name: stored.parsed(name, parser) for name, parser in parsers.items()})


def load_calibration(path: str | Path) -> Calibration:
    with naming(path), reading(path) as file:
        return calibration_in(file)
