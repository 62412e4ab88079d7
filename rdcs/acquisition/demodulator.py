"""The bank of random demodulators, run over a stream of audio."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from rdcs.acquisition.converter import convert
from rdcs.acquisition.flaws import Device
from rdcs.acquisition.frontend import FrontEnd
from rdcs.common.errors import RdcsError
from rdcs.common.streams import Tape, Threads
from rdcs.model.audio import mix_down
from rdcs.model.chips import Design, draw_arrays, register_arrays
from rdcs.model.measurements import Header, Measurements, Readings
from rdcs.settings import limits
from rdcs.settings.options import Acquisition, Converter

_PIECE = 1 << 18  # samples, in or out, over all channels


def opening_header(settings: Acquisition, sample_rate: int, channels: int, subtype: str) -> Header:
    """The header of a recording whose length is not known yet."""
    if channels > limits.MAX_CHANNELS and not settings.mono:
        raise RdcsError(
            f"{channels} channels are over the limit of {limits.MAX_CHANNELS}; split them, or mix them to mono"
        )
    kept = {name: getattr(settings, name) for name in Converter.names()}
    rate = settings.rate_for(sample_rate)
    kept["flip_rate"] = settings.flip_rate_at(rate)
    if settings.start is not None or settings.duration is not None:  # an excerpt, which starts on a frame
        kept["start"] = round((settings.start or 0) * sample_rate) / sample_rate
    return Header(
        **kept,
        rate=rate,
        branches=settings.branches_at(rate),
        channels=1 if settings.mono else channels,
        sample_rate=sample_rate,
        frames=1,
        subtype=subtype,
    )


def draw_design(settings: Acquisition, header: Header) -> Design:
    """The chips that the seed gives. A decoder takes them from the file."""
    if header.chips == "lfsr":
        return header.design(register_arrays(settings.tap_list, settings.state, header.channels, header.seed))
    chance = (header.flip_rate or 0) / header.rate
    return header.design(
        draw_arrays(header.chips, header.channels, header.branches, header.interval, header.seed, chance)
    )


class Demodulators:
    """The acquisition of one recording. `header.frames` and `clipped` are right once `run` has used up the audio."""

    def __init__(self, settings: Acquisition, sample_rate: int, channels: int, subtype: str) -> None:
        self.header = header = opening_header(settings, sample_rate, channels, subtype)
        self.design, self._device, self.clipped = draw_design(settings, header), Device(header), 0
        self._banks = [self.design.bank(channel).astype(float) for channel in range(header.channels)]

    def read_out(self, samples: np.ndarray, first: int) -> Readings:
        """Measure the intervals from `first` on, given their (channels, intervals, N) kernel integrals."""
        if self.design.running:
            samples = np.stack([own * self.design.signs(c, first, first + len(own)) for c, own in enumerate(samples)])
        y = np.stack([own @ bank.T for own, bank in zip(samples, self._banks, strict=True)], axis=1)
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
