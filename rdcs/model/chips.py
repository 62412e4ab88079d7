"""The chip families: drawing a design from a seed, and building a channel's bank from a design."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdcs.common.errors import UsageError
from rdcs.model import lfsr
from rdcs.model.randomness import Purpose, Stream
from rdcs.model.splines import correction_response
from rdcs.settings.limits import MAX_CHIPS
from rdcs.settings.options import RUNNING

_DIGESTED_CHIPS = 1 << 16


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

    @property
    def channels(self) -> int:
        return len(next(iter(self.arrays.values())))

    @property
    def running(self) -> bool:
        """Whether the chips are one sequence that runs on across intervals."""
        return self.family in RUNNING

    @property
    def period(self) -> int:
        """Of running chips."""
        return (
            lfsr.period(self.arrays["taps"][0].tolist()) if self.family == "lfsr" else self.arrays["sequence"].shape[1]
        )

    def sequence(self, channel: int, start: int, stop: int) -> np.ndarray:
        """Some of a channel's running chips, as int8 ±1."""
        if self.family == "sequence":
            return self.arrays["sequence"][channel, np.arange(start, stop) % self.period]
        return lfsr.chips(
            self.arrays["taps"][channel].tolist(), int(self.arrays["state"][channel]), start, stop - start
        )

    def signs(self, channel: int, start: int, stop: int) -> np.ndarray | None:
        """(intervals, N): what multiplies the bank in each of these intervals, if the chips run on."""
        if not self.running:
            return None
        return self.sequence(channel, start * self.interval, stop * self.interval).reshape(-1, self.interval)

    def digest(self, kernel: int) -> str:
        """The same for the same waveforms, whatever family they are stored as."""
        digest = hashlib.sha256(f"{kernel} {self.interval / self.branches}".encode())
        for channel in range(self.channels):
            chips = self.sequence(channel, 0, _DIGESTED_CHIPS) if self.running else self.bank(channel)
            digest.update(np.rint(chips * 1024.0).astype("<i8").tobytes())
        return digest.hexdigest()[:32]

    def bank(self, channel: int) -> np.ndarray:
        """One channel's (M, N) chips: int8, unless they are prefiltered or were recorded as real numbers.

        For running chips it is the pattern of ones that says which chips each reading sums.
        """
        chips = self._unfiltered(channel)
        if self.prefilter is None:
            return chips
        response = correction_response(*self.prefilter, self.interval)
        return np.fft.irfft(np.fft.rfft(chips.astype(float)) * response, self.interval)

    def banks(self) -> np.ndarray:
        """(channels, M, N); or for running chips (channels, period), as far as the limit on chips allows."""
        if self.running:
            count = min(self.period, MAX_CHIPS // self.channels)
            return np.stack([self.sequence(channel, 0, count) for channel in range(self.channels)])
        return np.stack([self.bank(channel) for channel in range(self.channels)])

    def _unfiltered(self, channel: int) -> np.ndarray:
        own = {name: array[channel] for name, array in self.arrays.items()}
        if self.family == "custom":
            return own["bank"]
        if self.family in ("bernoulli", "markov"):
            return np.unpackbits(own["packed"], axis=1, count=self.interval).astype(np.int8) * 2 - 1
        if self.family == "serial" or self.running:
            chip = np.arange(self.interval)
            chips = np.zeros((self.branches, self.interval), np.int8)
            chips[chip * self.branches // self.interval, chip] = own.get("signs", 1)
            return chips
        chips = walsh_rows(own["rows"], self.interval)
        if self.family == "scrambled":
            for first in (2**octave for octave in range(self.interval.bit_length() - 1)):
                inside = (own["rows"] >= first) & (own["rows"] < 2 * first)
                chips[inside] *= np.repeat(own["signs"][first : 2 * first], self.interval // first)
        return chips


def register_arrays(taps: Sequence[int], state: int | None, channels: int, seed: int) -> dict[str, np.ndarray]:
    """The arrays of lfsr chips. Without a `state`, each channel draws its own."""
    if not lfsr.is_maximal(taps):
        raise UsageError(
            f"taps {','.join(map(str, taps))} give no maximal-length sequence; try 7,6 or 15,14 or 16,15,13,4 or 23,18"
        )
    drawn = (Stream(seed, Purpose.CHIPS, channel).uniform(1)[0] for channel in range(channels))
    states = [state or 1 + int(share * lfsr.period(taps)) for share in drawn]
    return {"taps": np.tile(np.array(taps, np.int32), (channels, 1)), "state": np.array(states, np.int64)}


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
