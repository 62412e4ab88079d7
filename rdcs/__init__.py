"""Compressive acquisition of audio: random demodulators, and recovery in B-spline spaces.

measurements = rdcs.measure(audio, 44100, ratio=0.5)
result = rdcs.reconstruct(measurements, method="joint")
rdcs.compare(audio, result.audio, 44100, measurements).snr_db
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rdcs.common import VERSION
from rdcs.common.errors import RdcsError

if TYPE_CHECKING:
    from rdcs.evaluation.scores import Scores
    from rdcs.model.calibration import Calibration
    from rdcs.model.measurements import Measurements
    from rdcs.recovery.problem.sensing import Sensing
    from rdcs.verbs.assemble import assemble
    from rdcs.verbs.calibrate import calibrate
    from rdcs.verbs.compare import compare
    from rdcs.verbs.measure import measure
    from rdcs.verbs.problems import Problem, problem, sensing
    from rdcs.verbs.reconstruct import Reconstruction, reconstruct
    from rdcs.verbs.storing import load, save

__version__ = VERSION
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


_HOMES = {
    **{verb: f"verbs.{verb}" for verb in ("assemble", "calibrate", "compare", "measure", "reconstruct")},
    **dict.fromkeys(("Problem", "problem", "sensing"), "verbs.problems"),
    **dict.fromkeys(("load", "save"), "verbs.storing"),
    "Calibration": "model.calibration",
    "Measurements": "model.measurements",
    "Reconstruction": "verbs.reconstruct",
    "Scores": "evaluation.scores",
    "Sensing": "recovery.problem.sensing",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line can set up BLAS before NumPy loads it."""
    if name not in _HOMES:
        raise AttributeError(f"module 'rdcs' has no attribute {name!r}")
    return getattr(import_module(f"rdcs.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
