"""The chip families: drawing a design from a seed, and building a channel's bank from a design."""

from dataclasses import dataclass

import numpy as np

from rdcs.model.randomness import Purpose, Stream
from rdcs.model.splines import correction_response


def level_sizes(interval: int) -> list[int]:
    """The rows in each of the log2(N) levels: 2, 2, 4, ... N/2."""
    return [max(2, 2**level) for level in range(interval.bit_length() - 1)]


def level_counts(interval: int, branches: int) -> list[int]:
    """How many rows each level gives: it is due an equal part, and passes on what it cannot take."""
    sizes = level_sizes(interval)
    counts: list[int] = []
    for level, size in enumerate(sizes, start=1):
        due = (2 * branches * level + len(sizes)) // (2 * len(sizes))
        counts.append(min(size, due - sum(counts)))
    return counts


def walsh_rows(sequencies: np.ndarray, interval: int) -> np.ndarray:
    """The Walsh functions with the given numbers of sign changes, (rows, N) int8."""
    gray = sequencies ^ (sequencies >> 1)
    rows = np.ones((len(sequencies), 1), np.int8)
    for bit in reversed(range(interval.bit_length() - 1)):
        flip = (1 - 2 * ((gray >> bit) & 1)).astype(np.int8)
        rows = np.hstack([rows, rows * flip[:, None]])
    return rows


@dataclass(frozen=True, eq=False)
class Design:
    """The chips of every channel, in the compact arrays that a measurement file stores (docs/format.md)."""

    family: str
    branches: int
    interval: int
    arrays: dict[str, np.ndarray]
    prefilter: tuple[int, int] | None = None  # the degrees of the kernel and the generator

    def bank(self, channel: int) -> np.ndarray:
        """One channel's (M, N) chips: int8, unless they are prefiltered or were recorded as real numbers."""
        chips = self._unfiltered(channel)
        if self.prefilter is None:
            return chips
        response = correction_response(*self.prefilter, self.interval)
        return np.fft.irfft(np.fft.rfft(chips.astype(float)) * response, self.interval)

    def banks(self) -> np.ndarray:
        """(channels, M, N)."""
        channels = len(next(iter(self.arrays.values())))
        return np.stack([self.bank(channel) for channel in range(channels)])

    def _unfiltered(self, channel: int) -> np.ndarray:
        own = {name: array[channel] for name, array in self.arrays.items()}
        if self.family == "custom":
            return own["bank"]
        if self.family in ("bernoulli", "markov"):
            return np.unpackbits(own["packed"], axis=1, count=self.interval).astype(np.int8) * 2 - 1
        if self.family == "serial":
            chip = np.arange(self.interval)
            chips = np.zeros((self.branches, self.interval), np.int8)
            chips[chip * self.branches // self.interval, chip] = own["signs"]
            return chips
        chips = walsh_rows(own["rows"], self.interval)
        if self.family == "scrambled":
            for first in (2**octave for octave in range(self.interval.bit_length() - 1)):
                inside = (own["rows"] >= first) & (own["rows"] < 2 * first)
                chips[inside] *= np.repeat(own["signs"][first : 2 * first], self.interval // first)
        return chips


def draw_arrays(
    family: str, channels: int, branches: int, interval: int, seed: int, flip_chance: float
) -> dict[str, np.ndarray]:
    """Draw a design's arrays. Each channel has a stream of its own, so adding one changes no other.

    `flip_chance` is the probability that a markov row changes sign at a chip.
    """

    def draw(stream: Stream) -> dict[str, np.ndarray]:
        if family == "bernoulli":
            return {"packed": np.packbits(stream.signs(branches, interval) > 0, axis=1)}
        if family == "markov":
            chances = np.r_[0.5, np.full(interval - 1, flip_chance)]  # the first chip is either sign
            flips = np.stack([stream.uniform(interval) < chances for _ in range(branches)])
            return {"packed": np.packbits(np.logical_xor.accumulate(flips, axis=1), axis=1)}
        if family == "serial":
            return {"signs": stream.signs(interval)}
        sizes = level_sizes(interval)
        levels = zip(np.cumsum([0, *sizes[:-1]]), sizes, level_counts(interval, branches), strict=True)
        rows = np.concatenate([first + stream.subset(size, count) for first, size, count in levels])
        drawn = {"rows": rows.astype(np.int32)}
        return drawn if family == "wht" else {**drawn, "signs": stream.signs(interval)}

    banks = [draw(Stream(seed, Purpose.CHIPS, channel)) for channel in range(channels)]
    return {name: np.stack([bank[name] for bank in banks]) for name in banks[0]}
