"""Recordings as the rest of the package wants them: finite, float64, (channels, frames)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError
from rdcs.model.metadata import Cut, Metadata, retimed
from rdcs.model.numbers import as_array
from rdcs.model.signals.speakers import Layout
from rdcs.settings import limits
from rdcs.settings.schema import parse
from rdcs.settings.values import hertz

_LOUDEST = 100  # times full scale


def require_finite(block: np.ndarray, first: int = 0, nan_allowed: bool = False) -> np.ndarray:
    """Pass on a (channels, frames) block that starts at frame `first`, unless a sample is NaN or infinite."""
    finite = ~np.isinf(block) if nan_allowed else np.isfinite(block)
    if not finite.all():
        frame, channel = np.argwhere(~finite.T)[0]
        kind = "NaN" if np.isnan(block[channel, frame]) else "infinite"
        raise RdcsError(f"frame {first + frame} is {kind}; repair or cut out the samples that are not finite")
    return block


def mix_down(block: np.ndarray) -> np.ndarray:
    """The mean of (channels, frames) as (1, frames). `--mono` measures this, and its estimate is scored against it."""
    return block.mean(axis=0, keepdims=True)


def excerpt(
    blocks: Iterable[np.ndarray], sample_rate: int, start: float | None, duration: float | None
) -> Iterator[np.ndarray]:
    """The frames of (channels, frames) blocks from `start` on, for `duration` seconds or to their end."""
    first = round((start or 0) * sample_rate)
    seen = 0
    stop = None if duration is None else first + max(1, round(duration * sample_rate))
    for block in blocks:
        if seen + block.shape[1] > first:
            yield block[:, max(first - seen, 0) : None if stop is None else stop - seen]
        seen += block.shape[1]
        if stop is not None and seen >= stop:
            return
    if first >= seen > 0:
        raise RdcsError(f"it ends at {seen / sample_rate:.6g} s, before the start at {start:g} s; give an earlier one")


@dataclass
class Sound:
    """A recording in a file or in memory, which can be read from its start any number of times."""

    read: Callable[[bool], Iterable[np.ndarray]]  # its blocks; it is told whether the caller stops by itself
    sample_rate: int
    channels: int
    frames: int | None  # as its file states them, until it has been read to its end
    subtype: str = "FLOAT"
    layout: Layout = field(default_factory=Layout)
    metadata: Callable[[], Metadata] = dict
    warnings: list[str] = field(default_factory=list)  # complete once it has been read

    @classmethod
    def of(cls, samples: np.ndarray, sample_rate: float) -> "Sound":
        """The sound of (channels, frames) samples."""
        return cls(lambda is_bounded: [samples], round(sample_rate), *samples.shape)

    def blocks(self, start: float | None = None, duration: float | None = None) -> Iterator[np.ndarray]:
        """Its blocks, or those of so many seconds from `start` on."""
        return excerpt(self.read(bool(duration)), self.sample_rate, start, duration)

    def held(self, start: float | None = None, duration: float | None = None) -> "Sound":
        """That excerpt as a sound of its own, in memory."""
        held = [compact(block) for block in self.blocks(start, duration)]
        frames = sum(block.shape[1] for block in held)
        return replace(self, read=lambda is_bounded: (block.astype(float) for block in held), frames=frames)

    def whole(self, dtype: type[np.floating] = np.float64) -> np.ndarray:
        """All of its (channels, frames) samples."""
        return np.hstack([block.astype(dtype) for block in self.blocks()])

    def carried(self, start: float | None, seconds: float, sample_rate: int) -> Metadata:
        """Its metadata, made true for what was taken of it. What could not be joins the `warnings`."""
        metadata = self.metadata()
        if start is not None or sample_rate != self.sample_rate:
            metadata, warnings = retimed(metadata, Cut(start or 0, seconds, self.sample_rate, sample_rate))
            self.warnings += warnings
        return metadata

    def mixed(self) -> "Sound":
        """The mean of its channels."""
        return replace(self, read=lambda is_bounded: map(mix_down, self.read(is_bounded)), channels=1, layout=Layout())


def compact(block: np.ndarray) -> np.ndarray:
    """A copy, in single precision if that loses nothing."""
    with np.errstate(over="ignore"):
        single = block.astype(np.float32)
    return single if np.array_equal(single, block) else block.copy()


def loudness_warnings(peak: float, advice: str) -> list[str]:
    """A warning about samples that are more likely a converter's raw codes."""
    return [f"its samples reach {peak:.6g}, and full scale is 1; {advice}"] if peak > _LOUDEST else []


def checked_rate(sample_rate: object) -> int:
    return parse("sample_rate", hertz(limits.MAX_RATE, integer=True), sample_rate)


def _pcm_scale(codes: np.ndarray, subject: str) -> float:
    """The full scale of integer samples. That follows from their type, unless they fill only its lowest bytes.

    Those are more likely narrower codes in a wide type, as a list of them is, and no sound is that quiet.
    """
    bits = 8 * codes.itemsize
    peak = max(int(codes.max()), -int(codes.min()))
    likely = next((width for width in (16, 24, 32) if peak <= 2 ** (width - (codes.dtype.kind == "i"))), 64)
    # 24-bit codes in 32 bits cannot be told from quiet sound, unless they go on into the lowest byte.
    if peak and likely < bits and (likely + 8 < bits or (codes % 256).any()):
        signed = "" if codes.dtype.kind == "i" else " - 1"
        raise RdcsError(
            f"{subject} is {codes.dtype} but reaches only {peak}, so its full scale is unclear; give floats with a "
            f"full scale of 1, such as np.asarray(x) / 2**{likely - 1}{signed} for {likely}-bit codes"
        )
    return 2.0 ** (bits - 1)


def channels_first(audio: ArrayLike, subject: str = "the audio") -> np.ndarray:
    """Take (frames,) or (frames, channels) samples. Integers are PCM, and are scaled to a full scale of 1."""
    array = as_array(audio, subject)
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiu" or not array.size:
        raise RdcsError(
            f"{subject} cannot be {array.dtype} of shape {array.shape}; "
            "give real samples shaped (frames,) or (frames, channels)"
        )
    if array.ndim == 2 and array.shape[1] > max(len(array), limits.MAX_CHANNELS):
        raise RdcsError(
            f"{subject} has the shape {array.shape}, which looks like (channels, frames); "
            "transpose it to (frames, channels), as in x.T"
        )
    samples = array.astype(float, copy=False)
    if array.dtype.kind != "f":
        samples = samples / _pcm_scale(array, subject) - (array.dtype.kind == "u")
    return require_finite(samples.reshape(len(samples), -1).T)
