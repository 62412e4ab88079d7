"""A floor under the joint method: where its result is suspect, that of the paper's embedded method is kept.

A matrix may be blind to some frequencies, or unable to tell them from their aliases. No measurement then contradicts a
network that puts sound there, and cross-validation cannot see it either. So each piece is also solved by the embedded
method, which has learned nothing. Both results fit the measurements, and they are compared by three norms of their
short-time spectra. Sound that was invented makes a result rougher, and with that either less sparse or louder.

How much of this is tolerated depends on the matrix's coherence (`rows/aliases.py`). Where it is low, the measurements
vouch for a result that is far louder than the embedded one, as that of a bat must be. Where tones are confused with
their aliases, they vouch for nothing, and the network's result is kept only if it is clearly smoother or sparser.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from rdcs.model.sensing.kernel import MARGIN
from rdcs.model.signals.bases import basis
from rdcs.model.signals.splines import cross_correlation, overhang
from rdcs.recovery.by_interval.batches import BatchSolver, Channel, batch_solver
from rdcs.recovery.by_interval.intervals import stitch
from rdcs.recovery.by_piece.stft import Stft
from rdcs.recovery.by_piece.system import System
from rdcs.recovery.rows.aliases import typical_coherence
from rdcs.recovery.task import Task
from rdcs.settings.options import Recovery

_DEGREE = 3
_ROUGH = Recovery(max_iter=8)
_ROUGH_MARGIN = 1.05  # by which the norms may seem better beside the rough solution than beside the converged one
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


def _norms(system: System, stft: Stft, samples: np.ndarray) -> np.ndarray:
    """The `_Norms` of one channel's samples, where the device heard them."""
    heard = system.audible(samples[None]).copy()
    heard[:, :MARGIN] = heard[:, -MARGIN:] = 0
    sizes = np.abs(stft.analyze(heard)[0])
    powers = np.einsum("ij,ij->j", sizes, sizes)
    frequencies = np.linspace(0, 1, stft.bins) + 0.02
    return np.array([sizes.sum(), np.sqrt(powers.sum()), np.sqrt(powers @ frequencies**2)]) + 1e-30


class Guard:
    def __init__(self, task: Task) -> None:
        device = task.observer.device
        self._solver: Callable[[int, Recovery], BatchSolver] = cache(
            lambda number, settings: batch_solver(Channel(device, number, uncut=True), settings, None)
        )

    def _embedded(self, system: System, index: int, settings: Recovery) -> np.ndarray:
        """The embedded method's scaled samples of one of the system's channels."""
        piece, header = system.piece, system.header
        y, bounds, clipped = (values[:, index] for values in (piece.y, piece.bounds, piece.clipped))
        solution = self._solver(piece.channels[index], settings)(
            y, bounds, clipped, (piece.first, piece.first + len(piece.y))
        )
        windows = basis("dct").synthesize(solution.x.astype(np.float32))
        coefficients = np.hstack(list(stitch([windows[None]], header.interval, _DEGREE)))[0]
        taps = cross_correlation(header.kernel, _DEGREE)
        padded = np.pad(coefficients, MARGIN - overhang(_DEGREE) + len(taps) // 2, "symmetric")
        return np.convolve(padded, taps / system.scales[index], "valid")

    def checked(self, system: System, stft: Stft, samples: np.ndarray) -> np.ndarray:
        """The (channels, length) scaled samples, with the embedded method's in any channel where they are suspect."""
        piece = system.piece
        for index in np.flatnonzero(system.scales).tolist():
            coherence = typical_coherence(system.all_rows[index], system.header.interval)
            kappa = float(np.linalg.norm(piece.bounds[:, index]) / np.linalg.norm(piece.y[:, index]))
            ours = _norms(system, stft, samples[index])
            rough = _norms(system, stft, self._embedded(system, index, _ROUGH))
            if coherence > _AMBIGUOUS or not _is_plausible(_Norms(*_ROUGH_MARGIN * ours / rough), coherence, kappa):
                theirs = self._embedded(system, index, Recovery())
                if not _is_plausible(_Norms(*ours / _norms(system, stft, theirs)), coherence, kappa):
                    samples[index] = theirs
        return samples
