"""On which chip of its sequence a capture starts, from the readings alone.

Sound changes little over a reading, so a reading is near the sound times the sum of its chips. Its square then
correlates with the square of that sum.
"""

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.settings.options import AUTO

_MOST_READINGS = 1 << 17
_MOST_PERIOD = 1 << 24
_LEVEL_READINGS = 64  # over which the sound's level is taken out
_CLEAR = 4.0  # deviations by which the best phase must lead, beyond what chance gives


def _standardized(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() + 1e-300)


def scores(y: np.ndarray, sequences: np.ndarray, each: int) -> np.ndarray:
    """A z-score for each phase, from (readings, columns) readings of `each` chips and (columns, period) sequences."""
    y = y[:_MOST_READINGS]
    period = sequences.shape[1]
    places = np.arange(len(y)) * each % period
    total = np.zeros(period // 2 + 1, complex)
    for column, sequence in zip(y.T, sequences, strict=True):
        squares = (column - np.median(column)) ** 2
        box = np.ones(min(_LEVEL_READINGS, len(column)))
        squares /= np.convolve(squares, box / len(box), "same") + 1e-3 * squares.mean() + 1e-300
        running = np.cumsum(np.r_[0, np.resize(sequence, period + each - 1)], dtype=float)
        sums = running[each:] - running[:-each]
        folded = np.bincount(places, _standardized(squares), period)
        total += np.fft.rfft(folded).conj() * np.fft.rfft(_standardized(sums**2))
    return np.fft.irfft(total, period) / np.sqrt(y.size)


def settle_phase(y: np.ndarray, sequences: np.ndarray, each: int, stated: int | str | None) -> tuple[int, list[str]]:
    """The phase, and a warning if it is not 0 and none was stated. Unless the readings clearly show one, that is 0."""
    period = sequences.shape[1]
    if isinstance(stated, int):
        return stated % period, []
    likelihoods = scores(y, sequences, each) if period <= _MOST_PERIOD else np.zeros(1)
    best = int(likelihoods.argmax())
    chance = np.sqrt(2 * np.log(period))
    # A sequence that is given twice over has two equal phases. Those beside the best share most of its chips.
    apart = np.abs((np.arange(len(likelihoods)) - best + period // 2) % period - period // 2) >= each
    rival = likelihoods[apart & ~np.isclose(likelihoods, likelihoods[best])].max(initial=0)
    clear = likelihoods[best] > max(chance + _CLEAR, 1.5 * rival)
    best = int(np.argmax(np.isclose(likelihoods, likelihoods[best])))
    if stated == AUTO and not clear:
        raise RdcsError(
            "its readings point at no one phase, as when the capture is short, silent or noise alone; "
            "give --phase N, or for a probe leave it to `rdcs calibrate`"
        )
    if stated == AUTO:
        return best, []
    if not (clear and best):
        return 0, []
    return best, [f"its readings point at a start on chip {best}, so --phase {best} was taken; if not, give --phase 0"]
