"""The decoders that turn a file into samples, behind one interface."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.model.signals.speakers import Arrangement


class Unreadable(Exception):
    """A decoder cannot open this file. Another may."""


class RateUnknown(RdcsError):
    """An array does not say its sample rate, and none was given."""


class AudioDecoder(Protocol):
    sample_rate: int
    channels: int
    subtype: str
    tags: dict[str, str]
    speakers: Arrangement | None  # None if the file names them in a way that rdcs does not know
    expected_frames: int | None  # good enough for a progress bar, and for nothing else

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield (channels, frames) float64 blocks, in the file's order of channels."""
        ...

    def faults(self, frames: int) -> list[str]:
        """What was wrong with the file, once `blocks` has given all of its `frames`."""
        ...

    def close(self) -> None: ...


def shortfall(frames: int, promised: int) -> str:
    return (
        f"the header promises {promised} frames, but the file is cut short or damaged and gave {frames}; "
        "those were read"
    )


def left_out(seconds: float) -> str:
    return f"{seconds:.3g} s at another rate or with other channels were left out; convert it with ffmpeg to have them"
