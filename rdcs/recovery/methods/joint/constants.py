"""The constants of the joint method's model. `python -m fitting FOLDER` writes the fitted ones (fitting/README.md)."""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

# Chosen. A piece is scaled to a mean square near 1, and frequencies run from 0 to 1.
POWER_FLOOR = 1e-8  # of any bin
OWN_BIN_WEIGHT = 2.0  # against 1 for each of the two bins beside it
NEAR_FRAMES = 7  # the reach of the long mean over time
BAND_BINS = 16
BROAD_BINS = 128
LEVEL_EXPONENT = 0.75  # of the power around a bin; at 1, peaks would swallow everything
LOG_LIMITS = (-25.0, 15.0)  # of anything that is exponentiated
STEREO_FLOOR = 1e-5  # of the weaker direction of two channels
RATIO_FLOOR = 1e-4  # of a ratio whose logarithm is a feature
FEATURE_SCALE = 0.3  # brings logarithms of powers near 1

STAGES = ("first", "second", "third", "middle", "last")  # rounds that have constants of their own
OUTPUTS = ("level", "frame_weight", "lasting_weight", "band_weight", "stereo_exponent")


class Fitted(NamedTuple):
    """The weights of a network from the features of a bin and its neighbours to that bin's OUTPUTS."""

    direct: np.ndarray  # (stages, outputs, features): the linear part
    output_bias: np.ndarray  # (stages, outputs)
    first: np.ndarray  # (width, features)
    first_bias: np.ndarray  # (stages, width)
    second: np.ndarray  # (3, width, width): of the bin itself, of the frames beside it, of the bins beside it
    second_bias: np.ndarray  # (stages, width)
    last: np.ndarray  # (outputs, width)
    carried: np.ndarray  # (stages,): how far a solve starts from the last one's coefficients, and not from its spectra
    log_slack: np.ndarray  # (stages,): see `algorithms/wiener.py`
    # These put a noise variance on the model's scale. Noise that was found differs: it has quiet sound in it.
    noise_log_gain: np.ndarray  # (2,): found, stated
    noise_exponent: np.ndarray  # (2,)


@cache
def fitted() -> Fitted:
    """The constants that rdcs ships."""
    stored = json.loads(files(__package__).joinpath("fitted.json").read_text(encoding="ascii"))
    return Fitted(**{name: np.array(stored[name], np.float32) for name in Fitted._fields})
