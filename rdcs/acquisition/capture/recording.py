"""Measurements from a recording that has missing or clipped samples: `rdcs assemble take.wav --missing 0`."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from math import ceil

import numpy as np

from rdcs.acquisition.capture.codes import codes_of, loss_warnings, scaled_values
from rdcs.acquisition.capture.damage import Dropouts, clipping_levels
from rdcs.common.errors import RdcsError, UsageError
from rdcs.common.streams import Tape
from rdcs.common.text import flag_of
from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header, Levels, Readings
from rdcs.model.metadata import Metadata
from rdcs.model.signals.audio import Sound, loudness_warnings
from rdcs.settings.capture import Capture
from rdcs.settings.options import AUTO

_FOR_CHIPS = ("chips_per_reading", "mixers", "phase", "bipolar", "kernel_degree")
_PIECE = 1 << 18  # samples, over all channels
_FAR_ABOVE = 2.0  # a peak over a given level; a codec or a filter moves clipped samples by less
_ROUNDING = 2e-5  # of the full scale, by which a table's digits may miss it
_RESOLUTIONS = {"PCM_U8": 2**-7, "PCM_S8": 2**-7, "PCM_16": 2**-15, "PCM_24": 2**-23}


def check_settings(capture: Capture) -> None:
    """Refuse the settings that describe chips, which single samples do not have."""
    for name in _FOR_CHIPS:
        if getattr(capture, name):
            raise UsageError(f"{flag_of(name)} describes chips, and single samples have none; leave it out")
    if capture.point_samples is False:
        raise UsageError("single samples are point samples; leave out --no-point-samples")


def check_other_settings(capture: Capture) -> None:
    """Refuse the settings that only a recording has."""
    if capture.gap or (capture.full_scale and not capture.limit):
        raise UsageError("--gap, two levels and --full-scale auto are for a whole recording; leave them out")


class Recording:
    """The samples as measurements. `header`, `design`, `clipped`, `notes` and `warnings` are right once `run` ends."""

    def __init__(self, capture: Capture, sound: Sound, known: np.ndarray | None = None) -> None:
        """`known` is a mask of the samples, with one column or one for each channel."""
        self._capture = capture
        self._sound = sound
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
            channels=sound.channels,
            channel_mask=sound.layout.channel_mask,
            ambisonic=sound.layout.ambisonic,
            sample_rate=capture.sample_rate or round(capture.rate),
            frames=1,
            subtype=sound.subtype,
            full_scale=capture.limit,
            levels=(capture.full_scale,) * sound.channels if isinstance(capture.full_scale, tuple) else None,
            noise=capture.noise or 0,
            noise_stated=not capture.noise or None,
        )

    @property
    def design(self) -> Design:
        return self.header.design({"length": np.full(self.header.channels, self._length, np.int64)})

    @property
    def metadata(self) -> Metadata:
        return self._sound.carried(None, self.header.seconds, self.header.sample_rate)

    def _values(self) -> Iterator[np.ndarray]:
        """The scaled samples. Zeros are not yet marked as lost, since that depends on what lies around them."""
        capture = replace(self._capture, missing=None) if self._capture.missing == 0 else self._capture
        return (scaled_values(codes_of(block, capture), capture) for block in self._sound.blocks())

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

    def run(self) -> Iterator[Readings]:
        capture = self._capture
        if capture.full_scale == AUTO:
            self.header = replace(self.header, levels=clipping_levels(self._values()))
        header = self.header
        resolution = _RESOLUTIONS.get(header.subtype, 0) * abs(capture.scale)
        dropouts = Dropouts(header.rate)
        tape = Tape(self._values(), (header.channels,))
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
            readings = Readings(by_interval.swapaxes(0, 1).astype(header.precision, order="C"))
            lost += int(np.count_nonzero(np.isnan(values)))
            peak = max(peak, float(np.abs(np.nan_to_num(values)).max()))
            clipped += np.count_nonzero(readings.clipped(header.clipping_levels), axis=(0, 2))
            yield readings
        self._length = tape.end
        self.clipped = int(clipped.sum())
        self._check_length()
        self.header = replace(header, frames=max(1, int(tape.end * header.frames_per_chip)), lost=lost or None)
        total = tape.end * header.channels
        if lost == total and (capture.gap or self._known is not None):
            raise RdcsError("its gaps cover every sample, so nothing is known; give a shorter --gap, or mark fewer")
        self.warnings = dropouts.warnings + loudness_warnings(peak, "add a --scale")
        if capture.missing == 0 and not lost:
            self.notes.append("no dropout was found")
        else:
            self.warnings += loss_warnings(lost, total, capture)
        if capture.full_scale == AUTO:
            self.notes += _described(header.levels, clipped / tape.end)
        elif capture.full_scale and (not self.clipped or peak > _FAR_ABOVE * np.abs(capture.full_scale).max()):
            self.warnings.append(
                f"its peak is {peak:.6g}, far from the --full-scale given; --full-scale auto finds the levels"
            )

    def _check_length(self) -> None:
        capture, known, seconds = self._capture, self._known, self._length / self.header.rate
        if capture.frames not in (None, frames := max(1, int(self._length * self.header.frames_per_chip))):
            raise UsageError(f"it gives {frames} frames, and not {capture.frames}; leave out --frames")
        if any(first >= seconds for first, _ in capture.gap or ()):
            raise RdcsError(f"a --gap lies past its end at {seconds:g} s; give the times in seconds")
        if known is not None and len(known) != self._length:
            raise RdcsError(f"it has {self._length} samples and the mask {len(known)}; give a mask of all its samples")


def _described(levels: Levels | None, shares: np.ndarray) -> list[str]:
    if levels is None:
        return ["no clipping was found"]
    named = [" and ".join(f"{level:+.6g}" for level in pair if level) for pair in levels]
    return [
        f"channel {number} is clipped at {both}, in {share:.2%} of its samples"
        if both
        else f"channel {number} is not clipped"
        for number, (both, share) in enumerate(zip(named, shares, strict=True), start=1)
    ]
