"""The measurements of one piece of one or two channels, as linear operators on its kernel samples."""

from typing import NamedTuple

import numpy as np

from rdcs.model.sensing.device import Device
from rdcs.model.sensing.kernel import MARGIN
from rdcs.model.sensing.runs import Runs
from rdcs.recovery.by_piece.pieces import window_size
from rdcs.recovery.by_piece.sensing import Sensing
from rdcs.recovery.methods.joint.constants import ENDING_DOUBT, SHORT_INTERVAL
from rdcs.recovery.methods.joint.features import Spectrum, steady_features
from rdcs.recovery.methods.joint.rows import MixedRows, Rows, RunRows
from rdcs.recovery.methods.joint.sight import Aliases, coverage, row_spectra
from rdcs.recovery.methods.joint.stft import Stft, window
from rdcs.recovery.rows.narrow import Narrow


class Group:
    """One or two channels that are recovered together, and what all their pieces share.

    For chips that run on, the narrow rows of any one stretch stand for all in what they say of each frequency.
    """

    def __init__(self, device: Device, narrow: list[Narrow]) -> None:
        header = device.header
        self.window = size = window_size(header.rate)
        self.rows = [MixedRows(own) for own in narrow]
        matrices = [rows.adjoint(np.eye(len(rows.mixing), dtype=np.float32)) for rows in self.rows]
        self.chips = matrices[0].shape[1]  # that those rows span
        self.spectra = row_spectra(matrices, window(size))
        self.mean_spectra = np.ascontiguousarray(self.spectra[: len(narrow)].mean(axis=0).T)
        self.network = "short" if device.repeats and header.interval <= SHORT_INTERVAL else "usual"
        self.aliases = [Aliases(own, size) for own in matrices if self.network == "short"]
        bins = size // 2 + 1
        covered = np.mean([coverage(own.factors.right, bins) for own in narrow], axis=0)
        spectrum = Spectrum(
            frequency=np.linspace(0, 1, bins),
            coverage=covered if device.repeats else np.full(bins, covered.mean()),
            rate=header.rate,
            channels=len(narrow),
            bins_to_a_row=size / 2 / header.interval if device.repeats else 1,
        )
        self.features = steady_features(spectrum)


class Scaled(NamedTuple):
    """Measurements of the rows, as they would be if each channel's samples had a mean square near 1."""

    y: np.ndarray  # (channels, intervals, rows)
    noise: np.ndarray  # their variances
    scales: np.ndarray  # (channels, 1): what each channel was divided by; 0 for silence
    stated: bool  # the noise comes from the file or the user, and was not found from the readings


class System:
    """Takes (channels, length) samples to the (channels, intervals, rows) measurements of a piece's rows."""

    def __init__(self, group: Group, piece: Sensing) -> None:
        self.group = group
        self.piece = piece
        self.kernel = piece.kernel
        self.rows: list[Rows] = [
            RunRows(block) if isinstance(block, Runs) else rows
            for block, rows in zip(piece.blocks, group.rows, strict=True)
        ]
        chips = len(piece.y) * piece.device.header.interval
        self._silent_from = MARGIN + int(min(piece.sounding, chips + MARGIN))
        self._fade = np.clip(piece.sounding + MARGIN - np.arange(self._silent_from, piece.n), 0, 1)
        # The interval of the cut has more rows than unknowns, and rings a little, so it is not fitted exactly.
        self.doubt = np.zeros((len(piece.y), 1), np.float32)
        self.doubt[-1] = ENDING_DOUBT * (piece.sounding < chips)

    def scaled(self, stated: bool) -> Scaled:
        piece = self.piece
        mixed = np.stack([rows.mix(own) for rows, own in zip(self.rows, piece.y.swapaxes(0, 1), strict=True)])
        gains = np.stack([np.atleast_2d(rows.noise_gains) for rows in self.rows])
        scales = np.sqrt(np.mean(mixed**2, axis=(1, 2), keepdims=True) * piece.device.header.ratio)
        divisors = np.where(scales > 0, scales, 1)
        noise = (piece.bounds.T[..., None] / divisors) ** 2 / piece.y.shape[2] * gains
        return Scaled((mixed / divisors).astype(np.float32), noise.astype(np.float32), scales[:, 0], stated)

    def heard(self, samples: np.ndarray) -> np.ndarray:
        """Without what lies past the source's end. The model is free to go on there, and so need not fit a cut."""
        if not len(self._fade):
            return samples
        heard = samples.copy()
        heard[:, self._silent_from :] *= self._fade
        return heard

    def measure(self, samples: np.ndarray) -> np.ndarray:
        own = zip(self.rows, self.kernel.apply(self.heard(samples)), strict=True)
        return np.stack([rows.apply(channel) for rows, channel in own])

    def _spread(self, parts: list[np.ndarray]) -> np.ndarray:
        return self.kernel.adjoint(np.stack(parts))

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self.heard(self._spread([rows.adjoint(own) for rows, own in zip(self.rows, dual, strict=True)]))

    def least_norm(self, y: np.ndarray) -> np.ndarray:
        """The smallest samples that give `y`: exactly for the box kernel, and but for the edges otherwise."""
        return self._spread([rows.least_norm(own) for rows, own in zip(self.rows, y, strict=True)])


class Frames:
    """An STFT of a piece, and how its frames and bins relate to the intervals and rows."""

    def __init__(self, system: System) -> None:
        self._group = group = system.group
        self.stft = stft = Stft(group.window, system.piece.n)
        interval = system.piece.device.header.interval
        distance = np.abs(stft.centres - (MARGIN + (np.arange(len(system.piece.y))[:, None] + 0.5) * interval))
        weights = np.maximum(0, 1 - distance / (interval / 2 + group.window / 2))
        weights[distance.argmin(axis=0), np.arange(stft.frames)] += 1e-6  # frames beyond the last interval
        self.to_intervals = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        self.to_frames = (weights / weights.sum(axis=0)).T.astype(np.float32)

    def by_frame(self, noise: np.ndarray) -> np.ndarray:
        """The mean of (channels, intervals, rows) variances around each frame, as (frames, 1)."""
        return self.to_frames @ noise.mean(axis=(0, 2))[:, None]

    def variances(self, field: np.ndarray) -> np.ndarray:
        """The (planes, intervals, rows) covariance of each measurement under a field, roughly."""
        if len(self.to_intervals) < self.stft.frames:
            return self.to_intervals @ field[:3] @ self._group.spectra
        return self.to_intervals @ (field[:3] @ self._group.spectra)

    def certainty(self, variance: np.ndarray, variances: np.ndarray, ridge: np.ndarray) -> np.ndarray:
        """The share of each (frames, bins) variance that is explained by (channels, intervals, rows) measurements.

        Those have these `variances`, of which `ridge` is noise.
        """
        group = self._group
        if group.aliases:
            own = zip(group.aliases, ridge.mean(axis=1), strict=True)
            return np.mean([aliases.certainty(variance, noise) for aliases, noise in own], axis=0)
        return self.to_frames @ (self.stft.bins / group.chips / variances.mean(axis=0)) @ group.mean_spectra * variance
