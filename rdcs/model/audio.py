"""Audio arrays as the rest of the package wants them: finite, float64, (channels, frames)."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError


def require_finite(block: np.ndarray, first: int = 0) -> np.ndarray:
    """Pass on a (channels, frames) block that starts at frame `first`, unless a sample is NaN or infinite."""
    finite = np.isfinite(block)
    if not finite.all():
        frame, channel = np.argwhere(~finite.T)[0]
        kind = "NaN" if np.isnan(block[channel, frame]) else "infinite"
        raise RdcsError(f"frame {first + frame} is {kind}; repair or cut out the samples that are not finite")
    return block


def mix_down(block: np.ndarray) -> np.ndarray:
    """(channels, frames) -> (1, frames): what `--mono` measures, and so what its estimate is scored against."""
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


def channels_first(audio: ArrayLike) -> np.ndarray:
    """Take (frames,) or (frames, channels) samples. Integers are PCM, and are scaled to a full scale of 1."""
    array = np.asarray(audio)
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiu" or not array.size:
        raise RdcsError(
            f"audio cannot be {array.dtype} of shape {array.shape}; "
            "give real samples shaped (frames,) or (frames, channels)"
        )
    samples = array.astype(float, copy=False)
    if array.dtype.kind != "f":
        samples = samples / 2.0 ** (8 * array.itemsize - 1) - (array.dtype.kind == "u")
    return require_finite(samples.reshape(len(samples), -1).T)
