"""Measurements from a recording that has missing or clipped samples: `rdcs assemble take.wav --missing 0`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count
from math import ceil

import numpy as np

from rdcs.capture.codes import codes_of, loss_warnings, scaled_values
from rdcs.common.errors import UsageError
from rdcs.common.messages import Flag, Message
from rdcs.common.streams import Tape
from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header, Measurements, Readings
from rdcs.settings.capture import Capture

_FOR_CHIPS = ("chips_per_reading", "mixers", "phase", "bipolar", "kernel_degree")
_PIECE = 1 << 18  # samples, over all channels
_LOUDEST = 100  # times full scale; anything louder is more likely a converter's codes
_ROUNDING = 2e-5  # of the full scale, by which a table's digits may miss it
_RESOLUTIONS = {"PCM_U8": 2**-7, "PCM_S8": 2**-7, "PCM_16": 2**-15, "PCM_24": 2**-23}


def check_settings(capture: Capture) -> None:
    """Refuse the settings that describe chips, which single samples do not have."""
    for name in _FOR_CHIPS:
        if capture.value(name):
            raise UsageError(Message("{} describes chips, and single samples have none; leave it out", Flag.of(name)))
    if capture.point_samples is False:
        raise UsageError(Message("single samples are point samples; leave out --no-point-samples"))


def by_channel(samples: np.ndarray) -> np.ndarray:
    """A table of samples as (channels, samples). The samples lie along the longer axis."""
    if samples.ndim not in (1, 2) or not samples.size:
        raise UsageError(f"samples cannot have the shape {samples.shape}; give a column for each channel")
    table = samples.reshape(len(samples), -1)
    return table if len(table) < table.shape[1] else table.T


class Recording:
    """The samples as measurements. `header`, `design`, `clipped` and `warnings` are right once `run` ends."""

    def __init__(self, capture: Capture, channels: int, subtype: str = "FLOAT") -> None:
        self._capture = capture
        self._length = 1
        self.clipped = 0
        self.warnings: list[str] = []
        interval = capture.interval or Header.interval
        self.header = Header(
            chips="recording",
            point_samples=True,
            rate=capture.rate,
            interval=interval,
            branches=interval,
            channels=channels,
            sample_rate=capture.sample_rate or round(capture.rate),
            frames=1,
            subtype=subtype,
            full_scale=capture.full_scale,
            noise=capture.noise or 0,
            noise_stated=not capture.noise or None,
        )

    @property
    def design(self) -> Design:
        return self.header.design({"length": np.full(self.header.channels, self._length, np.int64)})

    def _values(self, block: np.ndarray) -> np.ndarray:
        """The scaled samples. One that misses the full scale only by its rounding is put there."""
        values = scaled_values(codes_of(block, self._capture), self._capture)
        if top := self._capture.full_scale:
            resolution = _RESOLUTIONS.get(self.header.subtype, 0) * abs(self._capture.scale)
            is_top = np.abs(np.abs(values) - top) <= max(resolution, _ROUNDING * top)
            values[is_top] = np.sign(values[is_top]) * top
        return values

    def run(self, audio: Iterable[np.ndarray]) -> Iterator[Readings]:
        """Take (channels, samples) blocks of any lengths."""
        capture, header = self._capture, self.header
        tape = Tape(map(self._values, audio), (header.channels,))
        size = max(1, _PIECE // header.channels // header.interval) * header.interval
        lost = 0
        peak = 0.0
        for start in count(0, size):
            values = tape.read(start, start + size)
            if (intervals := ceil((min(tape.end, start + size) - start) / header.interval)) <= 0:
                break
            by_interval = values.reshape(header.channels, -1, header.interval)[:, :intervals].swapaxes(0, 1)
            readings = Readings(by_interval.astype(np.float32, order="C"))
            lost += int(np.count_nonzero(np.isnan(values)))
            peak = max(peak, float(np.abs(np.nan_to_num(values)).max()))
            self.clipped += int(np.count_nonzero(readings.clipped(header.full_scale)))
            yield readings
        self._length = tape.end
        frames = max(1, int(tape.end * header.frames_per_chip))
        if capture.frames not in (None, frames):
            raise UsageError(Message("it gives {} frames, and not {}; leave out --frames", frames, capture.frames))
        self.header = replace(header, frames=frames, lost=lost or None)
        self.warnings = loss_warnings(lost, tape.end * header.channels, capture)
        if peak > _LOUDEST:
            self.warnings.append(Message("its samples reach {:.6g}, and full scale is 1; add a --scale", peak))
        if capture.full_scale and not capture.full_scale * 0.9999 <= peak <= capture.full_scale * 1.01:
            advice = "its peak is {:.6g}, not --full-scale {:g}; give the level at which it was clipped"
            self.warnings.append(Message(advice, peak, capture.full_scale))


def assemble(samples: np.ndarray, capture: Capture) -> tuple[Measurements, list[str]]:
    """Measurements from a table of all the samples, and any warnings."""
    table = by_channel(samples)
    recording = Recording(capture, len(table))
    readings = Readings.joined(recording.run([table]))
    return Measurements(recording.header, recording.design, readings), recording.warnings
