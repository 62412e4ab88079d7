"""Long signals as streams of blocks: cutting them anew, and finding runs in them."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np


class Tape:
    """Reads stretches of a signal that arrives in blocks, moving forward only.

    Time is the last axis. The first sample has index `origin`, and the signal is zero outside its blocks.
    """

    def __init__(self, blocks: Iterable[np.ndarray], lead: tuple[int, ...], origin: int = 0) -> None:
        self._source = iter(blocks)
        self._lead = lead
        self._held: deque[tuple[int, np.ndarray]] = deque()
        self.end = origin  # of what has arrived; of the signal, once a read has gone past it

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples `start` to `stop` as a new float64 array. Later reads may not start earlier."""
        while self.end < stop and (block := next(self._source, None)) is not None:
            self._held.append((self.end, block))
            self.end += block.shape[-1]
        while self._held and self._held[0][0] + self._held[0][1].shape[-1] <= start:
            self._held.popleft()
        out = np.zeros((*self._lead, stop - start))
        for first, block in self._held:
            low, high = max(start, first), min(stop, first + block.shape[-1])
            if low < high:
                out[..., low - start : high - start] = block[..., low - first : high - first]
        return out


def spans(length: int, size: int) -> Iterator[tuple[int, int]]:
    """Cut `length` into as few (start, stop) stretches of at most `size` as will do, all about as long."""
    count = -(-length // size)
    return ((length * part // count, length * (part + 1) // count) for part in range(count))


def runs_of(marked: np.ndarray) -> np.ndarray:
    """The (runs, 2) starts and stops of the runs of marked values."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
