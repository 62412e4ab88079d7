"""The noise in a file's measurements, from the measurements alone: `--kappa auto`.

The residual of a Wiener estimate holds what the sound's own spectrum explains least: its quietest directions. White
noise is put through the same filter, and the ratio of the two powers bounds the noise variance from above. Sound seldom
fills every band all the time, so the lowest cells of that picture, over time and groups of rows, hold noise and little
else. In a clean file they hold the quietest part of the sound, which is then taken for noise at little cost.
A sound such as a sweep has no quiet band over a whole stretch, so the estimate is also tried by cross-validation.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rdcs.common.streams import spans
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.recovery.algorithms.wiener import Stop, solve_stationary
from rdcs.recovery.methods.joint.search import trial
from rdcs.recovery.pipeline.observer import Noise, Observer
from rdcs.recovery.problem.inverse import InverseProblem
from rdcs.recovery.problem.sensing import Sensing
from rdcs.recovery.short_time.hiss import estimate_spectrum
from rdcs.recovery.short_time.validation import Validation
from rdcs.running.threads import Threads

_MOST_STRETCHES = 6  # from all over the file
_CELL = 200  # values, whose mean square is then within about a tenth of their variance
_SPREAD = 1.25  # cells up to so many times the floor are taken to lie on it
_MOST_RISE = 2.0  # of the floor over the lowest cell
_LOWEST_SHARE = 0.6  # of the rows
_STOP = Stop(3e-5, 100)  # sound that an unfinished solve leaves in the residual would count as noise
_WINDOW = 256
_JITTER_EXPLAINS = 3  # times its own variance, since the estimate has quiet sound in it
_LEAST_DOUBTED = 0.03  # on the scale of --noise
_TRIAL_ROUNDS = 4


def _floor(cells: np.ndarray) -> float:
    """The noise floor: the centre of the lowest cluster of the cells' powers."""
    floor = lowest = float(cells.min())
    for _ in range(12):
        floor = min(float(cells[cells <= _SPREAD * floor].mean()), _MOST_RISE * lowest)
    return floor


def sampled_pieces(source: Observer, most: int = _MOST_STRETCHES) -> Iterator[Sensing]:
    """A few stretches from all over the file, a channel at a time, with bounds of 0."""
    for sensing in source.sample(most):
        unbounded = replace(sensing, bounds=np.zeros_like(sensing.bounds))
        yield from (unbounded.of((channel,)) for channel in sensing.channels)


def _cells(piece: Sensing) -> np.ndarray:
    """For each cell: the bound on the noise variance, and the variance of its intervals' measurements. (cells, 2)."""
    sound = piece.whole[:, 0]  # any other interval says nothing of the noise
    problem = InverseProblem(piece)
    (rows,) = problem.rows
    if not problem.scales.any():
        return np.zeros((1, 2))
    grid = problem.grid(_WINDOW)
    spectrum = estimate_spectrum(problem, grid)
    probe = replace(problem, values=Stream(0, Purpose.TRIAL, 1).normal(*problem.y.shape) * problem.scales[..., None])
    powers, gains = (
        solve_stationary(given, grid, spectrum, _STOP).dual[0, sound].astype(float) ** 2 for given in (problem, probe)
    )
    levels = piece.y[sound, 0].var(axis=1, dtype=float)
    cells = []
    # Jitter leaves the lower rows cleaner, and those must not set the floor for all. So their groups are pooled.
    groups = np.maximum(rows.groups, np.quantile(rows.groups, _LOWEST_SHARE, method="lower"))
    least = min(_CELL, problem.used[0, sound].sum()) / 2
    for group in np.unique(groups):
        used = problem.used[0, sound] & (groups == group)
        count = used.sum()
        if count < least or least <= _CELL / 8:
            continue
        gain = gains[used].mean() / problem.scales.item() ** 2
        for start, stop in spans(len(used), -(-_CELL * len(used) // count)):
            in_cell = used[start:stop]
            if in_cell.sum() >= min(count, _CELL / 3):
                cells.append((powers[start:stop][in_cell].mean() / gain, levels[start:stop].mean()))
    return np.reshape(cells, (-1, 2))


def _jitter_noise(source: Observer) -> np.ndarray:
    """The variance that a stated jitter gives each channel's measurements, relative to theirs, for low sound.

    An edge that comes late moves a sliver of the signal from one chip to the next, so the error is white noise that was
    differenced. The signal is taken to be measured as strongly as a constant or as white noise, whichever is more.
    """
    header = source.header
    if not header.jitter or header.kernel:
        return np.zeros(header.channels)
    piece = next(source.sample(1))
    white = Stream(0, Purpose.TRIAL, 5).normal(len(piece.y), header.interval + 1)
    probes = np.stack([np.diff(white), white[:, 1:], np.ones_like(white[:, 1:])])
    energies = np.array([[np.sum(block.apply(probe) ** 2) for probe in probes] for block in piece.blocks])
    return header.jitter**2 * energies[:, 0] / energies[:, 1:].max(axis=1)


def cross_validated(noise: Noise, source: Observer) -> Noise:
    """The noise, lowered if the joint method clearly predicts held-out measurements better with less.

    `source` has the bounds of that noise.
    """
    loudest = max(source.sample(_MOST_STRETCHES), key=lambda piece: float(np.vdot(piece.y, piece.y)))
    problem = InverseProblem(loudest, noise_is_stated=False)
    if noise.is_stated or noise.overall < _LEAST_DOUBTED or loudest.ranges is not None or not problem.scales.any():
        return noise
    validation = Validation(problem)
    recover = partial(trial, validation.slope(), rounds=_TRIAL_ROUNDS)
    window = validation.window(lambda stretch, window: recover(replace(stretch, noise_factor=0), window))
    factor = validation.noise_factor(lambda stretch: recover(stretch, window))
    return noise._replace(
        steady=factor * noise.steady, relative=factor * noise.relative, overall=factor**0.5 * noise.overall
    )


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
        sounding = cells[cells[:, 1] > 0]
        if sounding.size:
            relative[channel] = min(_floor(sounding[:, 0] / sounding[:, 1]), 1)
        noise += np.maximum(steady[channel], relative[channel] * levels).mean()
        signal += levels.mean()
    overall = float(np.sqrt(noise / max(signal - noise, 1e-4 * noise, 1e-300)))
    jitter = _jitter_noise(source)
    if jitter.any() and overall**2 < _JITTER_EXPLAINS * jitter.mean():
        return Noise(np.zeros(channels), jitter, float(np.sqrt(jitter.mean())), is_stated=True)
    return Noise(steady, relative, overall)
