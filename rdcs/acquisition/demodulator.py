"""The bank of random demodulators, run over a stream of audio."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from rdcs.acquisition import own_chips
from rdcs.acquisition.converter import convert
from rdcs.acquisition.flaws import Device
from rdcs.acquisition.frontend import FrontEnd
from rdcs.common.errors import RdcsError, naming
from rdcs.common.streams import Tape, Threads
from rdcs.model.audio import mix_down
from rdcs.model.chips import Design, draw_arrays, register_arrays
from rdcs.model.doubts import doubts
from rdcs.model.measurements import Header, Measurements, Readings
from rdcs.settings import limits
from rdcs.settings.options import Acquisition, Converter

_PIECE = 1 << 18  # samples, in or out, over all channels


def opening_header(
    settings: Acquisition, sample_rate: int, channels: int, subtype: str, chips: np.ndarray | None = None
) -> Header:
    """The header of a recording whose length is not known yet. `chips` are the user's own, as `arranged` gives them."""
    if channels > limits.MAX_CHANNELS and not settings.mono:
        raise RdcsError(
            f"{channels} channels are over the limit of {limits.MAX_CHANNELS}; split them, or mix them to mono"
        )
    rate = settings.rate_for(sample_rate)
    settings = settings.at(rate)
    kept = {name: getattr(settings, name) for name in Converter.names()}
    kept["flip_rate"] = settings.flip_rate_at(rate)
    if settings.start is not None or settings.duration is not None:  # an excerpt, which starts on a frame
        kept["start"] = round((settings.start or 0) * sample_rate) / sample_rate
    kept["mixers"] = settings.mixers if settings.mixers != 1 and "mixers" not in settings.unused() else None
    if chips is None or own_chips.is_running(chips, settings):
        kept["branches"] = settings.branches_at(rate)
        kept |= {} if chips is None else {"chips": "sequence", "simulated": True}
    else:
        kept |= {"chips": "custom", "simulated": True, "branches": chips.shape[1], "interval": chips.shape[2]}
    return Header(
        **kept,
        rate=rate,
        channels=1 if settings.mono else channels,
        sample_rate=sample_rate,
        frames=1,
        subtype=subtype,
    )


def draw_design(settings: Acquisition, header: Header) -> Design:
    """The chips that the seed gives. A decoder takes them from the file."""
    if header.chips == "lfsr":
        return header.design(
            register_arrays(settings.tap_list, settings.state, header.channels, header.seed, header.mixers or 1)
        )
    chance = (header.flip_rate or 0) / header.rate
    return header.design(
        draw_arrays(header.chips, header.channels, header.branches, header.interval, header.seed, chance)
    )


class Demodulators:
    """The acquisition of one recording. `header.frames`, `clipped` and `warnings` are right once `run` ends."""

    def __init__(
        self, settings: Acquisition, sample_rate: int, channels: int, subtype: str, chips: np.ndarray | None = None
    ) -> None:
        """`chips` are those that `settings.chips_from` names."""
        self._about_chips: list[str] = []
        if chips is not None:
            with naming(settings.chips_from):
                chips, about = own_chips.arranged(chips, settings, 1 if settings.mono else channels)
            self._about_chips = [f"{settings.chips_from}: {warning}" for warning in about]
        self.header = header = opening_header(settings, sample_rate, channels, subtype, chips)
        self.design = draw_design(settings, header) if chips is None else own_chips.design(chips, header)
        self.clipped = 0
        self._device = Device(header)
        self._silent = True
        self._banks = [] if self.design.running else [self.design.bank(c).astype(float) for c in range(header.channels)]

    @property
    def warnings(self) -> list[str]:
        return [*self._about_chips, *doubts(self.header, self.clipped, self._silent)]

    def _sums(self, samples: np.ndarray, channel: int, first: int) -> np.ndarray:
        """(intervals, N) -> (intervals, M)."""
        if self._banks:
            return samples @ self._banks[channel].T
        chips = self.design.sequence(channel, first * samples.shape[1], first * samples.shape[1] + samples.size)
        sums = np.add.reduceat(chips.reshape(-1, *samples.shape) * samples, self.header.dumps[0][:: len(chips)], axis=2)
        return np.moveaxis(sums, 0, 2).reshape(len(samples), -1)

    def read_out(self, samples: np.ndarray, first: int) -> Readings:
        """Measure the intervals from `first` on, given their (channels, intervals, N) kernel integrals."""
        y = np.stack([self._sums(own, channel, first) for channel, own in enumerate(samples)], axis=1)
        return convert(self._device.readings(y), first, self.header)

    def run(self, audio: Iterable[np.ndarray], threads: Threads) -> Iterator[Readings]:
        """Measure (channels, frames) blocks of any lengths; the result does not depend on those."""
        header = self.header
        front = FrontEnd(header.frames_per_chip, header.interval, header.kernel_degree, header.hold, self._device)
        if header.mono:
            audio = map(mix_down, audio)
        tape = Tape(audio, (header.channels,))
        size = max(1, int(_PIECE / header.channels / header.interval / max(1, float(header.frames_per_chip))))

        def pieces() -> Iterator[tuple[np.ndarray, int, int]]:
            for start in count(0, size):
                frames = tape.read(*front.span(start, start + size))
                if not tape.end:
                    raise RdcsError("there is no audio in it; give a recording of at least one frame")
                self.header = replace(header, frames=tape.end)
                self._silent = self._silent and not frames.any()
                wanted = min(size, self.header.intervals - start)
                if wanted <= 0:
                    return
                yield frames, start, start + wanted

        for readings in threads.map(lambda piece: self.read_out(front.integrate(*piece), piece[1]), pieces()):
            self.clipped += int(np.count_nonzero(readings.clipped(header.full_scale)))
            yield readings

    def collect(self, audio: Iterable[np.ndarray], threads: Threads) -> Measurements:
        """`run` to the end, and keep the result in memory."""
        readings = Readings.joined(self.run(audio, threads))
        return Measurements(self.header, self.design, readings)
