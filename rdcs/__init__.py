"""Compressive acquisition of audio: random demodulators, and recovery in B-spline spaces.

measurements = rdcs.measure(audio, 44100, ratio=0.5)
result = rdcs.reconstruct(measurements, method="joint")
rdcs.compare(audio, result.audio, 44100, measurements).snr_db
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rdcs.common.errors import RdcsError

if TYPE_CHECKING:
    from rdcs.api import (
        Calibration,
        Measurements,
        Problem,
        Reconstruction,
        Scores,
        Sensing,
        assemble,
        calibrate,
        compare,
        load,
        measure,
        problem,
        reconstruct,
        save,
        sensing,
    )

__version__ = "0.6.0"
__all__ = [
    "Calibration",
    "Measurements",
    "Problem",
    "RdcsError",
    "Reconstruction",
    "Scores",
    "Sensing",
    "assemble",
    "calibrate",
    "compare",
    "load",
    "measure",
    "problem",
    "reconstruct",
    "save",
    "sensing",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'rdcs' has no attribute {name!r}")
    return getattr(import_module("rdcs.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
