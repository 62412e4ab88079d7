"""A design: the chips of every channel, whatever their family."""

import hashlib
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from rdcs.model.chips.free_running import FREE_RUNNING
from rdcs.model.chips.kinds import Arrays, Family, FreeRunning, Periodic, Sampled
from rdcs.model.chips.periodic import PERIODIC
from rdcs.model.chips.sampled import SAMPLED
from rdcs.model.signals.splines import correction_response
from rdcs.settings.limits import MAX_CHIPS

FAMILIES: dict[str, Family] = {**PERIODIC, **FREE_RUNNING, **SAMPLED}
DRAWN_FAMILIES = [name for name, family in FAMILIES.items() if family.draw]  # those that `--chips` takes
_DIGESTED_CHIPS = 1 << 16

F = TypeVar("F", bound=Family)


def stacked(channels: list[Arrays]) -> Arrays:
    """Join the arrays of single channels along a new first axis."""
    return {name: np.stack([arrays[name] for arrays in channels]) for name in channels[0]}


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
    def periodic(self) -> bool:
        """Whether all intervals share one matrix."""
        return isinstance(FAMILIES[self.family], Periodic)

    @property
    def free_running(self) -> bool:
        """Whether the chips are free-running sequences."""
        return isinstance(FAMILIES[self.family], FreeRunning)

    @property
    def sampled(self) -> bool:
        """Whether each measurement is a single sample."""
        return isinstance(FAMILIES[self.family], Sampled)

    def entry(self, kind: type[F]) -> F:
        """The family's declaration, which must be of this kind."""
        if not isinstance(family := FAMILIES[self.family], kind):
            raise TypeError(f"{self.family} chips are not {kind.__name__}")
        return family

    def of_channel(self, channel: int) -> Arrays:
        return {name: array[channel] for name, array in self.arrays.items()}

    @property
    def period(self) -> int:
        """The period of a free-running sequence, in chips."""
        return self.entry(FreeRunning).period(self.of_channel(0))

    @property
    def mixers(self) -> int:
        """The number of free-running sequences in each channel, or 1 for other chips."""
        return len(self.sequence(0, 0, 1)) if self.free_running else 1

    def sequence(self, channel: int, start: int, stop: int) -> np.ndarray:
        """The chips from `start` to `stop` of a channel's free-running sequences: int8 ±1, shaped (mixers, chips)."""
        return self.entry(FreeRunning).sequence(self.of_channel(channel), start, stop)

    def positions(self, channel: int, start: int, stop: int) -> np.ndarray:
        """The chips, counted from the recording's first, that are sampled in the intervals from `start` to `stop`."""
        return self.entry(Sampled).positions(self.of_channel(channel), self, start, stop)

    def places(self, channel: int, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Those positions within each interval, and which of its M slots are filled. Both are (intervals, M)."""
        intervals, offsets = np.divmod(self.positions(channel, start, stop), self.interval)
        filled = np.arange(self.branches) < np.bincount(intervals - start, minlength=stop - start)[:, None]
        places = np.zeros(filled.shape, np.intp)
        places[filled] = offsets
        return places, filled

    def shifted(self, phase: int) -> "Design":
        """The chips of a device that starts on chip `phase` of these."""
        if not phase:
            return self
        if self.free_running:
            shift = self.entry(FreeRunning).shifted
            return replace(self, arrays=stacked([shift(self.of_channel(c), phase) for c in range(self.channels)]))
        return Design("custom", self.branches, self.interval, {"bank": np.roll(self.banks(), -phase, axis=-1)})

    def digest(self, kernel: int, any_sequence: bool = False) -> str:
        """A hash of the waveforms, whatever family they are stored as. `any_sequence` leaves free-running ones out."""
        digest = hashlib.sha256(f"{kernel} {self.interval / self.branches}".encode())
        for channel in range(0 if self.free_running and any_sequence else self.channels):
            chips = self.sequence(channel, 0, _DIGESTED_CHIPS) if self.free_running else self.bank(channel)
            digest.update(np.rint(chips * 1024.0).astype("<i8").tobytes())
        return digest.hexdigest()[:32]

    def bank(self, channel: int) -> np.ndarray:
        """One channel's (M, N) periodic chips: int8, unless they are prefiltered or are other real numbers."""
        chips = self.entry(Periodic).matrix(self.of_channel(channel), self)
        if self.prefilter is None:
            return chips
        response = correction_response(*self.prefilter, self.interval)
        return np.fft.irfft(np.fft.rfft(chips.astype(float)) * response, self.interval)

    def banks(self, needed: int = MAX_CHIPS) -> np.ndarray:
        """The chips as `rdcs chips` exports them, for a recording of `needed` chips.

        Periodic chips are (channels, M, N), and single samples are their (channels, samples) positions. Free-running
        sequences are (channels, period) or (channels, mixers, period), cut to those `needed` if that is over the limit.
        """
        if self.sampled:
            return np.stack([self.positions(channel, 0, needed // self.interval) for channel in range(self.channels)])
        if self.free_running:
            most = MAX_CHIPS // self.channels // self.mixers
            count = self.period if self.period <= most else min(needed, most)
            chips = np.stack([self.sequence(channel, 0, count) for channel in range(self.channels)])
            return chips if self.mixers > 1 else chips[:, 0]
        return np.stack([self.bank(channel) for channel in range(self.channels)])

    def cut_warnings(self, banks: np.ndarray) -> list[str]:
        if not self.free_running or banks.shape[-1] == self.period:
            return []
        return [
            f"the sequence repeats only after {self.period} chips, and was cut to its first {banks.shape[-1]}, which "
            "serve no longer capture; for more, run the register from its taps and state, or use fewer stages"
        ]
