"""The constants of the joint method's model. `python -m fitting FOLDER` writes the fitted ones (docs/fitting.md)."""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

# Chosen. A piece is scaled to a mean square near 1, and frequencies run from 0 to 1.
FIRST_STEPS = 3  # of the solve that starts the rounds
ENDING_DOUBT = 0.01  # of the variance of the measurements in which the source ends, taken for noise
POWER_FLOOR = 1e-8  # of any bin
OWN_BIN_WEIGHT = 2.0  # against 1 for each of the two bins beside it
NEAR_FRAMES = 7  # the reach of the long mean over time
BANDS = 64
BROAD_BANDS = 8
LEVEL_EXPONENT = 0.75  # of the power around a bin; at 1, peaks would swallow everything
LOG_LIMITS = (-25.0, 15.0)  # of anything that is exponentiated
STEREO_FLOOR = 1e-5  # of the weaker direction of two channels
RATIO_FLOOR = 1e-4  # of a ratio whose logarithm is a feature
FEATURE_SCALE = 0.3  # brings logarithms of powers near 1
PITCH_CORNER_HZ = 200.0
PITCH_CENTRE_HZ = 3000.0
SHORT_INTERVAL = 32  # chips; where they repeat so soon, a tone has only a few aliases, and may pass for one of them

# Of the preconditioner for chips that run on.
ENVELOPE_ORDER = 24
ENVELOPE_FLOOR = 1e-7  # of a spectrum's mean
ENVELOPE_SLACK = 1e-3  # of its geometric mean; stands in for noise

NETWORKS = ("usual", "short")  # the second is for short intervals
STAGES = ("first", "second", "third", "middle", "last")  # rounds that have constants of their own
OUTPUTS = ("level", "frame_weight", "lasting_weight", "band_weight", "stereo_exponent")


class Fitted(NamedTuple):
    """A network that takes the features of a bin and its neighbours to that bin's OUTPUTS."""

    direct: np.ndarray  # (stages, outputs, features): the linear part
    output_bias: np.ndarray  # (stages, outputs)
    first: np.ndarray  # (width, features)
    first_bias: np.ndarray  # (stages, width)
    second: np.ndarray  # (3, width, width): of the bin itself, of the frames beside it, of the bins beside it
    second_bias: np.ndarray  # (stages, width)
    last: np.ndarray  # (outputs, width)
    # These put a noise variance on the model's scale. Noise that was found differs: it has quiet sound in it.
    noise_log_gain: np.ndarray  # (2,): found, stated
    noise_exponent: np.ndarray  # (2,)


@cache
def fitted(network: str) -> Fitted:
    """The constants that rdcs ships."""
    stored = json.loads(files(__package__).joinpath("fitted.json").read_text(encoding="ascii"))[network]
    return Fitted(**{name: np.array(stored[name], np.float32) for name in Fitted._fields})


def stage_of(number: int, rounds: int) -> int:
    """The index in STAGES of a round, counted from 0."""
    return len(STAGES) - 1 if number == rounds - 1 else min(number, len(STAGES) - 2)
