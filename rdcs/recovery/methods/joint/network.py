"""The pretrained network that turns the features of each bin into its prior covariance.

It has two rectified layers and a linear bypass. The second layer also sees the first layer's output in the frames and
the bins on either side.
"""

import numpy as np

from rdcs.common.streams import spans
from rdcs.recovery.methods.joint import constants as c
from rdcs.recovery.methods.joint.features import changing_features
from rdcs.recovery.methods.joint.neighbourhood import Neighbourhood, beside
from rdcs.recovery.operators.covariance import shape_of

_BLOCK = 6000  # bins that go through together, so that the hidden layers stay in the cache


def _outputs(features: np.ndarray, steady: np.ndarray, weights: c.Fitted, stage: int) -> np.ndarray:
    """From the changing and the steady features to (outputs, frames, bins)."""
    changing, frames, bins = features.shape
    width = len(weights.first)
    opening, fixed = np.hsplit(np.vstack([weights.first, weights.direct[stage]]), [changing])
    opening = opening * np.float32(c.FEATURE_SCALE)
    bias = fixed @ steady + np.concatenate([weights.first_bias[stage], weights.output_bias[stage]])[:, None]
    middle = np.hstack([*weights.second, weights.second_bias[stage, :, None]])
    outputs = np.empty((len(weights.last), frames, bins), np.float32)
    blocks = list(spans(frames, max(1, _BLOCK // bins)))
    zeros = np.zeros((width, 1, bins), np.float32)  # NumPy compares two arrays faster than an array and a number

    def first_layer(start: int, stop: int) -> np.ndarray:
        values = (opening @ features[:, start:stop].reshape(changing, -1)).reshape(len(opening), -1, bins)
        values += bias[:, None]
        outputs[:, start:stop] = values[width:]
        return np.maximum(values[:width], zeros, out=values[:width])

    hidden = first_layer(*blocks[0])
    before = hidden[:, :1]
    for (start, stop), following in zip(blocks, [*blocks[1:], None], strict=True):
        after = first_layer(*following) if following else hidden[:, -1:]
        stacked = np.empty((3 * width + 1, stop - start, bins), np.float32)
        stacked[-1] = 1  # for the bias
        stacked[:width] = hidden
        in_time = stacked[width : 2 * width]
        in_time[:, :1], in_time[:, 1:] = before, hidden[:, :-1]
        in_time[:, :-1] += hidden[:, 1:]
        in_time[:, -1:] += after[:, :1]
        beside(hidden, 2, out=stacked[2 * width : -1])
        second = (middle @ stacked.reshape(len(stacked), -1)).reshape(width, -1, bins)
        np.maximum(second, zeros, out=second)
        outputs[:, start:stop] += (weights.last @ second.reshape(width, -1)).reshape(-1, stop - start, bins)
        before, hidden = hidden[:, -1:], after
    return outputs


def prior_covariance(around: Neighbourhood, steady: np.ndarray, weights: c.Fitted, stage: int) -> np.ndarray:
    """The covariance field for the next solve. It overwrites the fields of `around`."""
    outputs = _outputs(changing_features(around), steady, weights, stage)
    outputs[c.OUTPUTS.index("level")] += c.LEVEL_EXPONENT * around.log_level
    variance, *shares, odds = np.exp(np.clip(outputs, *c.LOG_LIMITS, out=outputs), out=outputs)
    if len(around.spectra) == 1:
        return variance[None].copy()
    field = around.adjacent
    for share, other in zip(shares, (around.frame, around.lasting, around.band), strict=True):
        other *= share
        field += other
    shape = shape_of(field, odds / (1 + odds), c.STEREO_FLOOR)
    shape *= variance
    return shape
