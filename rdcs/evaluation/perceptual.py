"""The scores that model hearing, which are taken piece by piece.

Zimtohrli's estimates a mean opinion score from 1 to 5. It is not a listening test.
"""

from collections.abc import Callable

import numpy as np

from rdcs.common.errors import RdcsError, require
from rdcs.model.signals.events import Events
from rdcs.model.signals.resample import to_rate
from rdcs.settings import limits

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
    events = Events.of([audio], sample_rate)
    return events.energy_above(HEARING_HZ) > _ULTRASOUND_SHARE or events.events_above(_INAUDIBLE_HZ) > _EVENT_SHARE


class Pieces:
    """Cuts (2, channels, frames) pairs of a reference and an estimate into pieces, so that memory does not grow."""

    def __init__(self, take: Callable[[np.ndarray], None], sample_rate: int, seconds: float, spare: float = 0) -> None:
        """`take` is given each piece. The last may be up to `spare` seconds longer than the others."""
        if sample_rate < limits.MIN_HEARD_RATE:
            raise RdcsError(
                f"its rate of {sample_rate} Hz is below the limit of {limits.MIN_HEARD_RATE} Hz for a score that "
                "models hearing; check the file's header, or leave that score out"
            )
        self._take = take
        self._size = min(round(seconds * sample_rate), _MOST_FRAMES)
        self._most = round(self._size * (1 + spare / seconds))
        self._held: list[np.ndarray] = []

    def add(self, pair: np.ndarray) -> None:
        self._held.append(pair)
        while sum(part.shape[2] for part in self._held) > self._most:
            piece, *self._held = np.split(np.concatenate(self._held, axis=2), [self._size], axis=2)
            self._take(piece)

    def finish(self) -> None:
        if self._held:
            self._take(np.concatenate(self._held, axis=2))
        self._held = []


class Opinion:
    """The mean opinion score over channels and over pieces, each piece weighted by its length."""

    def __init__(self, sample_rate: int) -> None:
        require("zimtohrli", "the perceptual score")
        self._sample_rate = sample_rate
        self._pieces = Pieces(self._score, sample_rate, _PIECE_SECONDS)
        self._scores: list[float] = []
        self._lengths: list[int] = []
        self.is_deaf = False  # whether any piece was ultrasound, which the model does not hear

    def add(self, pair: np.ndarray) -> None:
        self._pieces.add(pair)

    def value(self) -> float:
        self._pieces.finish()
        return float(np.average(self._scores, weights=self._lengths))

    def _score(self, pair: np.ndarray) -> None:
        import zimtohrli

        self._lengths.append(pair.shape[2])
        self.is_deaf |= is_ultrasound(pair[0], self._sample_rate)
        pair = to_rate(pair, self._sample_rate, _RATE, beta=5)
        pair = np.pad(pair, ((0, 0), (0, 0), (0, max(0, _FEWEST_FRAMES - pair.shape[2]))))
        self._scores.append(float(np.mean([zimtohrli.mos_from_signals(*channel) for channel in pair.swapaxes(0, 1)])))
