"""Finding the probe's delay and the chips' phase in a capture, by cross-correlation. Signals have one value a chip."""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from rdcs.model.clocks import Clock, drifting, unexplained
from rdcs.model.measurements import Measurements
from rdcs.model.sensing.device import Device

_MOST_PERIOD = 1 << 24
_STRETCH = 1 << 12  # chips over which a drift does not hide a match
_SHORT = 1 << 10  # chips over which the next of these factors does not
_RATE_SLIPS = np.geomspace(0.9, 1.1, 201)
_CLEAR = 8  # deviations of chance


def _centred(taken: Measurements) -> np.ndarray:
    y = taken.y[:, 0].astype(float)
    y -= np.median(y, axis=0)
    return y / (np.sqrt(np.mean(y**2, axis=0)) + 1e-100)


def spread(taken: Measurements) -> np.ndarray:
    """The adjoint applied to the first channel's readings, which gives a noisy copy of the captured signal."""
    return Device(taken.header, taken.design).blocks(0, 0, len(taken.y)).adjoint(_centred(taken)).ravel()


def _whitened(signal: np.ndarray) -> np.ndarray:
    """The signal with a flat spectrum, so that a correlation peak is about one chip wide."""
    spectrum = scipy.fft.rfft(signal - signal.mean())
    level = uniform_filter1d(np.abs(spectrum), 1 + len(signal) // 256)
    return scipy.fft.irfft(spectrum / (level + 0.03 * level.mean() + 1e-100), len(signal))


def _best_lag(probe: np.ndarray, heard: np.ndarray) -> int:
    size = scipy.fft.next_fast_len(len(probe) + len(heard), real=True)
    lag = int(np.abs(scipy.fft.irfft(scipy.fft.rfft(heard, size) * scipy.fft.rfft(probe, size).conj(), size)).argmax())
    return lag if lag < len(heard) else lag - size


def _matches(probe: np.ndarray, heard: np.ndarray) -> bool:
    """Whether the best lag stands clear of chance.

    Chance is judged by the products that are summed there, since the bursts of any two sounds can be made to meet.
    """
    lag = _best_lag(probe, heard)
    ours = probe[max(-lag, 0) :]
    theirs = heard[max(lag, 0) :]
    products = ours[: len(theirs)] * theirs[: len(ours)]
    return bool(abs(products.sum()) > _CLEAR * np.linalg.norm(products))


def _clock(probe: np.ndarray, heard: np.ndarray) -> Clock:
    lag = _best_lag(probe, heard)
    if len(heard) < len(probe):  # the stretches to look for are taken from the shorter
        inverse = drifting(heard[None], probe[None], [-lag])
        drifted = inverse and Clock(-inverse.delay / (1 + inverse.drift), 1 / (1 + inverse.drift) - 1)
    else:
        drifted = drifting(probe[None], heard[None], [lag])
    return min(filter(None, [Clock(lag), drifted]), key=lambda clock: unexplained(probe[None], heard[None], clock))


def locate(probe: np.ndarray, taken: Measurements) -> Clock:
    return _clock(_whitened(probe), _whitened(spread(taken)))


def _loudness(probe: np.ndarray, taken: Measurements) -> tuple[np.ndarray, np.ndarray]:
    """The probe's power over each reading's chips, and the power of the readings. They agree under any chips."""
    starts, stops = taken.header.dumps
    mixers = taken.design.mixers if taken.header.serial else taken.header.branches
    squares = np.mean(_centred(taken).reshape(len(taken.y), -1, mixers) ** 2, axis=2)
    heard = np.repeat(squares, (stops - starts)[::mixers], axis=1).ravel()
    return probe**2 - np.mean(probe**2), heard - heard.mean()


def holds_probe(probe: np.ndarray, taken: Measurements) -> bool:
    """Whether the capture has a clear trace of the probe, even through other chips or at a rate up to a tenth off."""
    length = int(taken.header.dumps[1][0])
    pairs = [(_whitened(probe), _whitened(spread(taken)), 1), (*_loudness(probe, taken), length)]
    for ours, theirs, shared in pairs:  # so many chips share one reading, which widens the range of chance
        parts = [theirs, *(theirs[len(theirs) * quarter // 4 :][:_STRETCH] for quarter in (1, 2, 3))]
        white = _whitened(ours)
        if any(_matches(white, part) for part in parts if shared < len(part) / 50):
            return True
    ours = pairs[0][0][: 32 * _STRETCH]
    heard = pairs[0][1]
    short = heard[min(len(heard), len(ours)) // 2 :][:_SHORT]
    slipped = (np.interp(np.arange(0, len(short), step), range(len(short)), short) for step in _RATE_SLIPS)
    return any(_matches(ours, part) for part in slipped)


def _on_board(probe: np.ndarray, clock: Clock, chips: np.ndarray) -> np.ndarray:
    return np.interp((chips - clock.delay) / (1 + clock.drift), np.arange(len(probe)), probe, 0, 0)


def _running_phase(probe: np.ndarray, taken: Measurements) -> int:
    """The phase of a free-running sequence: a reading times the probe at one of its chips has that chip's mean sign."""
    design = taken.design
    starts, stops = taken.header.dumps
    ours, theirs = _loudness(probe, taken)
    clock = _clock(uniform_filter1d(ours, int(stops[0])), theirs)
    readings = np.repeat(_centred(taken)[:, :: design.mixers], (stops - starts)[:: design.mixers], axis=1).ravel()
    chips = np.arange(len(readings))
    best = (0.0, 0)
    sequence = np.fft.rfft(design.sequence(0, 0, design.period)[0])
    for shift in np.arange(-2, 2.5, 1 if design.period > 1 << 20 else 0.5):
        folded = np.bincount(chips % design.period, readings * _on_board(probe, clock, chips + shift), design.period)
        match = np.abs(np.fft.irfft(np.fft.rfft(folded).conj() * sequence, design.period))
        best = max(best, (float(match.max()), int(match.argmax())))
    return best[1]


def _bank_phase(probe: np.ndarray, taken: Measurements, clock: Clock) -> int:
    """The phase of periodic chips: only one stretch of N chips around each interval correlates with the probe."""
    interval = taken.header.interval
    heard = spread(taken).reshape(len(taken.y), -1)
    places = interval * np.arange(len(heard))[:, None] + np.arange(-interval, 2 * interval)
    sums = np.r_[0, np.cumsum(np.sum(np.tile(heard, 3) * _on_board(probe, clock, places), axis=0))]
    return int(np.abs(sums[interval:] - sums[:-interval]).argmax()) % interval


def likely_phase(probe: np.ndarray, taken: Measurements, clock: Clock) -> int:
    """A guess at the chip on which the capture starts, for a fit to test. It is 0 where no guess can be made."""
    if taken.design.free_running:
        return _running_phase(probe, taken) if taken.design.period <= _MOST_PERIOD else 0
    return 0 if taken.header.serial else _bank_phase(probe, taken, clock)
