"""The picture of `compare --plot`: three spectrograms, and SNR over time."""

from typing import TYPE_CHECKING

import numpy as np

from rdcs.common.text import readable
from rdcs.evaluation.scores import decibels, segment_frames

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 1500
_MOST_ROWS = 512
_RANGE_DB = 90


class Spectrograms:
    """Collects frame powers, merging neighbours so that a recording of any length takes the same memory."""

    def __init__(self, sample_rate: int) -> None:
        self._hop = hop = segment_frames(sample_rate)
        self._sample_rate = sample_rate
        self._sums = np.zeros((3, 2 * _MOST_COLUMNS, min(hop, _MOST_ROWS)))
        self._frames = 0
        self._merged = 1

    def add(self, powers: np.ndarray) -> None:
        """Take the next (3, frames, hop + 1) powers of reference, estimate and error."""
        count = powers.shape[1]
        rows = self._sums.shape[2]
        while self._frames + count > self._merged * 2 * _MOST_COLUMNS:
            pairs = self._sums.reshape(3, _MOST_COLUMNS, 2, rows).sum(axis=2)
            self._sums = np.concatenate([pairs, np.zeros_like(pairs)], axis=1)
            self._merged *= 2
        columns = (self._frames + np.arange(count)) // self._merged
        pooled = powers[..., :-1].reshape(3, count, rows, -1).mean(axis=3)
        np.add.at(self._sums.swapaxes(0, 1), columns, pooled.swapaxes(0, 1))
        self._frames += count

    def draw(self, title: str, snr_db: float, downsample_snr_db: float | None, caveat: str | None = None) -> "Figure":
        from matplotlib.figure import Figure

        counts = np.bincount(np.arange(self._frames) // self._merged)
        powers = self._sums[:, : len(counts)] / counts[:, None]
        width = self._merged * self._hop / self._sample_rate
        start = -self._hop / self._sample_rate / 2
        extent = (start, start + len(counts) * width, 0, self._sample_rate / 2000)
        levels = 10 * np.log10(np.maximum(powers, 1e-30))
        top = max(levels[:2].max(), -300 + _RANGE_DB)

        figure = Figure(figsize=(10, 9), layout="constrained")
        figure.suptitle(readable(title))
        *panels, bottom = figure.subplots(4, sharex=True)
        for axes, name, level in zip(panels, ("Reference", "Estimate", "Error"), levels, strict=True):
            image = axes.imshow(
                level.T, origin="lower", aspect="auto", extent=extent, cmap="magma", vmin=top - _RANGE_DB, vmax=top
            )
            axes.set(title=name, ylabel="Frequency (kHz)")
        figure.colorbar(image, ax=panels, label="Level (dBFS)", aspect=40)

        signal, _, error = powers.sum(axis=2)
        times = start + (np.arange(len(counts)) + 0.5) * width
        bottom.plot(times, np.where(signal > 0, decibels(signal, error), np.nan), linewidth=1)
        bottom.axhline(snr_db, color="black", linestyle="--", linewidth=1, label="whole file")
        if downsample_snr_db is not None:
            bottom.axhline(downsample_snr_db, color="tab:red", linestyle=":", label="plain downsampling, whole file")
        bottom.set(title="SNR over time", xlabel="Time (s)", ylabel="SNR (dB)", xlim=(0, extent[1]))
        bottom.legend(loc="best", ncols=2)
        bottom.grid(alpha=0.3)
        if caveat:
            figure.supxlabel(f"Here {caveat}.", fontsize=9)
        return figure
