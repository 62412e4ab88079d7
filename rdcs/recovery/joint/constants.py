"""Every constant of the joint method's model. `python -m fitting FOLDER` writes the fitted ones (docs/fitting.md)."""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

# Chosen. A piece is scaled to a mean square near 1, and frequencies run from 0 to 1.
WINDOW_SECONDS = 0.085
FIRST_STEPS = 3  # of the solve that starts the rounds
ENDING_DOUBT = 0.01  # of the variance of the measurements in which the source ends, taken for noise
POWER_FLOOR = 1e-8  # of any bin
CORNER = 0.02  # below this frequency a falling spectrum is flat
OWN_BIN_WEIGHT = 2.0  # against 1 for each of the two bins beside it
NEAR_FRAMES = 7  # the reach of the long mean over time
BANDS, BROAD_BANDS = 64, 8
LEVEL_EXPONENT = 0.75  # of the power around a bin; at 1, peaks would swallow everything
LOG_LIMITS = (-25.0, 15.0)  # of anything that is exponentiated
STEREO_FLOOR = 1e-5  # of the weaker direction of two channels
RATIO_FLOOR = 1e-4  # of a ratio whose logarithm is a feature
FEATURE_SCALE = 0.3  # brings logarithms of powers near 1
BLIND_BLUR = 32  # bins to a row; beyond it, a tone and its mirror image can cancel in every row
PITCH_CORNER_HZ, PITCH_CENTRE_HZ = 200.0, 3000.0

# Of the preconditioner for chips that run on.
ENVELOPE_ORDER = 24
ENVELOPE_FLOOR = 1e-7  # of a spectrum's mean
ENVELOPE_SLACK = 1e-3  # of its geometric mean; stands in for noise

STAGES = ("first", "second", "third", "middle", "last")  # rounds that have constants of their own
FEATURES = (
    *("own", "synthesis", "beside", "frame", "adjacent", "lasting", "band", "broad", "whole"),
    *("demand", "certainty", "band_certainty", "last_level", "level", "noise"),
    *("harmony", "steadiness", "coherence", "stereo", "pitch", "frequency", "coverage", "blur", "blindness"),
)
OUTPUTS = ("level", "frame_weight", "lasting_weight", "band_weight", "stereo_exponent")


class Fitted(NamedTuple):
    """A network that takes the FEATURES of a bin and its neighbours to that bin's OUTPUTS."""

    direct: np.ndarray  # (stages, outputs, features): the linear part
    output_bias: np.ndarray  # (stages, outputs)
    first: np.ndarray  # (width, features)
    first_bias: np.ndarray  # (stages, width)
    second: np.ndarray  # (3, width, width): of the bin itself, of the frames beside it, of the bins beside it
    second_bias: np.ndarray  # (stages, width)
    last: np.ndarray  # (outputs, width)
    noise: np.ndarray  # the log gain and the exponent that put a noise variance on the model's scale


@cache
def fitted() -> Fitted:
    """The constants that rdcs ships."""
    stored = json.loads(files(__package__).joinpath("fitted.json").read_text(encoding="ascii"))
    return Fitted(**{name: np.array(stored[name], np.float32) for name in Fitted._fields})


def stage_of(number: int, rounds: int) -> int:
    """The index in STAGES of a round, counted from 0."""
    return len(STAGES) - 1 if number == rounds - 1 else min(number, len(STAGES) - 2)
