"""The calibration file, as docs/format.md describes it."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rdcs.common.errors import RdcsError, naming
from rdcs.files.atomic import writing
from rdcs.files.inputs import reading
from rdcs.files.npz import NpzWriter
from rdcs.files.versioned import Versioned
from rdcs.model.calibration import Calibration
from rdcs.settings import limits
from rdcs.settings.values import hertz, real, text

CALIBRATION_VERSION = 1
_RANGES = {"gain": (-1e30, 1e30), "offset": (-1e30, 1e30), "leak": (-10, 1000), "unexplained": (0, 1)}


def save_calibration(path: str | Path, calibration: Calibration) -> None:
    with writing(path) as file, NpzWriter(file) as archive:
        for name, value in {"calibration_version": CALIBRATION_VERSION, **asdict(calibration)}.items():
            archive.add(name, value)


def load_calibration(path: str | Path) -> Calibration:
    with naming(path), reading(path) as file:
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
        parsers = {"delay_seconds": real(), "rate": hertz(limits.MAX_RATE), "chips_digest": text}
        return Calibration(**arrays, **{name: stored.parsed(name, parser) for name, parser in parsers.items()})
