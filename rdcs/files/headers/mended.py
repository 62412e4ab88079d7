"""The result of inspecting a file's header, and the two plainest headers: AU and NIST SPHERE."""

import re
import struct
from dataclasses import dataclass, field
from typing import BinaryIO

from rdcs.files.inputs import read_at, size_of
from rdcs.model.signals.speakers import Arrangement

UNFINISHED = (
    "the header gives less audio than the file holds, as when a recorder stops before it closes the file; "
    "all of it was read, so check how it ends"
)
CUT_SHORT = "the header promises more audio than the file holds, so it was cut short; what is there was read"
DAMAGED = "a part of it is damaged or missing; what could be decoded was read, and any sound after the gap comes early"
TAGS = (b"ID3", b"TAG", b"APETAGEX")
_MOST_PADDING = 4096


@dataclass(frozen=True)
class Mended:
    """How to read a file: `head`, then its bytes from `start` to `stop`."""

    head: bytes = b""
    start: int = 0
    stop: int | None = None
    warning: str | None = None
    promised_frames: int = 0  # where only reading can tell whether the promise holds
    unpadded_frames: int = 0  # where a codec fills its last block, with fewer than `most_padding` frames
    most_padding: int = 0
    claimed_size: int = 0
    channels: int = 0  # as the header states them, where that is read
    speakers: Arrangement | None = field(default_factory=Arrangement)  # None if rdcs cannot name them


def ends_at(file: BinaryIO, position: int, slack: int) -> bool:
    """Whether nothing follows but a tag, some zeros, or fewer than `slack` bytes."""
    rest = size_of(file) - position
    if rest < slack or (rest <= _MOST_PADDING and not any(read_at(file, position, rest))):
        return True
    return read_at(file, position, 8).startswith(TAGS)


_UNKNOWN = 0xFFFFFFFF
_SPHERE_HEADER = 1024


def mend_au(file: BinaryIO, start: int) -> Mended:
    opening = read_at(file, start, 12).ljust(12, b"\xff")
    offset, declared = struct.unpack_from(">II" if opening.startswith(b".snd") else "<II", opening, 4)
    end = start + offset + declared
    if declared == _UNKNOWN or (end <= size_of(file) and ends_at(file, end, 2)):
        return Mended(start=start)
    return Mended(opening[:8] + b"\xff" * 4, start + 12, warning=CUT_SHORT if end > size_of(file) else UNFINISHED)


def check_sphere(file: BinaryIO, start: int) -> Mended:
    count = re.search(rb"\nsample_count -i (\d{1,18})\s", read_at(file, start, _SPHERE_HEADER))
    return Mended(start=start, promised_frames=int(count[1]) if count else 0)
