"""Zimtohrli's estimate of a mean opinion score, from 1 to 5. It is a model of hearing, and not a listening test."""

import numpy as np

from rdcs.model.signals.events import Events
from rdcs.model.signals.resample import to_rate

HEARING_HZ = 16000
_INAUDIBLE_HZ = 20000
_ULTRASOUND_SHARE = 0.05  # of the energy
_EVENT_SHARE = 0.2
_RATE = 48000  # the only one that it takes
_PIECE_SECONDS = 10  # its time and memory grow with the square of the length
_MOST_FRAMES = 1 << 22  # in a piece, at rates far above those of sound
_FEWEST_FRAMES = 9600  # on a few hundred it corrupts its memory and ends the process


def is_ultrasound(audio: np.ndarray, sample_rate: int) -> bool:
    """Whether much of the energy of (channels, frames) lies above hearing, or of its events, as a bat's calls do."""
    if sample_rate <= _RATE:
        return False
    events = Events(sample_rate)
    events.add(audio)
    return events.energy_above(HEARING_HZ) > _ULTRASOUND_SHARE or events.events_above(_INAUDIBLE_HZ) > _EVENT_SHARE


class Opinion:
    """The mean opinion score over channels and over pieces, each piece weighted by its length."""

    def __init__(self, sample_rate: int, channels: int) -> None:
        self._sample_rate = sample_rate
        self._held = np.empty((2, channels, 0))
        self._piece = min(_PIECE_SECONDS * sample_rate, _MOST_FRAMES)
        self._scores: list[float] = []
        self._lengths: list[int] = []
        self.is_deaf = False  # whether any piece was ultrasound, which the model does not hear

    def add(self, pair: np.ndarray) -> None:
        """Take the next (2, channels, frames) of the reference and the estimate."""
        self._held = np.concatenate([self._held, pair], axis=2)
        while self._held.shape[2] >= self._piece:
            self._score_next()

    def mos(self) -> float:
        if self._held.size:
            self._score_next()
        return float(np.average(self._scores, weights=self._lengths))

    def _score_next(self) -> None:
        import zimtohrli

        pair, self._held = np.split(self._held, [self._piece], axis=2)
        self._lengths.append(pair.shape[2])
        self.is_deaf |= is_ultrasound(pair[0], self._sample_rate)
        pair = to_rate(pair, self._sample_rate, _RATE, beta=5)
        pair = np.pad(pair, ((0, 0), (0, 0), (0, max(0, _FEWEST_FRAMES - pair.shape[2]))))
        self._scores.append(float(np.mean([zimtohrli.mos_from_signals(*channel) for channel in pair.swapaxes(0, 1)])))
