"""A floor under the joint method, for a matrix that cannot tell tones from their aliases.

No measurement contradicts a network that puts sound at the wrong alias, and cross-validation cannot see it either. So
under such a matrix the passage is also solved by the linear and the embedded method, which have learned nothing. All
three results fit the measurements, and so does any weighted mean of them. The weights come from a classifier with one
hidden layer, which sees how far apart the results are, and which is the sparser or smoother. `python -m fitting.guard`
fits it. Under any other matrix the network needs no floor.
"""

import json
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.by_interval import batches
from rdcs.recovery.by_interval.basis_pursuit import CONVERGED_TOL
from rdcs.recovery.methods import linear
from rdcs.recovery.operators.aliases import AMBIGUOUS
from rdcs.recovery.operators.covariance import CORNER
from rdcs.recovery.operators.stft import Stft
from rdcs.recovery.problem.inverse import InverseProblem
from rdcs.settings.options import Recovery

# Each is a p, and the power of the frequency that weighs each bin.
_NORMS = ((2, 0), (2, 1), (2, 2), (1, 0), (1, 1), (1, 2), (0.5, 0), (0.5, 2))
_LINEAR_TOL = 1e-4  # the classifier was fitted on linear estimates that had converged
_LEAST_WEIGHT = 0.04  # even a little of a poor result would spoil a very good one
_FIRST, _SECOND = np.triu_indices(3, 1)  # the pairs of results


class Classifier(NamedTuple):
    hidden: np.ndarray  # (width, features)
    hidden_bias: np.ndarray  # (width,)
    output: np.ndarray  # (3, width)
    output_bias: np.ndarray  # (3,)

    def weights(self, features: np.ndarray) -> np.ndarray:
        """The (..., 3) weights of the network's, the linear and the embedded result."""
        hidden = np.tanh(features @ self.hidden.T + self.hidden_bias)
        weights = np.maximum(softmax(hidden @ self.output.T + self.output_bias, axis=-1) - _LEAST_WEIGHT, 0)
        return weights / weights.sum(axis=-1, keepdims=True)


@cache
def fitted() -> Classifier:
    stored = json.loads(files(__package__).joinpath("guard.json").read_text(encoding="ascii"))
    return Classifier(*(np.array(stored[name]) for name in Classifier._fields))


def confuses_aliases(problem: InverseProblem, index: int) -> bool:
    return problem.sensing.rows[index].coherence >= AMBIGUOUS


def candidates(problem: InverseProblem, samples: np.ndarray) -> np.ndarray:
    """The network's scaled `samples` of one channel, and under them those of the linear and the embedded method.

    Noise that was only estimated may be sound that has folded over the band. So those two methods ignore it, unless
    the rows resemble each other and would amplify it.
    """
    if not problem.noise_is_stated and problem.sensing.rows[0].is_orthogonal:
        problem = InverseProblem(replace(problem.sensing, bounds=np.zeros_like(problem.sensing.bounds)))
    embedded = batches.recover(problem, Recovery(tol=CONVERGED_TOL), lambda share: None).samples / problem.scales
    return np.vstack([samples, linear.estimate(problem, tol=_LINEAR_TOL)[0], embedded])


def heard(problem: InverseProblem, samples: np.ndarray) -> np.ndarray:
    """The samples where the device heard them, and 0 elsewhere."""
    inside = problem.audible(samples).copy()
    inside[:, :MARGIN] = inside[:, -MARGIN:] = 0
    return inside


def _is_plausible(ratios: np.ndarray, likeness: float) -> bool:
    """Whether the network's result is seldom wrong, from the ratios of its `_NORMS` to the embedded result's.

    That is so if the matrix tells aliases apart a little, or if it is smoother or far sparser and not much louder.
    """
    loudness, roughness, _, l1, *_ = ratios
    return bool(likeness < 0.9 or ((roughness <= 0.9 or l1 <= 0.55) and loudness <= 1.5))


def features(problem: InverseProblem, stft: Stft, results: np.ndarray) -> np.ndarray:
    """What the classifier sees of the three `candidates` of one channel. The last feature is `_is_plausible`."""
    results = heard(problem, results)
    sizes = np.abs(stft.analyze(results))
    frequencies = np.linspace(0, 1, stft.bins) + CORNER
    norms = [np.log(np.sum(sizes**p, axis=1) @ frequencies ** (p * power) + 1e-30) / p for p, power in _NORMS]
    ratios = np.array([norm[_FIRST] - norm[_SECOND] for norm in norms])
    least_energy = np.sum(results**2, axis=1).min() + 1e-30
    distances = np.sqrt(np.sum((results[_FIRST] - results[_SECOND]) ** 2, axis=1) / least_energy + 1e-7)
    likeness = problem.sensing.rows[0].coherence
    beside_embedded = np.arcsinh(3 * ratios[:, 1:]) / 2
    per_distance = np.tanh(ratios / distances)
    plausible = 3 if _is_plausible(np.exp(ratios[:, 1]), likeness) else 0
    return np.r_[beside_embedded.ravel(), per_distance.ravel(), np.log(distances) / 2, 10 * (1 - likeness), plausible]


def guarded(problem: InverseProblem, stft: Stft, samples: np.ndarray) -> np.ndarray:
    """The (channels, length) scaled samples, blended with the plain methods' where the matrix confuses aliases."""
    for index in np.flatnonzero(problem.scales).tolist():
        if confuses_aliases(problem, index):
            channel = problem.part([index])
            results = candidates(channel, samples[index])
            samples[index] = fitted().weights(features(channel, stft, results)) @ results
    return samples
