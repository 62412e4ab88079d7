"""Measurements from a recording that has missing or clipped samples: `rdcs assemble take.wav --missing 0`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import count
from math import ceil

import numpy as np

from rdcs.capture.codes import codes_of, loss_warnings, scaled_values
from rdcs.capture.damage import Dropouts, clipping_levels
from rdcs.common.errors import RdcsError, UsageError
from rdcs.common.messages import Flag, Message
from rdcs.common.streams import Tape
from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header, Levels, Measurements, Readings
from rdcs.settings.capture import Capture
from rdcs.settings.options import AUTO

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


def check_other_settings(capture: Capture) -> None:
    """Refuse the settings that only a recording has."""
    if capture.gap or (capture.full_scale and not capture.limit):
        raise UsageError(Message("--gap, two levels and --full-scale auto are for a whole recording; leave them out"))


def by_channel(samples: np.ndarray) -> np.ndarray:
    """A table of samples as (channels, samples). The samples lie along the longer axis."""
    if samples.ndim not in (1, 2) or not samples.size:
        raise UsageError(f"samples cannot have the shape {samples.shape}; give a column for each channel")
    table = samples.reshape(len(samples), -1)
    return table if len(table) < table.shape[1] else table.T


class Recording:
    """The samples as measurements. `header`, `design`, `clipped`, `notes` and `warnings` are right once `run` ends."""

    def __init__(
        self, capture: Capture, channels: int, subtype: str = "FLOAT", known: np.ndarray | None = None
    ) -> None:
        """`known` is a mask of the samples, with one column or one for each channel."""
        self._capture = capture
        self._known = known
        self._length = 1
        self.clipped = 0
        self.notes: list[str] = []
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
            full_scale=capture.limit,
            levels=(capture.full_scale,) * channels if isinstance(capture.full_scale, tuple) else None,
            noise=capture.noise or 0,
            noise_stated=not capture.noise or None,
        )

    @property
    def design(self) -> Design:
        return self.header.design({"length": np.full(self.header.channels, self._length, np.int64)})

    def _values(self, audio: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The scaled samples. Zeros are not yet marked as lost, since that depends on what lies around them."""
        capture = replace(self._capture, missing=None) if self._capture.missing == 0 else self._capture
        return (scaled_values(codes_of(block, capture), capture) for block in audio)

    def _at_levels(self, values: np.ndarray, resolution: float) -> None:
        """Put a sample that misses a given level only by its rounding there."""
        given = self._capture.full_scale
        for level in given if isinstance(given, tuple) else (-given, given) if isinstance(given, int | float) else ():
            values[np.abs(values - level) <= max(resolution, _ROUNDING * abs(level))] = level

    def _marked(self, start: int, stop: int) -> np.ndarray:
        """Which of these samples the user has marked as lost, shaped (1 or channels, samples)."""
        known = np.ones((0, 1), bool) if self._known is None else self._known[start:stop]
        lost = np.pad(~known.T, ((0, 0), (0, stop - start - len(known))))
        for first, last in np.rint(np.multiply(self._capture.gap or (), self.header.rate) - start).clip(0).astype(int):
            lost[:, first:last] = True
        return lost

    def run(self, audio: Callable[[], Iterable[np.ndarray]]) -> Iterator[Readings]:
        """`audio` gives (channels, samples) blocks of any lengths. It is called once more if levels are to be found."""
        capture = self._capture
        if capture.full_scale == AUTO:
            self.header = replace(self.header, levels=clipping_levels(self._values(audio())))
        header = self.header
        resolution = _RESOLUTIONS.get(header.subtype, 0) * abs(capture.scale)
        dropouts = Dropouts(header.rate, resolution)
        tape = Tape(self._values(audio()), (header.channels,))
        size = max(1, _PIECE // header.channels // header.interval) * header.interval
        lost = 0
        peak = 0.0
        clipped = np.zeros(header.channels, int)
        for start in count(0, size):
            around = tape.read(start - dropouts.reach, start + size + dropouts.reach)
            if (length := min(tape.end - start, size)) <= 0:
                break
            values = around[:, dropouts.reach : dropouts.reach + size].copy()
            is_lost = np.broadcast_to(self._marked(start, start + size), values.shape)
            if capture.missing == 0:
                is_lost = is_lost | dropouts.find(
                    around + (capture.zero or 0) * capture.scale, start, tape.end, is_lost
                )
            self._at_levels(values, resolution)
            values[:, :length][is_lost[:, :length]] = np.nan
            by_interval = values.reshape(header.channels, -1, header.interval)[:, : ceil(length / header.interval)]
            readings = Readings(by_interval.swapaxes(0, 1).astype(np.float32, order="C"))
            lost += int(np.count_nonzero(np.isnan(values)))
            peak = max(peak, float(np.abs(np.nan_to_num(values)).max()))
            clipped += np.count_nonzero(readings.clipped(header._limits), axis=(0, 2))
            yield readings
        self._length = tape.end
        self.clipped = int(clipped.sum())
        self._check_length()
        self.header = replace(header, frames=max(1, int(tape.end * header.frames_per_chip)), lost=lost or None)
        total = tape.end * header.channels
        self.warnings = dropouts.warnings + loss_warnings(
            total if capture.missing == peak == 0 else lost, total, capture
        )
        if peak > _LOUDEST:
            self.warnings.append(Message("its samples reach {:.6g}, and full scale is 1; add a --scale", peak))
        if capture.full_scale == AUTO:
            self.notes = _described(header.levels, clipped / tape.end)
        elif capture.full_scale and (not self.clipped or peak > np.abs(capture.full_scale).max() * 1.01):
            advice = "its peak is {:.6g}, which is not the --full-scale given; --full-scale auto finds the levels"
            self.warnings.append(Message(advice, peak))

    def _check_length(self) -> None:
        capture, known, seconds = self._capture, self._known, self._length / self.header.rate
        if capture.frames not in (None, frames := max(1, int(self._length * self.header.frames_per_chip))):
            raise UsageError(Message("it gives {} frames, and not {}; leave out --frames", frames, capture.frames))
        if any(first >= seconds for first, _ in capture.gap or ()):
            raise RdcsError(Message("a --gap lies past its end at {:g} s; give the times in seconds", seconds))
        if known is not None and len(known) != self._length:
            raise RdcsError(f"it has {self._length} samples and the mask {len(known)}; give a mask of all its samples")


def _described(levels: Levels | None, shares: np.ndarray) -> list[str]:
    if levels is None:
        return ["no clipping was found, so its samples are kept as they are"]
    named = [" and ".join(f"{level:+.6g}" for level in pair if level) for pair in levels]
    return [
        f"channel {number} is clipped at {both}, in {share:.2%} of its samples"
        if both
        else f"channel {number} is not clipped"
        for number, (both, share) in enumerate(zip(named, shares, strict=True), start=1)
    ]


def assemble(samples: np.ndarray, capture: Capture) -> tuple[Measurements, list[str]]:
    """Measurements from a table of all the samples, and any warnings. The header holds any levels that were found."""
    table = by_channel(samples)
    recording = Recording(capture, len(table))
    readings = Readings.joined(recording.run(lambda: [table]))
    return Measurements(recording.header, recording.design, readings), recording.warnings
