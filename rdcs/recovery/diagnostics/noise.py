"""The noise in a file's measurements, from the measurements alone: `--kappa auto`.

The residual of a Wiener estimate holds what the sound's own spectrum explains least: its quietest directions. White
noise is put through the same filter, and the ratio of the two powers bounds the noise variance from above. Sound seldom
fills every band all the time, so the lowest cells of that picture, over time and groups of rows, hold noise and little
else. In a clean file they hold the quietest part of the sound, which is then taken for noise at little cost.
"""

from collections.abc import Iterator

import numpy as np

from rdcs.common.streams import Threads, spans
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.recovery.by_piece.grid import Grid
from rdcs.recovery.by_piece.posterior import Stop, solve
from rdcs.recovery.by_piece.sensing import Sensing
from rdcs.recovery.by_piece.stationary import stationary
from rdcs.recovery.by_piece.system import System
from rdcs.recovery.diagnostics.spectrum import WINDOW, estimate_spectrum
from rdcs.recovery.observed import Noise, Observer

_MOST_STRETCHES = 6  # from all over the file
_CELL = 200  # values, whose mean square is then within about a tenth of their variance
_SPREAD = 1.25  # cells up to so many times the floor are taken to lie on it
_MOST_RISE = 2.0  # of the floor over the lowest cell
_LOWEST_SHARE = 0.6  # of the rows
_STOP = Stop(3e-5, 100)  # sound that an unfinished solve leaves in the residual would count as noise
_SLACK = 0.1


def _floor(cells: np.ndarray) -> float:
    """The noise floor: the centre of the lowest cluster of the cells' powers."""
    floor = lowest = float(cells.min())
    for _ in range(12):
        floor = min(float(cells[cells <= _SPREAD * floor].mean()), _MOST_RISE * lowest)
    return floor


def sampled_pieces(source: Observer, most: int = _MOST_STRETCHES) -> Iterator[Sensing]:
    """A few stretches from all over the file, a channel at a time, with bounds of 0."""
    channels = tuple(range(source.header.channels))
    for start, (y, bounds, clipped) in source.stretches(most):
        piece = Sensing(y, 0 * bounds, clipped, source.device, 3, start, channels)
        yield from (piece.of((channel,)) for channel in channels)


def _cells(piece: Sensing) -> np.ndarray:
    """For each cell: the bound on the noise variance, and the variance of its intervals' measurements. (cells, 2)."""
    sound = ~piece.clipped.any(axis=(1, 2))  # an interval with a clipped measurement says nothing of the noise
    system = System(piece)
    (rows,) = system.rows
    if not system.scales.any():
        return np.zeros((1, 2))
    grid = Grid(system, WINDOW)
    field = stationary(estimate_spectrum(system), 1, grid)
    probe = system.revised(Stream(0, Purpose.TRIAL, 1).normal(*system.y.shape) * system.scales[..., None])
    powers, gains = (
        solve(given, grid, field, _STOP, noise=system.noise, slack=_SLACK).dual[0, sound].astype(float) ** 2
        for given in (system, probe)
    )
    levels = piece.y[sound, 0].var(axis=1)
    cells = []
    # Jitter leaves the lower rows cleaner, and those must not set the floor for all. So their groups are pooled.
    groups = np.maximum(rows.groups, np.quantile(rows.groups, _LOWEST_SHARE, method="lower"))
    for group in np.unique(groups):
        used = system.used[0, sound] & (groups == group)
        if (count := used.sum()) >= min(_CELL, system.used[0, sound].sum()) / 2 > _CELL / 8:
            gain = gains[used].mean() / system.scales.item() ** 2
            for start, stop in spans(len(used), -(-_CELL * len(used) // count)):
                if (some := used[start:stop]).sum() >= min(count, _CELL / 3):
                    cells.append((powers[start:stop][some].mean() / gain, levels[start:stop].mean()))
    return np.reshape(cells, (-1, 2))


def estimate_noise(source: Observer, threads: Threads) -> Noise:
    channels = source.header.channels
    results = list(threads.map(lambda piece: (_cells(piece), piece.y.var(axis=2)), sampled_pieces(source)))
    steady = np.zeros(channels)
    relative = np.zeros(channels)
    noise = 0.0
    signal = 0.0
    for channel in range(channels):
        cells, levels = (np.vstack(parts) for parts in zip(*results[channel::channels], strict=True))
        if not len(cells):
            continue
        steady[channel] = _floor(cells[:, 0])
        if (sounding := cells[cells[:, 1] > 0]).size:
            relative[channel] = min(_floor(sounding[:, 0] / sounding[:, 1]), 1)
        noise += np.maximum(steady[channel], relative[channel] * levels).mean()
        signal += levels.mean()
    return Noise(steady, relative, float(np.sqrt(noise / max(signal - noise, 1e-4 * noise, 1e-300))))
