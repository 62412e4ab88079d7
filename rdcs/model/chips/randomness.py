"""Random draws that stay the same across NumPy versions.

NumPy promises a stable stream for `PCG64` and `SeedSequence`, but not for the methods of `Generator`,
so every draw here is plain arithmetic on the raw 64-bit words.
"""

from enum import IntEnum
from math import prod

import numpy as np


class Purpose(IntEnum):
    """The keys that keep the streams of one seed apart. Changing a value changes what every seed measures."""

    CHIPS = 0
    NOISE = 1
    SIGNAL = 2
    JITTER = 3
    GAIN = 4
    OFFSET = 5
    CHECK = 6
    PROBE = 7
    TRIAL = 8
    BACKGROUND = 9


class Stream:
    """The draws for one purpose and channel of a seed, starting `skip` normal values in."""

    def __init__(self, seed: int, purpose: Purpose, channel: int = 0, skip: int = 0) -> None:
        self._bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(int(purpose), channel)))
        self._bits.advance(2 * skip)

    def signs(self, *shape: int) -> np.ndarray:
        """Independent ±1 values, int8."""
        count = prod(shape)
        words = self._bits.random_raw(-(-count // 64)).astype("<u8")
        return (np.unpackbits(words.view(np.uint8), count=count).astype(np.int8) * 2 - 1).reshape(shape)

    def subset(self, population: int, count: int) -> np.ndarray:
        """`count` distinct integers below `population`, in rising order."""
        return self.subsets(1, population, count)[0]

    def subsets(self, rows: int, population: int, count: int) -> np.ndarray:
        """So many such subsets, as rows. Each takes `population` words of the stream."""
        return np.sort(np.argsort(self._bits.random_raw((rows, population)), kind="stable")[:, :count])

    def skip_words(self, count: int) -> None:
        self._bits.advance(count)

    def key(self) -> np.ndarray:
        """A seed for another stream. It has 52 bits, so that it survives being stored as a double."""
        return np.array(self._bits.random_raw() >> 12, np.int64)

    def uniform(self, *shape: int) -> np.ndarray:
        """Independent values between 0 and 1."""
        return ((self._bits.random_raw(shape) >> np.uint64(12)) + 0.5) / 2.0**52

    def normal(self, *shape: int) -> np.ndarray:
        """Standard normal values, by the Box-Muller transform."""
        uniform = self.uniform(*shape, 2)
        return np.sqrt(-2 * np.log(uniform[..., 0])) * np.cos(2 * np.pi * uniform[..., 1])
