"""The time-frequency model: a covariance for every bin, learned from the estimate so far."""

import numpy as np

from rdcs.recovery.methods.joint import constants as c
from rdcs.recovery.methods.joint.covariance import shape_of
from rdcs.recovery.methods.joint.features import changing_features
from rdcs.recovery.methods.joint.smoothing import beside
from rdcs.recovery.methods.joint.surroundings import Surroundings
from rdcs.recovery.rows.narrow import CORNER


def initial(channels: int, frames: int, bins: int) -> np.ndarray:
    """Before anything is learned: independent channels whose power falls by 6 dB an octave."""
    field = np.zeros((channels**2, frames, bins), np.float32)
    field[:channels] = (np.linspace(0, 1, bins) / CORNER + 1) ** -2
    return field


def _network(features: np.ndarray, steady: np.ndarray, weights: c.Fitted, stage: int) -> np.ndarray:
    """The changing and the steady features -> (outputs, frames, bins).

    Two rectified layers and a linear bypass go frame by frame, so that the hidden layers never leave the cache.
    """
    changing, frames, bins = features.shape
    width = len(weights.first)
    opening, fixed = np.hsplit(np.vstack([weights.first, weights.direct[stage]]), [changing])
    bias = fixed @ steady + np.concatenate([weights.first_bias[stage], weights.output_bias[stage]])[:, None]
    middle = np.hstack([*weights.second, weights.second_bias[stage, :, None]])
    outputs = np.empty((len(weights.last), frames, bins), np.float32)
    stacked = np.ones((3 * width + 1, bins), np.float32)
    around = stacked[:-1].reshape(3, width, bins)  # the last row stays 1, for the bias
    zeros = np.zeros((width, bins), np.float32)  # NumPy compares two arrays faster than an array and a number

    def first_layer(frame: int) -> tuple[np.ndarray, np.ndarray]:
        values = opening @ features[:, frame]
        values += bias
        return np.maximum(values[:width], zeros, out=values[:width]), values[width:]

    own, bypass = first_layer(0)
    before = own
    for frame in range(frames):
        after, next_bypass = first_layer(frame + 1) if frame + 1 < frames else (own, bypass)
        around[0] = own
        np.add(before, after, out=around[1])
        beside(own, 1, out=around[2])
        second = middle @ stacked
        np.add(weights.last @ np.maximum(second, zeros, out=second), bypass, out=outputs[:, frame])
        before = own
        own = after
        bypass = next_bypass
    return outputs


def learn(around: Surroundings, steady: np.ndarray, weights: c.Fitted, stage: int) -> np.ndarray:
    """The next covariance field. It uses up the surroundings."""
    outputs = _network(changing_features(around), steady, weights, stage)
    outputs[c.OUTPUTS.index("level")] += c.LEVEL_EXPONENT * around.log_level
    variance, *shares, odds = np.exp(np.clip(outputs, *c.LOG_LIMITS, out=outputs), out=outputs)
    if len(around.spectra) == 1:
        return variance[None]
    field = around.adjacent
    for share, other in zip(shares, (around.frame, around.lasting, around.band), strict=True):
        other *= share
        field += other
    shape = shape_of(field, odds / (1 + odds), c.STEREO_FLOOR)
    shape *= variance
    return shape
