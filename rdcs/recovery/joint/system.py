"""The measurements of one piece of one or two channels, as linear operators on its kernel samples."""

from math import inf, log2

import numpy as np

from rdcs.model.measurements import Header
from rdcs.recovery.joint.constants import ENDING_DOUBT, WINDOW_SECONDS
from rdcs.recovery.joint.features import spectrum_features
from rdcs.recovery.joint.rows import Rows, coverage, row_spectra
from rdcs.recovery.joint.sampling import MARGIN, Sampling
from rdcs.recovery.joint.stft import Stft, window


def window_size(rate: float) -> int:
    """The power of two nearest to WINDOW_SECONDS."""
    return 2 ** min(max(round(log2(WINDOW_SECONDS * rate)), 7), 14)


class Group:
    """One or two channels that are recovered together, and what all their pieces share."""

    def __init__(self, rows: list[Rows], header: Header, degree: int, alike: list[Rows] | None = None) -> None:
        """For chips that run on, the narrow rows of any one interval are `alike` in what they say of each frequency."""
        self.rows, self.header, self.degree = rows, header, degree
        self.window = size = window_size(header.rate)
        self.spectra = row_spectra(alike or rows, window(size))
        self.mean_spectra = np.ascontiguousarray(self.spectra[: len(rows)].mean(axis=0).T)
        self.features = spectrum_features(len(rows), coverage(self.rows, size // 2 + 1), header.rate, header.interval)


class System:
    """Takes (channels, length) samples to the (channels, intervals, rows) measurements of a group's rows."""

    def __init__(self, group: Group, count: int, sounding: float = inf, signs: np.ndarray | None = None) -> None:
        """After `sounding` chips the source is known to be silent."""
        self.group, self.count = group, count
        self.sampling = Sampling(group.header.kernel_degree, group.degree, group.header.interval, count, signs)

        self._silent_from = MARGIN + int(min(sounding, count * group.header.interval + MARGIN))
        self._fade = np.clip(sounding + MARGIN - np.arange(self._silent_from, self.sampling.length), 0, 1)
        # The interval of the cut has more rows than unknowns, and rings a little, so it is not fitted exactly.
        self.doubt = np.zeros((count, 1), np.float32)
        self.doubt[-1] = ENDING_DOUBT * (sounding < count * group.header.interval)

    def heard(self, samples: np.ndarray) -> np.ndarray:
        """Without what lies past the source's end. The model is free to go on there, and so need not fit a cut."""
        if not len(self._fade):
            return samples
        heard = samples.copy()
        heard[:, self._silent_from :] *= self._fade
        return heard

    def measure(self, samples: np.ndarray) -> np.ndarray:
        own = zip(self.group.rows, self.sampling.apply(self.heard(samples)), strict=True)
        return np.stack([rows.matrix.apply(channel) for rows, channel in own])

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        own = zip(self.group.rows, dual, strict=True)
        return self.heard(self.sampling.adjoint(np.stack([rows.matrix.adjoint(channel) for rows, channel in own])))

    def readings(self, samples: np.ndarray) -> np.ndarray:
        """(channels, intervals, M): what the branches themselves would read."""
        own = zip((rows.factors for rows in self.group.rows), self.sampling.apply(self.heard(samples)), strict=True)
        return np.stack([channel @ right.T * singular @ left.T for (left, singular, right), channel in own])

    def least_norm(self, y: np.ndarray) -> np.ndarray:
        """The smallest samples that give `y`: exactly for the box kernel, and but for the edges otherwise."""
        own = zip(self.group.rows, y, strict=True)
        return self.sampling.adjoint(np.stack([rows.inverse.adjoint(channel) for rows, channel in own]))


class Frames:
    """An STFT of a piece, and how its frames and bins relate to the intervals and rows."""

    def __init__(self, system: System) -> None:
        self._group = group = system.group
        self.stft = stft = Stft(group.window, system.sampling.length)
        interval = group.header.interval
        distance = np.abs(stft.centres - (MARGIN + (np.arange(system.count)[:, None] + 0.5) * interval))
        weights = np.maximum(0, 1 - distance / (interval / 2 + group.window / 2))
        weights[distance.argmin(axis=0), np.arange(stft.frames)] += 1e-6  # frames beyond the last interval
        self.to_intervals = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        self.to_frames = (weights / weights.sum(axis=0)).T.astype(np.float32)

    def variances(self, field: np.ndarray) -> np.ndarray:
        """The (planes, intervals, rows) covariance of each measurement under a field, roughly."""
        if len(self.to_intervals) < self.stft.frames:
            return self.to_intervals @ field[:3] @ self._group.spectra
        return self.to_intervals @ (field[:3] @ self._group.spectra)

    def precisions(self, variances: np.ndarray) -> np.ndarray:
        """How much measurements of these (channels, intervals, rows) variances say about each frame and bin."""
        scale = self.stft.bins / self._group.header.interval
        return self.to_frames @ (scale / variances.mean(axis=0)) @ self._group.mean_spectra
