"""MP3: without a frame count, libsndfile reads only as far as a guess from the size and the first bit rate."""

import re
from typing import BinaryIO

from rdcs.files.headers.mended import CUT_SHORT, Mended
from rdcs.files.inputs import read_at, size_of

SYNC = b"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff]"  # AAC has the same, with a layer of zero


def mend(file: BinaryIO, start: int) -> Mended:
    opening = read_at(file, start, 64)
    tag = re.search(b"(?:Xing|Info)(...[\x03\x07\x0b\x0f]....(....))?", opening, re.DOTALL)
    if tag is None:
        return Mended(start=start, claimed_size=64 * size_of(file))
    end = start + int.from_bytes(tag[2] or b"")
    if end > start and re.match(b"ID3|" + SYNC, read_at(file, end, 3)):  # two files joined: the count is of one
        head = opening[: tag.start()] + bytes(4)
        return Mended(head, start + len(head), claimed_size=64 * size_of(file))
    return Mended(start=start, warning=CUT_SHORT if end > size_of(file) else None)


def may_hold(opening: bytes) -> bool:
    """Whether libsndfile would hand a file that begins so to its MP3 decoder."""
    return bool(re.match(b"ID3|\xff[\xe0-\xff]", opening))
