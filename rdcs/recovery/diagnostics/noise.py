"""The noise in a file's readings, from the readings alone: `--kappa auto`.

Noise sets a floor under the power of every narrow row at every moment. Sound seldom fills every band all the time,
so the lowest cells of that picture hold noise and little else. In a clean file they hold the quietest part of the
sound, which is then taken for noise at little cost.
"""

from collections.abc import Callable, Iterator

import numpy as np

from rdcs.common.streams import spans
from rdcs.recovery.observed import Noise, Observer
from rdcs.recovery.rows import narrow

_MOST_READINGS = 1 << 18  # of a channel, from stretches all over the file
_MOST_STRETCHES = 48  # of running chips, each of which needs a mix of its own
_CELL = 160  # values, whose mean square is then within about a ninth of their variance
_BANDS = 6
_SPREAD = 1.25  # cells up to so many times the floor are taken to lie on it
_MOST_RISE = 2.0  # of the floor over the lowest cell


def _floor(cells: np.ndarray) -> float:
    """The centre of the lowest cluster."""
    floor = lowest = float(cells.min())
    for _ in range(12):
        floor = min(float(cells[cells <= _SPREAD * floor].mean()), _MOST_RISE * lowest)
    return floor


def _cells(powers: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of (times, rows) powers over cells, and those of the (times,) levels."""
    bands = np.array_split(powers, min(_BANDS, powers.shape[1]), axis=1)
    starts = [start for start, _ in spans(len(powers), -(-_CELL // bands[-1].shape[1]))]
    counts = np.diff([*starts, len(powers)])
    means = np.stack([np.add.reduceat(band.mean(axis=1), starts) / counts for band in bands])
    return means, np.add.reduceat(levels, starts) / counts


def _sampled(source: Observer) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Stretches of intervals: the first of each, its readings, and which of its (intervals, channels) did not clip."""
    header = source.header
    device = source.device
    size = -(-_CELL * _BANDS // header.branches) if device.repeats else narrow.stretch_intervals(device)
    most = max(8, _MOST_READINGS // (size * header.branches)) if device.repeats else _MOST_STRETCHES
    whole = max(1, header.intervals - 1)  # the last may have been filled with zeros
    stride = size * -(-whole // (size * most))
    at_once = size * max(1, _MOST_READINGS // (size * header.branches))
    stretches = [(start, min(start + at_once, whole)) for start in range(0, whole, at_once)]
    for (start, stop), (y, _, clipped) in zip(stretches, source.read(stretches), strict=True):
        for first in range(start + -start % stride, stop, stride):
            own = slice(first - start, first - start + size)
            yield first, y[own].astype(float), np.count_nonzero(clipped[own], axis=2) == 0


def _powers(
    source: Observer, rows: narrow.Narrow, channel: int, stretches: list[tuple[int, np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """(times, rows) squares on the scale of the readings' noise, and the variance of the readings at each time."""
    if source.device.repeats:
        y = np.vstack([own[sound[:, channel], channel] for _, own, sound in stretches])
        return (y @ rows.mixing.T) ** 2 / rows.noise_gains, y.var(axis=1)
    powers = []
    levels = []
    for first, y, sound in stretches:
        own, readings = narrow.of_stretch(source.device, channel, first)
        if sound[:, channel].all() and readings[-1] < y[:, channel].size:
            powers.append((own.mixing @ y[:, channel].ravel()[readings]) ** 2 / own.noise_gains)
            levels.append(y[:, channel].var())
    fewest = min(map(len, powers), default=0)
    return np.array([own[len(own) - fewest :] for own in powers]), np.array(levels)


def estimate_noise(source: Observer, rows_of: Callable[[int], narrow.Narrow]) -> Noise:
    """`rows_of` gives each channel's narrow rows. Intervals with a clipped reading say nothing of the noise."""
    stretches = list(_sampled(source))
    channels = source.header.channels
    steady = np.zeros(channels)
    relative = np.zeros(channels)
    noise = 0.0
    signal = 0.0
    for channel in range(channels):
        powers, levels = _powers(source, rows_of(channel), channel, stretches)
        if powers.size < _CELL // 4:
            continue
        cells, cell_levels = _cells(powers, levels)
        steady[channel] = _floor(cells)
        if cell_levels.any():
            relative[channel] = min(_floor(cells[:, cell_levels > 0] / cell_levels[cell_levels > 0]), 1)
        noise += np.maximum(steady[channel], relative[channel] * levels).mean()
        signal += levels.mean()
    return Noise(steady, relative, float(np.sqrt(noise / max(signal - noise, 1e-4 * noise, 1e-300))))
