"""The Python API: what the commands do to files, done to arrays."""

from rdcs.api.comparing import compare
from rdcs.api.measuring import assemble, calibrate, measure
from rdcs.api.problems import Problem, problem, sensing
from rdcs.api.recovering import reconstruct
from rdcs.api.results import Reconstruction
from rdcs.api.storing import load, save
from rdcs.evaluation.scores import Scores
from rdcs.model.device.calibration import Calibration
from rdcs.model.measurements import Measurements
from rdcs.recovery.problem.sensing import Sensing

__all__ = [
    "Calibration",
    "Measurements",
    "Problem",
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
