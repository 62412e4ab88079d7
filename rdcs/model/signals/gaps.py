"""Gaps in a stream's time stamps, as a recorder leaves where it drops sound."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, repeat

import numpy as np

from rdcs.common.text import counted

_WINDOW = 12  # pieces on each side of a gap that must agree on it, since stamps may waver
_LEAST_SECONDS = 0.004
_MOST_SECONDS = 600  # a longer one is a wrong stamp, or another recording
_SILENCE = 1 << 16  # frames at once


class Gaps:
    """Finds and fills the gaps of one stream. `tick` is the resolution of its time stamps, in seconds."""

    def __init__(self, sample_rate: int, tick: float) -> None:
        self._rate = sample_rate
        self._tick = max(1.0, tick * sample_rate)
        self.filled: list[tuple[float, float]] = []  # when each began and how long it was, in seconds
        self._unfilled: list[tuple[float, float]] = []

    def _settled(self, lateness: Iterable[float]) -> float:
        """The mean of the earliest stamps, in which their rounding cancels."""
        values = np.array(list(lateness))
        return float(values[values <= values.min() + self._tick].mean())

    def _length(self, before: Iterable[float], after: Iterable[float], piece: int) -> int:
        """A gap's length in frames, rounded to a whole number of pieces or of ticks if it is nearly one."""
        length = self._settled(after) - self._settled(before)
        unit = piece if abs(length - piece * round(length / piece)) < self._tick / 3 else self._tick
        return round(unit * round(length / unit))

    def fill(self, pieces: Iterable[tuple[float | None, np.ndarray]]) -> Iterator[np.ndarray]:
        """Pass on (channels, frames) pieces that are stamped in seconds, with silence where some are missing."""
        before: deque[float] = deque(maxlen=_WINDOW)  # by how many frames stamps are ahead of the sound that came
        after: deque[float] = deque()
        held: deque[np.ndarray] = deque()
        arrived = 0
        written = 0
        lateness = 0.0
        piece = 1
        for stamped in chain(pieces, repeat(None, _WINDOW)):
            if stamped is not None:
                time, samples = stamped
                lateness = lateness if time is None else time * self._rate - arrived
                arrived += samples.shape[1]
                after.append(lateness)
                held.append(samples)
            if not held or (stamped is not None and len(held) < _WINDOW):
                continue
            if before and min(after) - max(before) > max(_LEAST_SECONDS * self._rate, 2 * self._tick):
                length = self._length(before, after, piece)
                fits = length <= _MOST_SECONDS * self._rate
                (self.filled if fits else self._unfilled).append((written / self._rate, length / self._rate))
                if fits:
                    for start in range(0, length, _SILENCE):
                        yield np.zeros((len(held[0]), min(_SILENCE, length - start)))
                    written += length
                before = deque((value + length for value in before), _WINDOW)
            before.append(after.popleft())
            piece = max(1, held[0].shape[1])
            written += held[0].shape[1]
            yield held.popleft()

    def warnings(self) -> list[str]:
        fates = {"silence was put there, so later sound keeps its time": self.filled}
        fates["that is too long to fill, so later sound comes early"] = self._unfilled
        return [
            f"its time stamps have {counted(len(gaps), 'gap')}, "
            f"{sum(length for _, length in gaps):.3g} s in all and the first at {gaps[0][0]:.3f} s; {fate}"
            for fate, gaps in fates.items()
            if gaps
        ]
