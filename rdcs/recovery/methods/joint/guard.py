"""A floor under the joint method: where the paper's method gives the sparser sound, that sound is kept.

A matrix may be blind to some frequencies, or unable to tell them from their aliases. No measurement then contradicts a
network that puts sound there, and cross-validation cannot see it either. So each piece is also solved by the embedded
method. Both results agree with the measurements, and they are compared by the l1 norm of their short-time spectra, in
which each frequency costs what it costs the embedded method.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from rdcs.model.sensing.kernel import MARGIN
from rdcs.model.signals.bases import basis
from rdcs.model.signals.splines import correction_response, cross_correlation, overhang
from rdcs.recovery.by_interval.batches import BatchSolver, Channel, batch_solver
from rdcs.recovery.by_interval.intervals import stitch
from rdcs.recovery.by_piece.stft import Stft
from rdcs.recovery.by_piece.system import System
from rdcs.recovery.task import Task
from rdcs.settings.options import Recovery

_DEGREE = 3
_ROUGH = Recovery(max_iter=8)
_DOUBTFUL = 0.95  # of the rough solution's norm; above it, the embedded method is run to its end
_WORSE = 1.0  # of the norm of that; above it, the embedded method's result is kept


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

    def sparser(self, system: System, stft: Stft, samples: np.ndarray) -> np.ndarray:
        """The (channels, length) scaled samples, with the embedded method's in any channel where those are sparser."""
        costs = correction_response(system.header.kernel, _DEGREE, stft.size).astype(np.float32)

        def norm(channel: np.ndarray) -> float:
            measured = system.audible(channel[None]).copy()
            measured[:, :MARGIN] = measured[:, -MARGIN:] = 0
            return float(np.abs(stft.analyze(measured)[0]).sum(axis=0) @ costs)

        for index in np.flatnonzero(system.scales).tolist():
            ours = norm(samples[index])
            if not ours <= _DOUBTFUL * norm(self._embedded(system, index, _ROUGH)):
                theirs = self._embedded(system, index, Recovery())
                if not ours <= _WORSE * norm(theirs):
                    samples[index] = theirs
        return samples
