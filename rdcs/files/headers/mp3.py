"""MP3: without a frame count, libsndfile reads only as far as a guess from the size and the first bit rate."""

import re
from typing import BinaryIO

from rdcs.files.headers.mended import CUT_SHORT, Mended
from rdcs.files.inputs import read_at, size_of

SYNC = b"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff]"  # AAC has the same, with a layer of zero
PROOF_BYTES = 1 << 14
_PROOF_FRAMES = 3
# By layer for MPEG-1, and by the negative layer for MPEG-2, whose layers 2 and 3 are alike (ISO/IEC 11172-3, 13818-3).
_KILOBITS = {
    1: tuple(range(32, 449, 32)),
    2: (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    3: (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    -1: (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    -2: (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}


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


def _frame_bytes(header: bytes) -> int:
    """The length of the MPEG audio frame with this header, or 0 if the header is invalid or states none."""
    version, layer = header[1] >> 3 & 3, 4 - (header[1] >> 1 & 3)
    bit_rate, rate, padding = header[2] >> 4, header[2] >> 2 & 3, header[2] >> 1 & 1
    if not re.match(SYNC, header) or bit_rate in (0, 15) or rate == 3:
        return 0
    kilobits = _KILOBITS[layer if version == 3 else -min(layer, 2)][bit_rate - 1]
    hertz = (44100, 48000, 32000)[rate] >> {3: 0, 2: 1, 0: 2}[version]
    if layer == 1:
        return (12000 * kilobits // hertz + padding) * 4
    return (72000 if layer == 3 and version != 3 else 144000) * kilobits // hertz + padding


def is_confirmed(opening: bytes) -> bool:
    """False if the bytes begin like MPEG audio but no run of frames follows, as with plain samples."""
    if not re.match(b"\xff[\xe0-\xff]", opening):
        return True
    position = 0
    for _ in range(_PROOF_FRAMES):
        if position + 4 > len(opening):
            break
        if not (size := _frame_bytes(opening[position : position + 4])):
            return False
        position += size
    return True
