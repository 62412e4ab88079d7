"""Zimtohrli's estimate of a mean opinion score, from 1 to 5. It is a model of hearing, and not a listening test."""

import numpy as np

from rdcs.model.signals.resample import to_rate

HEARING_HZ = 16000
_INAUDIBLE_HZ = 20000
_RUMBLE_HZ = 2000
_ULTRASOUND_SHARE = 0.05  # of the energy
_EVENT_SHARE = 0.25
_FAINTEST = 1e-6  # of the strongest bin
_FRAME = 1024
_RATE = 48000  # the only one that it takes
_PIECE_SECONDS = 10  # its time and memory grow with the square of the length
_MOST_FRAMES = 1 << 22  # in a piece, at rates far above those of sound
_FEWEST_FRAMES = 9600  # on a few hundred it corrupts its memory and ends the process


def is_ultrasound(audio: np.ndarray, sample_rate: int) -> bool:
    """Whether what matters in (channels, frames) lies above hearing.

    That is so if much of the energy lies there. It is also so if events stand out there as strongly as in the middle of
    the audible band, whatever rumble lies below, as a bat's calls do.
    """
    if sample_rate <= _RATE:
        return False
    padded = np.pad(audio - audio.mean(axis=1, keepdims=True), ((0, 0), (0, -audio.shape[1] % _FRAME)))
    power = np.sum(np.abs(np.fft.rfft(padded.reshape(len(audio), -1, _FRAME) * np.hanning(_FRAME))) ** 2, axis=0)
    hertz = np.fft.rfftfreq(_FRAME, 1 / sample_rate)
    if power[:, hertz > HEARING_HZ].sum() > _ULTRASOUND_SHARE * power.sum():
        return True
    above = power[:, hertz > _INAUDIBLE_HZ].sum(axis=1)
    middle = power[:, (hertz > _RUMBLE_HZ) & (hertz < HEARING_HZ)].sum(axis=1)
    events_above, events_in_middle = (band.max() - np.median(band) for band in (above, middle))
    return bool(events_above > max(_EVENT_SHARE * events_in_middle, np.median(above), _FAINTEST * power.max()))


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
