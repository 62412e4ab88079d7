"""Zimtohrli's estimate of a mean opinion score, from 1 to 5. It is a model of hearing, and not a listening test."""

import numpy as np

_RATE = 48000  # the only one that it takes
_PIECE_SECONDS = 10  # its time and memory grow with the square of the length
_FEWEST_FRAMES = 9600  # on a few hundred it corrupts its memory and ends the process


class Opinion:
    """The mean over channels and over pieces, each piece weighted by its length."""

    def __init__(self, sample_rate: int, channels: int) -> None:
        self._sample_rate, self._held = sample_rate, np.empty((2, channels, 0))
        self._scores: list[float] = []
        self._lengths: list[int] = []

    def add(self, pair: np.ndarray) -> None:
        """Take the next (2, channels, frames) of the reference and the estimate."""
        self._held = np.concatenate([self._held, pair], axis=2)
        while self._held.shape[2] >= _PIECE_SECONDS * self._sample_rate:
            self._score_next()

    def mos(self) -> float:
        if self._held.size:
            self._score_next()
        return float(np.average(self._scores, weights=self._lengths))

    def _score_next(self) -> None:
        import zimtohrli
        from scipy.signal import resample_poly

        pair, self._held = np.split(self._held, [_PIECE_SECONDS * self._sample_rate], axis=2)
        self._lengths.append(pair.shape[2])
        pair = resample_poly(pair, _RATE, self._sample_rate, axis=2)
        pair = np.pad(pair, ((0, 0), (0, 0), (0, max(0, _FEWEST_FRAMES - pair.shape[2]))))
        self._scores.append(float(np.mean([zimtohrli.mos_from_signals(*own) for own in pair.swapaxes(0, 1)])))
