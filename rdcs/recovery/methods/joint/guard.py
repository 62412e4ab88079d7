"""A floor under the joint method, for a matrix that cannot tell tones from their aliases.

No measurement contradicts a network that puts sound at the wrong alias, and cross-validation cannot see it either. So
under such a matrix the passage is also solved by the linear and the embedded method, which have learned nothing. All
three results fit the measurements, and so does any weighted mean of them. The weights come from a multinomial logistic
model on some norms of the results' spectra, which was fitted to the SNR of that mean on generated matrices and sounds.
Under any other matrix the network needs no floor.
"""

import numpy as np
from scipy.special import softmax

from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery import intervals
from rdcs.recovery.basis_pursuit import CONVERGED_TOL
from rdcs.recovery.methods import linear
from rdcs.recovery.operators.aliases import typical_coherence
from rdcs.recovery.operators.covariance import CORNER
from rdcs.recovery.operators.stft import Stft
from rdcs.recovery.problem import Problem
from rdcs.settings.options import Recovery

_AMBIGUOUS = 0.85  # the coherence from which a matrix confuses aliases
_NORMS = ((2, 0), (2, 1), (2, 2), (1, 0), (1, 2), (0.5, 0))  # p, and the power of the frequency that weighs each bin
_LOUDER_NEPERS = 0.3
# The log-odds against the network's result and against the linear one, beside the embedded method's. The columns are
# the log-ratios of the norms, the distance in loudness, the loudness beyond _LOUDER_NEPERS, 1 - coherence, and 1.
_AGAINST = np.array(
    [
        [-1.6, -12.0, 0.2, 12.8, 11.0, 2.6, 6.9, 21.8, -194.0, 13.3],
        [-2.7, -16.0, -3.1, 4.8, 10.3, 6.6, 2.0, 7.7, -102.0, 5.0],
    ]
)


def confuses_aliases(problem: Problem, index: int) -> bool:
    return typical_coherence(problem.sensing.rows[index], problem.header.interval) >= _AMBIGUOUS


def _weights(sizes: np.ndarray, coherence: float) -> np.ndarray:
    """The weights of the network's, the linear and the embedded result, from their (3, frames, bins) magnitudes."""
    frequencies = np.linspace(0, 1, sizes.shape[2]) + CORNER
    norms = np.array([np.log(np.sum(sizes**p, axis=1) @ frequencies ** (p * power) + 1e-30) / p for p, power in _NORMS])
    ratios = norms[:, :2] - norms[:, 2:]
    loudness = ratios[0]
    excess = np.maximum(loudness - _LOUDER_NEPERS, 0)
    features = np.vstack([ratios, np.abs(loudness), excess, np.full(2, 1 - coherence), np.ones(2)])
    return softmax(-np.append(np.vecdot(_AGAINST, features.T), 0))


def candidates(problem: Problem, samples: np.ndarray) -> np.ndarray:
    """The network's scaled `samples` of one channel, and under them those of the linear and the embedded method."""
    embedded = intervals.recover(problem, Recovery(tol=CONVERGED_TOL), lambda share: None).samples / problem.scales
    return np.vstack([samples, linear.estimate(problem)[0], embedded])


def heard(problem: Problem, samples: np.ndarray) -> np.ndarray:
    """The samples where the device heard them, and 0 elsewhere."""
    inside = problem.audible(samples).copy()
    inside[:, :MARGIN] = inside[:, -MARGIN:] = 0
    return inside


def guarded(problem: Problem, stft: Stft, samples: np.ndarray) -> np.ndarray:
    """The (channels, length) scaled samples, blended with the plain methods' where the matrix confuses aliases."""
    for index in np.flatnonzero(problem.scales).tolist():
        if confuses_aliases(problem, index):
            channel = problem.part([index])
            results = candidates(channel, samples[index])
            coherence = typical_coherence(problem.sensing.rows[index], problem.header.interval)
            samples[index] = _weights(np.abs(stft.analyze(heard(channel, results))), coherence) @ results
    return samples
