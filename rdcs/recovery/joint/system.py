"""The measurements of one piece of one or two channels, as linear operators on its kernel samples."""

from dataclasses import replace
from math import log2

import numpy as np

from rdcs.model.measurements import Header
from rdcs.recovery.joint.rows import Rows, row_spectra
from rdcs.recovery.joint.sampling import MARGIN, Sampling
from rdcs.recovery.joint.stft import Stft, window

_LONGEST_SECONDS = 0.085


def window_sizes(rate: float) -> list[int]:
    """The windows to choose from, longest first."""
    longest = 2 ** min(max(round(log2(_LONGEST_SECONDS * rate)), 7), 14)
    return [longest, longest // 2, longest // 4]


class Group:
    """One or two channels that are recovered together, and what all their pieces share."""

    def __init__(self, rows: list[Rows], header: Header, degree: int) -> None:
        self.header, self.degree = header, degree
        self.matrix = np.stack([own.matrix for own in rows])
        self.transposed = np.ascontiguousarray(self.matrix.swapaxes(1, 2))  # BLAS packs this form faster
        self.inverse = np.stack([own.inverse for own in rows])
        # Views of the stacks, so that each matrix is held once.
        self.rows = [replace(own, matrix=self.matrix[i], inverse=self.inverse[i]) for i, own in enumerate(rows)]
        self._spectra: dict[int, np.ndarray] = {}

    def spectra(self, size: int) -> np.ndarray:
        if size not in self._spectra:  # two threads may both do this, to the same end
            self._spectra[size] = row_spectra(self.rows, window(size))
        return self._spectra[size]


class System:
    """Takes (channels, length) samples to the (channels, intervals, rows) measurements of a group's rows."""

    def __init__(self, group: Group, count: int) -> None:
        self.group, self.count = group, count
        self.sampling = Sampling(group.header.kernel_degree, group.degree, group.header.interval, count)

    def measure(self, samples: np.ndarray) -> np.ndarray:
        return self.sampling.apply(samples) @ self.group.transposed

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self.sampling.adjoint(dual @ self.group.matrix)

    def least_norm(self, y: np.ndarray) -> np.ndarray:
        """The smallest samples that give `y`: exactly for the box kernel, and but for the edges otherwise."""
        return self.sampling.adjoint(y @ self.group.inverse)


class Frames:
    """An STFT of a piece, and how its frames and bins relate to the intervals and rows."""

    def __init__(self, system: System, size: int) -> None:
        self.stft = stft = Stft(size, system.sampling.length)
        self._spectra, self._interval = system.group.spectra(size), system.group.header.interval
        distance = np.abs(stft.centres - (MARGIN + (np.arange(system.count)[:, None] + 0.5) * self._interval))
        weights = np.maximum(0, 1 - distance / (self._interval / 2 + size / 2))
        weights[distance.argmin(axis=0), np.arange(stft.frames)] += 1e-6  # frames beyond the last interval
        self._to_intervals = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        self._to_frames = (weights / weights.sum(axis=0)).T.astype(np.float32)

    def variances(self, field: np.ndarray) -> np.ndarray:
        """The (planes, intervals, rows) covariance of each measurement under a field, roughly."""
        if len(self._to_intervals) < self.stft.frames:
            return self._to_intervals @ field[:3] @ self._spectra
        return self._to_intervals @ (field[:3] @ self._spectra)

    def precisions(self, variances: np.ndarray) -> np.ndarray:
        """How much measurements of these (channels, intervals, rows) variances say about each frame and bin."""
        spectra = self._spectra[: len(variances)].swapaxes(1, 2)
        return (self._to_frames @ (1 / variances) @ spectra).mean(axis=0) * (self.stft.bins / self._interval)
