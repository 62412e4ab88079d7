"""The verbs of the command line, on arrays."""

from rdcs.api.problems import Problem, problem, sensing
from rdcs.api.results import Reconstruction
from rdcs.api.verbs import assemble, calibrate, compare, load, measure, reconstruct, save
from rdcs.evaluation.scores import Scores
from rdcs.model.calibration import Calibration
from rdcs.model.measurements import Measurements
from rdcs.recovery.by_piece.sensing import Sensing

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
