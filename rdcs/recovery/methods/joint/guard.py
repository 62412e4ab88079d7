"""A floor under the joint method: where its result is suspect, that of the paper's embedded method is kept.

A matrix may be blind to some frequencies, or unable to tell them from their aliases. No measurement then contradicts a
network that puts sound there, and cross-validation cannot see it either. So each piece is also solved by the embedded
method, which has learned nothing. Both results fit the measurements, and they are compared by three norms of their
short-time spectra. Sound that was invented makes a result rougher, and with that either less sparse or louder.

How much of this is tolerated depends on the matrix's coherence (`operators/aliases.py`). Where it is low, the measurements
vouch for a result that is far louder than the embedded one, as that of a bat must be. Where tones are confused with
their aliases, they vouch for nothing, and the network's result is kept only if it is clearly smoother or sparser.
"""

from typing import NamedTuple

import numpy as np

from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery import intervals
from rdcs.recovery.operators.aliases import typical_coherence
from rdcs.recovery.operators.stft import Stft
from rdcs.recovery.problem import Problem
from rdcs.settings.options import Recovery

_DISTINCT = 0.6  # the coherence up to which a matrix tells aliases well apart
_AMBIGUOUS = 0.895  # the coherence from which it confuses them


class _Norms(NamedTuple):
    l1: float
    l2: float
    roughness: float  # the l2 norm with each bin weighted by its frequency


def _is_plausible(ratios: _Norms, coherence: float, kappa: float) -> bool:
    """Judge the ratios of a result's norms to the embedded method's. The limits were found on the training corpus.

    `kappa` is the size of the bounds beside the measurements. An l1 solution spends that slack on being sparser.
    """
    if coherence > _AMBIGUOUS:
        return (ratios.roughness <= 0.9 or ratios.l1 <= 0.55) and ratios.l2 <= 1.5
    return ratios.roughness <= 1.1 or (ratios.l1 <= 1.1 + 2 * kappa and (ratios.l2 <= 1.8 or coherence < _DISTINCT))


def _norms(problem: Problem, stft: Stft, samples: np.ndarray) -> np.ndarray:
    """The `_Norms` of one channel's samples, where the device heard them."""
    heard = problem.audible(samples[None]).copy()
    heard[:, :MARGIN] = heard[:, -MARGIN:] = 0
    sizes = np.abs(stft.analyze(heard)[0])
    powers = np.einsum("ij,ij->j", sizes, sizes)
    frequencies = np.linspace(0, 1, stft.bins) + 0.02
    return np.array([sizes.sum(), np.sqrt(powers.sum()), np.sqrt(powers @ frequencies**2)]) + 1e-30


def _embedded(problem: Problem, index: int, settings: Recovery) -> np.ndarray:
    """The embedded method's scaled samples of one of the problem's channels."""
    channel = Problem(problem.sensing.of(problem.sensing.channels[index : index + 1]))
    return intervals.recover(channel, settings, lambda share: None, uncut=True).samples[0] / problem.scales[index]


def guarded(problem: Problem, stft: Stft, samples: np.ndarray) -> np.ndarray:
    """The (channels, length) scaled samples, with the embedded method's in any channel where they are suspect."""
    sensing = problem.sensing
    for index in np.flatnonzero(problem.scales).tolist():
        coherence = typical_coherence(sensing.rows[index], problem.header.interval)
        kappa = float(np.linalg.norm(sensing.bounds[:, index]) / np.linalg.norm(sensing.y[:, index].astype(float)))
        ours = _norms(problem, stft, samples[index])
        theirs = _embedded(problem, index, Recovery())
        if not _is_plausible(_Norms(*ours / _norms(problem, stft, theirs)), coherence, kappa):
            samples[index] = theirs
    return samples
