"""Undoing the filter before the mixers, on a stream of spline coefficients."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from rdcs.common.streams import Tape
from rdcs.model.device.input_filter import InputFilter

_REACH = 1 << 15  # chips on each side
_SIZE = 1 << 18


def _continued(known: np.ndarray, before: int, after: int) -> np.ndarray:
    """Extend a block by mirroring its running sum, a coupling capacitor's charge, which would ring after zeros."""
    sums = np.cumsum(np.pad(known, ((0, 0), (1, 0))), axis=1)
    return np.diff(np.pad(sums, ((0, 0), (before, after)), "reflect"))


def equalize(coefficients: Iterable[np.ndarray], fronts: Sequence[InputFilter]) -> Iterator[np.ndarray]:
    """Undo each channel's input filter on a stream of (channels, time) blocks."""
    lags = np.fft.fftfreq(_SIZE, 1 / _SIZE)
    window = np.cos(np.pi / 2 * np.clip(2 * np.abs(lags) / _REACH - 1, 0, 1)) ** 2
    responses = np.fft.rfft(np.fft.irfft([front.inverse(np.fft.rfftfreq(_SIZE)) for front in fronts]) * window)
    tape = Tape(coefficients, (len(fronts),))
    for start in count(0, _SIZE - 2 * _REACH):
        block = tape.read(start - _REACH, start + _SIZE - _REACH)
        if start >= tape.end:
            return
        before, after = max(_REACH - start, 0), max(start + _SIZE - _REACH - tape.end, 0)
        block = _continued(block[:, before : _SIZE - after], before, after)
        yield np.fft.irfft(np.fft.rfft(block) * responses)[:, _REACH:-_REACH][:, : tape.end - start]
