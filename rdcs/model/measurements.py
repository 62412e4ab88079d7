"""Measurements, and what a decoder must know about how they were taken."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import ceil
from typing import Any, NamedTuple, Protocol
from warnings import warn

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.model.chips.design import FAMILIES, Design
from rdcs.model.chips.kinds import FreeRunning, Periodic, Sampled
from rdcs.model.signals.audio import Sound
from rdcs.model.signals.high_pass import high_passed
from rdcs.model.signals.speakers import SPEAKERS, Layout
from rdcs.settings import limits
from rdcs.settings.options import Converter
from rdcs.settings.schema import setting
from rdcs.settings.values import Unwanted, choice, hertz, named_values, switch, text, whole

Levels = tuple[tuple[float | None, ...], ...]  # the lower and the upper of each channel; None for one never reached


def _levels(value: object) -> Levels:
    table = np.array(value, float)
    if table.shape[1:] != (2,) or np.isinf(table).any() or (table * [-1, 1] <= 0).any():
        raise Unwanted("a level below 0 and one above for each channel")
    return tuple(tuple(None if np.isnan(level) else level for level in pair) for pair in table.tolist())


def check_rates(rate: float, sample_rate: int) -> None:
    """Refuse an innovation rate and a sample rate that are too far apart."""
    if max(rate / sample_rate, sample_rate / rate) > limits.MAX_RATE_FACTOR:
        raise RdcsError(
            f"rate {rate} Hz and sample rate {sample_rate} Hz are more than the limit of "
            f"{limits.MAX_RATE_FACTOR} times apart; choose closer rates"
        )


def check_length(frames: int, channels: int) -> None:
    """Refuse audio that is longer than the limit."""
    if frames * channels > limits.MAX_SAMPLES:
        raise RdcsError(
            f"{frames} frames of {channels} channels are over the limit of {limits.MAX_SAMPLES} samples; "
            "use a shorter recording or a lower sample rate"
        )


@dataclass(frozen=True, kw_only=True)
class Header(Converter):
    """The settings of an acquisition, and the form of its source."""

    chips: str = setting(choice(*FAMILIES), "scrambled")
    rate: float = setting(hertz(limits.MAX_RATE))
    branches: int = setting(whole(1, limits.MAX_INTERVAL))
    channels: int = setting(whole(1, limits.MAX_CHANNELS))
    sample_rate: int = setting(hertz(limits.MAX_RATE, integer=True))
    frames: int = setting(whole(1, limits.MAX_SAMPLES))
    subtype: str = setting(text, "FLOAT")
    channel_mask: int = setting(whole(0, 2 ** len(SPEAKERS) - 1), 0)
    ambisonic: bool = setting(switch, False)
    simulated: bool | None = setting(switch, None)  # said only of chips that could have come with a capture
    noise_stated: bool | None = setting(switch, None)  # said only of a capture whose noise is stated as 0
    phase: int | None = setting(whole(0, limits.MAX_CHIPS), None)  # by which a capture's chips were shifted
    samples: int | None = setting(whole(1, limits.MAX_TABLE_VALUES), None)  # in each channel, if they are listed
    lost: int | None = setting(whole(1, 2 * limits.MAX_SAMPLES), None)  # readings that are NaN, over all channels
    levels: Levels | None = setting(_levels, None)  # where a recording clipped, in the place of `full_scale`
    config: str | None = setting(text, None)  # the shipped one with which it was measured
    recovery: tuple[tuple[str, Any], ...] | None = setting(named_values, None)  # its config's table [reconstruct]

    def check(self) -> None:
        super().check()
        self.check_branches(self.branches)
        if self.mixers and (not isinstance(self.family, FreeRunning) or self.branches % self.mixers):
            raise RdcsError(f"{self.mixers} mixers need running chips, and as many readings each; correct mixers")
        if bool(self.samples) != (self.chips == "positions"):
            raise RdcsError("samples counts listed positions, and goes with no other chips; correct samples")
        if self.chips == "recording" and self.branches != self.interval:
            raise RdcsError("a recording has a measurement for every chip; correct branches")
        check_rates(self.rate, self.sample_rate)
        check_length(self.frames, self.channels)
        if self.channels * self.branches * self.interval > limits.MAX_CHIPS:
            raise RdcsError(
                f"channels × branches × interval is over the limit of {limits.MAX_CHIPS}; use a shorter interval"
            )
        if self.channels * self.interval * self.frames_per_chip > limits.MAX_INTERVAL_SAMPLES:
            raise RdcsError(
                f"one interval spans more than the limit of {limits.MAX_INTERVAL_SAMPLES} samples; "
                "use a shorter interval or a higher rate"
            )

    def check_recoverable(self) -> None:
        """Refuse new measurements whose matrices have no fast transform, and are too large to be factored."""
        family = self.family
        if not isinstance(family, Periodic) or family.serial or (family.transform and self.prefilter is None):
            return
        if self.channels * self.branches * self.interval > limits.MAX_DENSE_CHIPS:
            raise RdcsError(
                f"channels × branches × interval is over the limit of {limits.MAX_DENSE_CHIPS} for {self.chips} chips, "
                "whose recovery would take many gigabytes; use a shorter --interval, or --chips spread"
            )

    @property
    def layout(self) -> Layout:
        return Layout(self.channel_mask, self.ambisonic)

    @property
    def clipping_levels(self) -> float | Levels | None:
        """Where the measurements clip, for `Readings.clipped`."""
        return self.levels or self.full_scale

    @property
    def captured(self) -> bool:
        """Whether a real device took the measurements. Such a device goes on hearing after `frames`."""
        return not self.family.draw and not self.simulated

    @property
    def sampled(self) -> bool:
        """Whether each measurement is a single sample."""
        return isinstance(self.family, Sampled)

    @property
    def impaired(self) -> bool:
        return any((self.jitter, self.gain_error, self.offset, self.leak))

    @property
    def precision(self) -> type[np.floating]:
        """The type of measurements that are not quantized. A recording keeps all the bits of its samples."""
        return np.float64 if self.chips == "recording" and self.subtype in ("PCM_32", "DOUBLE") else np.float32

    def vouches_for_noise(self, calibrated: bool) -> bool:
        """Whether `noise` and `bits` describe all the errors of the measurements. No calibration undoes jitter."""
        if self.captured:
            return bool(self.noise or self.noise_stated)
        return not (self.jitter if calibrated else self.impaired)

    @property
    def serial(self) -> bool:
        """Whether a channel's readings come one after the other from a single branch, or from a few by turns."""
        return not isinstance(self.family, Periodic) or self.family.serial

    @property
    def dumps(self) -> tuple[np.ndarray, np.ndarray]:
        """The chips of an interval at which each of its M integrations starts and stops."""
        if isinstance(self.family, Sampled):
            return np.zeros(self.branches, int), np.ones(self.branches, int)
        if not self.serial:
            return np.zeros(self.branches, int), np.full(self.branches, self.interval)
        each = self.branches // (self.mixers or 1)
        edges = -(-np.arange(each + 1) * self.interval // each)
        return np.repeat(edges[:-1], self.mixers or 1), np.repeat(edges[1:], self.mixers or 1)

    @property
    def exact_rate(self) -> Fraction:
        return Fraction(str(self.rate))

    @property
    def frames_per_chip(self) -> Fraction:
        return self.sample_rate / self.exact_rate

    @property
    def intervals(self) -> int:
        """The number of intervals that cover the source."""
        return ceil(self.frames / self.frames_per_chip / self.interval)

    @property
    def ratio(self) -> float:
        """Measurements for each chip."""
        if self.samples:
            return min(1.0, float(self.samples * self.frames_per_chip / self.frames))
        return self.branches / self.interval

    @property
    def per_second(self) -> float:
        """Measurements a second in each channel."""
        return self.ratio * self.rate

    @property
    def measurements(self) -> int:
        """How many there are, over all channels."""
        return self.channels * (self.samples or self.intervals * self.branches)

    @property
    def bits_per_second(self) -> float:
        """The bit rate of one channel: the codes and each interval's step size, or 32-bit floats."""
        steps = 32 * self.rate / self.interval if self.bits and not self.full_scale else 0
        return (self.bits or 32) * self.ratio * self.rate + steps

    @property
    def seconds(self) -> float:
        return self.frames / self.sample_rate

    def matching(self, reference: Sound) -> Sound:
        """What was measured of a recording: the excerpt, and for `mono` the mix. The excerpt itself stays whole."""
        frames = round(self.seconds * reference.sample_rate)
        if self.start is not None and reference.frames != frames:
            whole = reference
            reference = replace(whole, read=lambda is_bounded: whole.blocks(self.start, self.seconds), frames=frames)
        return reference.mixed() if self.mono else reference

    def filtered(self, blocks: Iterable[np.ndarray], sample_rate: int) -> Iterable[np.ndarray]:
        """The blocks behind the device's high-pass, if it has one."""
        return high_passed(blocks, self.high_pass, sample_rate) if self.high_pass else blocks

    def design(self, arrays: dict[str, np.ndarray]) -> Design:
        """The chips that these stored arrays stand for."""
        prefilter = None if self.prefilter is None else (self.kernel_degree, self.prefilter)
        return Design(self.chips, self.branches, self.interval, arrays, prefilter)


class Readings(NamedTuple):
    """What the converters gave for some consecutive intervals."""

    values: np.ndarray  # (intervals, channels, M): float32, with NaN for a lost reading, or integer codes
    steps: np.ndarray | None = None  # (intervals, channels) float32: what one code is worth

    @property
    def y(self) -> np.ndarray:
        if self.steps is None:
            return self.values
        return (self.values * self.steps[..., None].astype(float)).astype(np.float32)

    def clipped(self, full_scale: float | Levels | None) -> np.ndarray:
        """Shaped like `values`: +1 or -1 for a reading at that end of the converter's range, and otherwise 0."""
        if full_scale is None:
            return np.zeros(self.values.shape, np.int8)
        levels = np.array(full_scale if isinstance(full_scale, tuple) else [(-full_scale, full_scale)], float)
        y = self.y
        low, high = levels.T.reshape(2, -1, *[1] * (y.ndim - 2)) * (1 - 4e-7)  # allowing for single precision
        return (y >= high).astype(np.int8) - (y <= low)

    def last(self, intervals: int) -> "Readings":
        return Readings(self.values[-intervals:], None if self.steps is None else self.steps[-intervals:])

    @classmethod
    def joined(cls, parts: Iterable["Readings"]) -> "Readings":
        values, steps = zip(*parts, strict=True)
        return cls(np.concatenate(values), None if steps[0] is None else np.concatenate(steps))


class Acquired(Protocol):
    """What gives a stream of readings. All that it says of them is right once the stream has ended."""

    @property
    def header(self) -> Header: ...

    @property
    def design(self) -> Design: ...

    @property
    def metadata(self) -> dict[str, bytes]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """The measurements of a recording and the chips that took them: a whole measurement file in memory.

    Attributes
    ----------
    y : ndarray of float32, shape (intervals, channels, M)
        The measurements. For samples at listed positions the shape is (samples, channels). A lost one is NaN.
    chips : ndarray
        The chips as `rdcs chips` exports them, which for periodic chips is the matrix Φ, of shape (channels, M, N).
    header : Header
        The settings of the acquisition, such as `rate` and `sample_rate` in Hz, `interval` (N), `branches` (M) and
        `frames`.
    design : Design
        The chips in the compact form that the file stores.
    readings : Readings
        The measurements as the file stores them, which for a quantizer are integer codes and their step sizes.
    metadata : dict of str to bytes
        What the recording said about itself, by the name of its chunk or tag.

    Examples
    --------
    On point samples at the source's rate, y is Φx.

    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> measurements = rdcs.measure(tone, 8000, chips="gaussian", interval=100, point_samples=True)
    >>> np.allclose(measurements.y[:, 0], tone.reshape(-1, 100) @ measurements.chips[0].T, atol=1e-5)
    True
    """

    header: Header
    design: Design
    readings: Readings
    metadata: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def collected(cls, readings: Iterable[Readings], acquired: Acquired) -> "Measurements":
        """A whole stream of readings in memory."""
        joined = Readings.joined(readings)
        return cls(acquired.header, acquired.design, joined, acquired.metadata)

    @property
    def clipped(self) -> int:
        """The number of measurements at an end of the converter's range."""
        return int(np.count_nonzero(self.readings.clipped(self.header.clipping_levels)))

    @property
    def y(self) -> np.ndarray:
        """(intervals, channels, M) float32; or (samples, channels), where the samples' positions are listed."""
        return self.readings.y

    @property
    def chips(self) -> np.ndarray:
        """The chips, shaped (channels, M, N). They are int8, unless they are prefiltered or are other real numbers.

        Products of int8 overflow, so convert first: `bank = chips[0].astype(float)`, then `bank @ bank.T`.
        Chips that run on across intervals come as one period: (channels, period), or (channels, mixers, period).
        Single samples come as their positions, counted from 0: (channels, samples).
        """
        banks = self.design.banks(self.header.intervals * self.header.interval)
        for message in self.design.cut_warnings(banks):
            warn(message, stacklevel=2)
        return banks

    def read(self, spans: Iterable[tuple[int, int]]) -> Iterator[Readings]:
        """The readings of each of these consecutive stretches of intervals."""
        values, steps = self.readings
        for start, stop in spans:
            if self.header.samples:
                yield Readings(self._by_interval(start, stop))
            else:
                yield Readings(values[start:stop], None if steps is None else steps[start:stop])

    def _by_interval(self, start: int, stop: int) -> np.ndarray:
        """Listed samples in the shape of other measurements, with zeros in the slots that an interval leaves empty."""
        header = self.header
        y = np.zeros((stop - start, header.channels, header.branches), np.float32)
        for channel, values in enumerate(self.readings.values.T):
            filled = self.design.places(channel, start, stop)[1]
            first = len(self.design.positions(channel, 0, start))
            y[:, channel][filled] = values[first : first + np.count_nonzero(filled)]
        return y

    def __repr__(self) -> str:
        return f"Measurements({self.header})"
