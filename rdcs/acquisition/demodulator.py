"""A bank of random demodulators (Tropp and others, 2010), run over a stream of audio.

Branch m multiplies the continuous signal f by its chipping waveform and integrates it over interval k:

    y[k, m] = sum over n of chips[m, n] × c[k, n],

where c[k, n] is the integral of f against the kernel of chip n (`frontend.py`). The chips are (M, N) for each channel,
and y is (intervals, channels, M). This is the front end of Vlašić and Seršić (2022).
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count
from math import inf
from typing import Any

import numpy as np

from rdcs.acquisition import advice
from rdcs.acquisition.advice import sanity_warnings
from rdcs.acquisition.frontend import FrontEnd
from rdcs.acquisition.impairments import Impairments
from rdcs.common.errors import RdcsError, naming
from rdcs.common.streams import Tape
from rdcs.model.chips import user_chips
from rdcs.model.chips.design import Design, stacked
from rdcs.model.chips.kinds import Periodic
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.converter import convert
from rdcs.model.measurements import Header, Readings
from rdcs.model.metadata import Metadata
from rdcs.model.sensing.banks import Bank, Dense
from rdcs.model.signals.audio import Sound, mix_down
from rdcs.model.signals.events import Events
from rdcs.running.progress import Progress, watched
from rdcs.running.threads import Threads
from rdcs.settings import limits
from rdcs.settings.options import POINT_KERNEL, Acquisition, Converter

_PIECE = 1 << 18  # samples, in or out, over all channels
_FLIP_RATE = 1200
_DENSE_UP_TO = 1024  # chips; so far a product with the matrix is as fast as a fast transform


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
    kept |= {name: None for name in settings.unused() if name in kept and name != "chips"}
    if "flip_rate" in settings.family.settings:  # at half the chipping rate the signs are independent
        kept["flip_rate"] = max(1, min(settings.flip_rate or _FLIP_RATE, rate / 2))
    kept["point_samples"] = settings.kernel == POINT_KERNEL or None
    if settings.start is not None or settings.duration is not None:  # an excerpt, which starts on a frame
        kept["start"] = round((settings.start or 0) * sample_rate) / sample_rate
    kept["quantizer"] = "rms" if settings.bits == 1 or kept["quantizer"] == "rms" else None
    kept["mixers"] = None if kept["mixers"] == 1 else kept["mixers"]
    if chips is None or user_chips.is_free_running(chips, settings):
        kept["branches"] = settings.branches_at(rate)
        if chips is not None:
            kept |= {"chips": "sequence", "simulated": True}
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
    """The chips that the seed gives. Each channel has a stream of its own, so adding one changes no other."""
    draw = header.family.draw
    assert draw
    streams = (Stream(header.seed, Purpose.CHIPS, channel) for channel in range(header.channels))
    return header.design(stacked([draw(stream, header, settings) for stream in streams]))


def _bank(design: Design, channel: int) -> Bank:
    transform = design.entry(Periodic).transform
    if transform and design.prefilter is None and design.interval > _DENSE_UP_TO:
        return transform(design.of_channel(channel), design)
    return Dense(design.bank(channel))


class Demodulators:
    """The acquisition of one recording. `header.frames`, `clipped` and `warnings` are right once `run` ends."""

    def __init__(self, settings: Acquisition, sound: Sound, chips: np.ndarray | None = None) -> None:
        """`chips` is the table that `settings.chips_from` names, if it names one."""
        self._settings = settings
        self._sound = sound
        self._about_chips: list[str] = []
        if chips is not None:
            with naming(settings.chips_from):
                chips, about = user_chips.arranged(chips, settings, 1 if settings.mono else sound.channels)
            self._about_chips = [f"{settings.chips_from}: {warning}" for warning in about]
        header = opening_header(settings, sound.sample_rate, sound.channels, sound.subtype, chips)
        header.check_recoverable()
        self.header = header if settings.mono else replace(header, **sound.layout._asdict())
        self.design = draw_design(settings, header) if chips is None else user_chips.design(chips, header)
        self.clipped = 0
        self._device = Impairments(header)
        self._channel_energy = self._mixed_energy = 0.0
        self._silent = True
        self._errors = np.zeros(3)  # see `advice.quantizer_errors`
        self._events = Events(sound.sample_rate)
        self._banks = [_bank(self.design, channel) for channel in range(header.channels) if self.design.periodic]

    @property
    def metadata(self) -> Metadata:
        return self._sound.carried(self.header.start, self.header.seconds, self.header.sample_rate)

    @property
    def warnings(self) -> list[str]:
        kept = self._mixed_energy / self._channel_energy if self._channel_energy else 1
        return [
            *self._about_chips,
            *sanity_warnings(self.header, self.clipped, self._silent and kept > 0),
            *advice.about_mix(kept, self._sound.channels),
            *advice.about_rate(self._settings, self._events, self.header),
            *advice.about_quantizer(self._errors, self._events, self.header),
        ]

    def revised(self) -> tuple[dict[str, Any], str]:
        """A better value for an unstated setting, if what was measured shows one, and why."""
        return advice.revised(self._settings, self.header, self._events, self._errors)

    def _mixed(self, block: np.ndarray) -> np.ndarray:
        mix = mix_down(block)
        self._channel_energy += float(np.vdot(block, block)) / len(block)
        self._mixed_energy += float(np.vdot(mix, mix))
        return mix

    def _sums(self, samples: np.ndarray, channel: int, first: int) -> np.ndarray:
        """The measurements (intervals, M) of one channel's kernel integrals (intervals, N)."""
        if self._banks:
            return self._banks[channel].apply(samples)
        if self.design.sampled:
            return np.take_along_axis(samples, self.design.places(channel, first, first + len(samples))[0], axis=1)
        chips = self.design.sequence(channel, first * samples.shape[1], first * samples.shape[1] + samples.size)
        sums = np.add.reduceat(chips.reshape(-1, *samples.shape) * samples, self.header.dumps[0][:: len(chips)], axis=2)
        return np.moveaxis(sums, 0, 2).reshape(len(samples), -1)

    def read_out(self, samples: np.ndarray, first: int) -> Readings:
        """Measure the intervals from `first` on, given their (channels, intervals, N) kernel integrals."""
        exact = self._exact(samples, first)
        self._errors += advice.quantizer_errors(exact, self.header)
        return convert(exact, first, self.header)

    def _exact(self, samples: np.ndarray, first: int) -> np.ndarray:
        y = np.stack([self._sums(integrals, channel, first) for channel, integrals in enumerate(samples)], axis=1)
        return self._device.readings(y)

    def run(self, threads: Threads, progress: Progress | None = None) -> Iterator[Readings]:
        """Measure the sound, or its excerpt. The result does not depend on the lengths of its blocks."""
        header, sound, settings = self.header, self._sound, self._settings
        seconds = min((sound.frames or inf) / sound.sample_rate - (settings.start or 0), settings.duration or inf)
        audio: Iterable[np.ndarray] = sound.blocks(settings.start, settings.duration)
        audio = watched(audio, max(seconds * sound.sample_rate, 1), progress)
        front = FrontEnd(header.frames_per_chip, header.interval, header.kernel, header.hold, self._device)
        if header.mono:
            audio = map(self._mixed, audio)
        audio = header.filtered(audio, header.sample_rate)
        if header.bits or header.rate < header.sample_rate:
            audio = self._events.watching(audio)
        tape = Tape(audio, (header.channels,))
        size = max(1, int(_PIECE / header.channels / header.interval / max(1, float(header.frames_per_chip))))

        def pieces() -> Iterator[tuple[np.ndarray, int, int]]:
            for start in count(0, size):
                first, last = front.span(start, start + size)
                frames = tape.read(first, last)
                if not tape.end:
                    raise RdcsError("there is no audio in it; give a recording of at least one frame")
                self.header = replace(header, frames=tape.end)
                self._silent = self._silent and not frames.any()
                wanted = min(size, self.header.intervals - start)
                if wanted <= 0:
                    return
                yield frames, start, start + wanted

        def measured(piece: tuple[np.ndarray, int, int]) -> tuple[np.ndarray, Readings]:
            exact = self._exact(front.integrate(*piece), piece[1])
            return advice.quantizer_errors(exact, header), convert(exact, piece[1], header)

        for errors, readings in threads.map(measured, pieces()):
            self.clipped += int(np.count_nonzero(readings.clipped(header.full_scale)))
            self._errors += errors
            yield readings
