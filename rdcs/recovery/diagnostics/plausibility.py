"""Whether a capture's readings look like sound under its chips, by a randomization test.

Under the right chips, the back-projection Q'y keeps the spectrum of the sound. Under wrong chips it is like the decoys
that random signs on the rows give. A sound that is nearly white is like them too, so rdcs warns only where the readings
themselves show that the sound is not. Periodic chips in reverse order keep the spectrum of each interval but break the
sound at every edge, and so do chips that are shifted. So those are tried as well.
"""

from typing import NamedTuple

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.recovery.diagnostics.noise import sampled_pieces
from rdcs.recovery.operators.stft import Stft
from rdcs.recovery.pipeline.observer import Observer
from rdcs.recovery.problem.inverse import InverseProblem
from rdcs.recovery.problem.sensing import Sensing

_STRETCHES = 4
_DECOYS = 15
_WINDOWS = (32, 256, 2048)
_FEWEST_READINGS = 1000
_FEWEST_ROWS = 16  # for a decoy to flip a row's sign in all intervals alike, as wrong periodic chips do
_LEVEL_READINGS = 33  # over which a free-running mixer's level is taken out
# The right chips' least divergence over the decoys': a base, a part for each unit of colour, and a cap.
_LEAD = 1.4
_LEAD_BY_COLOUR = 0.05
_MOST_LEAD = 3.0
_COLOURED = 1.4  # of `_colour`
_REVERSED = 1.05  # of the peakiness
_SHIFTED = 1.004
_SHIFT_HALVINGS = 10
_GAUSSIAN_LOG = -1.19  # the mean of log(z² + 0.001) for a standard normal z


class _Evidence(NamedTuple):
    divergences: np.ndarray  # (tests, 2): of the spectra from the decoys' mean, under the given chips and under a decoy
    gains: np.ndarray  # in peakiness under reversed chips, and then under each of the `_shifts`
    colour: float


def _colour(y: np.ndarray, periodic: bool) -> float:
    """It is 1 for the (intervals, M) whitened readings of a white sound of any envelope, whatever the chips were.

    Periodic chips read a coloured sound alike in different intervals. Free-running chips read it with a gain that
    changes from reading to reading, which leaves many readings near zero.
    """
    if periodic:
        y = y[:256]
        y = y / (np.linalg.norm(y, axis=0) + 1e-30)
        unit = y / (np.linalg.norm(y, axis=1, keepdims=True) + 1e-30)
        correlations = (unit @ unit.T)[np.triu_indices(len(y), 1)]
        return float(np.mean(correlations**2) * np.count_nonzero(y.any(axis=0))) if len(y) > 1 else 1
    squares = y.ravel().astype(float) ** 2
    level = np.convolve(squares, np.ones(_LEVEL_READINGS) / _LEVEL_READINGS, "same")
    return float(np.exp(_GAUSSIAN_LOG - np.mean(np.log(squares[level > 0] / level[level > 0] + 1e-3))))


def _shifts(interval: int) -> list[int]:
    steps = [interval >> halvings for halvings in range(1, _SHIFT_HALVINGS) if interval >> halvings]
    return [*steps, *(-step for step in steps[1:])]


def _gains(samples: np.ndarray, piece: Sensing) -> np.ndarray:
    """How much peakier the spectra of an (intervals, N) back-projection are when it is reversed, or shifted."""
    shifted = (np.roll(samples, shift, axis=1) for shift in _shifts(samples.shape[1]))
    versions = np.stack([samples, samples[:, ::-1], *shifted])
    stft = Stft(2 ** max(11, (4 * samples.shape[1] - 1).bit_length()), piece.n)
    peakiness = np.sum(np.abs(stft.analyze(piece.kernel.adjoint(versions))) ** 3, axis=(1, 2)) + 1e-30
    return peakiness[1:] / peakiness[0]


def _evidence(problem: InverseProblem) -> _Evidence:
    piece = problem.sensing
    _, count, rows = problem.y.shape
    y = problem.y / np.sqrt(np.linalg.norm(problem.y, axis=2, keepdims=True) + 1e-3)  # so that no one interval decides
    alike = piece.device.periodic and problem.used[0, 0].sum() >= _FEWEST_ROWS
    signs = Stream(0, Purpose.TRIAL, 3).signs(_DECOYS, 1 if alike else count, rows)
    versions = np.vstack([problem.adjoint(y), *(problem.adjoint(y * flips) for flips in signs)])
    divergences = []
    for window in _WINDOWS:
        spectra = np.mean(np.abs(Stft(window, piece.n).analyze(versions)) ** 2, axis=1) + 1e-30
        ratios = spectra / spectra.mean(axis=0)
        divergence = np.mean(ratios - 1 - np.log(ratios), axis=1)  # of Itakura and Saito
        divergences.append([divergence[0], divergence[1:].mean() + divergence[1:].std()])
    samples = piece.kernel.inside(versions[0])
    gains = _gains(samples, piece) if piece.device.periodic else np.ones(2)
    return _Evidence(np.array(divergences), gains, _colour(y[0], piece.device.periodic))


def implausible(source: Observer) -> list[str]:
    """A warning, if some channel's readings do not look like sound."""
    header = source.header
    by_channel: dict[int, list[_Evidence]] = {}
    if header.sampled:
        return []
    for piece in sampled_pieces(source, _STRETCHES):
        problem = InverseProblem(piece)
        if np.count_nonzero(piece.y) >= _FEWEST_READINGS and problem.scales.all():
            by_channel.setdefault(piece.channels[0], []).append(_evidence(problem))
    for channel, results in by_channel.items():
        divergences, gains, colour = (np.mean(parts, axis=0) for parts in zip(*results, strict=True))
        whose = f"the readings of channel {channel + 1}" if header.channels > 1 else "the readings"
        unlike = f"{whose} do not look like sound under these chips"
        lead = min(_LEAD + _LEAD_BY_COLOUR * colour, _MOST_LEAD)
        if colour > _COLOURED and (divergences[:, 0] < lead * divergences[:, 1]).all():
            return [f"{unlike}; check that the chips are the device's, their order, --phase and --zero"]
        if colour > _COLOURED and gains[0] > max(_REVERSED, gains[1:].max()):
            return [
                f"{unlike}, but do under the same chips in reverse order; reverse each row, and assemble them again"
            ]
        if colour > _COLOURED and gains[1:].max() > _SHIFTED:
            advice = (
                f"{whose} fit these chips better if each row is shifted; check --phase, which `rdcs calibrate` can find"
            )
            return [advice]
    return []
