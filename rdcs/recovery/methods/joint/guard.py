"""A floor under the joint method, for a matrix that cannot tell tones from their aliases.

No measurement contradicts a network that puts sound at the wrong alias, and cross-validation cannot see it either. So
under such a matrix the passage is also solved by the linear and the embedded method, which have learned nothing. All
three results fit the measurements, and the one with the least `_implausibility` is kept. Under any other matrix the
network needs no floor. The constants were fitted on generated matrices and the training corpus.
"""

import numpy as np

from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery import intervals
from rdcs.recovery.methods import linear
from rdcs.recovery.operators.aliases import typical_coherence
from rdcs.recovery.operators.covariance import CORNER
from rdcs.recovery.operators.stft import Stft
from rdcs.recovery.problem import Problem
from rdcs.settings.options import Recovery

_AMBIGUOUS = 0.85  # the coherence from which a matrix confuses aliases
_ROUGHNESS_WEIGHT = 0.16
_QUIETNESS_WEIGHT = 4.0
_HEAD_STARTS = (0.33, 0.09, 0)  # of the network, the linear method and the embedded one


def confuses_aliases(problem: Problem, index: int) -> bool:
    return typical_coherence(problem.sensing.rows[index], problem.header.interval) >= _AMBIGUOUS


def _implausibility(sizes: np.ndarray) -> np.ndarray:
    """A score for each result, from its (results, frames, bins) magnitudes. The embedded method's come last.

    It grows with the l1 norm and with the energy of the second derivative. It also grows for a result that is quieter
    than the embedded one, as one is that takes a loud sound, which the matrix hardly sees, for a faint alias.
    """
    powers = np.einsum("rfb,rfb->rb", sizes, sizes, dtype=float) + 1e-30
    frequencies = np.linspace(0, 1, sizes.shape[2]) + CORNER
    roughness = np.log(powers @ frequencies**4) / 2
    loudness = np.log(powers.sum(axis=1)) / 2
    quietness = np.maximum(loudness[-1] - loudness, 0)
    return np.log(sizes.sum(axis=(1, 2)) + 1e-30) + _ROUGHNESS_WEIGHT * roughness + _QUIETNESS_WEIGHT * quietness


def guarded(problem: Problem, stft: Stft, samples: np.ndarray) -> np.ndarray:
    """The (channels, length) scaled samples, with a plain method's in any channel where those are more plausible."""
    for index in np.flatnonzero(problem.scales).tolist():
        if not confuses_aliases(problem, index):
            continue
        channel = problem.part([index])
        embedded = intervals.recover(channel, Recovery(), lambda share: None).samples / channel.scales
        results = np.vstack([samples[index], linear.estimate(channel)[0], embedded])
        heard = problem.audible(results).copy()
        heard[:, :MARGIN] = heard[:, -MARGIN:] = 0
        samples[index] = results[np.argmin(_implausibility(np.abs(stft.analyze(heard))) - _HEAD_STARTS)]
    return samples
