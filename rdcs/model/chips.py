"""The chip families: drawing a design from a seed, and building a channel's bank from a design."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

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


def scrambled_rows(sequencies: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """The same, with each octave times its own part of the N signs."""
    chips = walsh_rows(sequencies, len(signs))
    for first in (2**octave for octave in range(len(signs).bit_length() - 1)):
        inside = (sequencies >= first) & (sequencies < 2 * first)
        chips[inside] *= np.repeat(signs[first : 2 * first], len(signs) // first)
    return chips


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
            lfsr.period(self.arrays["taps"][0].tolist()) if self.family == "lfsr" else self.arrays["sequence"].shape[-1]
        )

    @property
    def mixers(self) -> int:
        """That run on sequences of their own, in each channel."""
        if not self.running:
            return 1
        return self.arrays["state"][0].size if self.family == "lfsr" else self.arrays["sequence"][0].size // self.period

    def sequence(self, channel: int, start: int, stop: int) -> np.ndarray:
        """(mixers, chips): some of a channel's running chips, as int8 ±1."""
        if self.family == "sequence":
            return np.atleast_2d(self.arrays["sequence"][channel])[:, np.arange(start, stop) % self.period]
        taps = self.arrays["taps"][channel].tolist()
        states = np.ravel(self.arrays["state"][channel]).tolist()
        return np.stack([lfsr.chips(taps, state, start % self.period, stop - start) for state in states])

    def shifted(self, phase: int) -> "Design":
        """The chips of a device that starts on chip `phase` of these."""
        if not phase:
            return self
        if self.family == "lfsr":
            degree = int(self.arrays["taps"].max())
            bits = np.stack([self.sequence(channel, phase, phase + degree) for channel in range(self.channels)]) > 0
            states = (bits @ 2 ** np.arange(degree, dtype=np.int64)[::-1]).reshape(self.arrays["state"].shape)
            return replace(self, arrays=self.arrays | {"state": states})
        if self.running:
            return replace(self, arrays={"sequence": np.roll(self.arrays["sequence"], -phase, axis=-1)})
        return Design("custom", self.branches, self.interval, {"bank": np.roll(self.banks(), -phase, axis=-1)})

    def digest(self, kernel: int, any_sequence: bool = False) -> str:
        """The same for the same waveforms, whatever family they are stored as; or for running chips of any sequence."""
        digest = hashlib.sha256(f"{kernel} {self.interval / self.branches}".encode())
        for channel in range(0 if self.running and any_sequence else self.channels):
            chips = self.sequence(channel, 0, _DIGESTED_CHIPS) if self.running else self.bank(channel)
            digest.update(np.rint(chips * 1024.0).astype("<i8").tobytes())
        return digest.hexdigest()[:32]

    def bank(self, channel: int) -> np.ndarray:
        """One channel's (M, N) chips that repeat: int8, unless they are prefiltered or came as real numbers."""
        chips = self._unfiltered(channel)
        if self.prefilter is None:
            return chips
        response = correction_response(*self.prefilter, self.interval)
        return np.fft.irfft(np.fft.rfft(chips.astype(float)) * response, self.interval)

    def banks(self, needed: int = MAX_CHIPS) -> np.ndarray:
        """(channels, M, N); or for running chips (channels, period), with an axis between for several mixers.

        A period that is past the limit on chips is cut to those `needed`.
        """
        if self.running:
            most = MAX_CHIPS // self.channels // self.mixers
            count = self.period if self.period <= most else min(needed, most)
            chips = np.stack([self.sequence(channel, 0, count) for channel in range(self.channels)])
            return chips if self.mixers > 1 else chips[:, 0]
        return np.stack([self.bank(channel) for channel in range(self.channels)])

    def cut_warnings(self, banks: np.ndarray) -> list[str]:
        if not self.running or banks.shape[-1] == self.period:
            return []
        return [
            f"the sequence repeats only after {self.period} chips, and was cut to its first {banks.shape[-1]}, which "
            "serve no longer capture; for more, run the register from its taps and state, or use fewer stages"
        ]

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
        return scrambled_rows(own["rows"], own["signs"]) if "signs" in own else walsh_rows(own["rows"], self.interval)


def register_arrays(
    taps: Sequence[int], state: int | None, channels: int, seed: int, mixers: int = 1
) -> dict[str, np.ndarray]:
    """The arrays of lfsr chips. Without a `state` for its first mixer, each channel draws its own."""
    if not lfsr.is_maximal(taps):
        raise UsageError(
            f"taps {','.join(map(str, taps))} give no maximal-length sequence; try 7,6 or 15,14 or 16,15,13,4 or 23,18"
        )
    period = lfsr.period(taps)
    states = np.empty((channels, mixers), np.int64)
    for channel in range(channels):
        stream = Stream(seed, Purpose.CHIPS, channel)
        first = 1 + int(stream.uniform(1)[0] * period)
        # The mixers lie far apart on the one sequence, and unevenly, so that no two are ever in step.
        leads = (np.arange(mixers) + np.r_[0, stream.uniform(mixers - 1) / 2]) * period / mixers
        for mixer, lead in enumerate(leads):
            bits = lfsr.chips(taps, state or first, int(lead), max(taps)) > 0
            states[channel, mixer] = bits @ 2 ** np.arange(max(taps), dtype=np.int64)[::-1]
    return {"taps": np.tile(np.array(taps, np.int32), (channels, 1)), "state": states if mixers > 1 else states[:, 0]}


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
