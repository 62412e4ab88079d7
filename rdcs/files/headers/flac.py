"""FLAC: its count of frames, and its speakers."""

import re
from typing import BinaryIO

from rdcs.files.headers.mended import Mended
from rdcs.files.inputs import read_at
from rdcs.model.signals.speakers import SPEAKERS, Arrangement, Layout

MASK_TAG = b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK"
IMPLIED_MASKS = {3: 0x7, 4: 0x33, 5: 0x607, 6: 0x60F, 7: 0x70F, 8: 0x63F}  # without that tag
_COMMENTS = 4
_MOST_BLOCKS = 1000


def _tagged_mask(file: BinaryIO, position: int) -> int | None:
    for _ in range(_MOST_BLOCKS):
        header = read_at(file, position, 4).ljust(4, b"\xff")
        size = int.from_bytes(header[1:])
        if header[0] & 0x7F == _COMMENTS:
            comments = file.read(size)
            if match := re.search(b"(....)" + MASK_TAG + b"=0x", comments, re.IGNORECASE | re.DOTALL):
                digits = comments[match.end() : match.end(1) + int.from_bytes(match[1], "little")]
                return int(digits, 16) % 2 ** len(SPEAKERS) if re.fullmatch(rb"[\da-fA-F]{1,16}", digits) else None
        if header[0] & 0x80:
            break
        position += 4 + size
    return None


def mend(file: BinaryIO, start: int) -> Mended:
    """Set the header's frame count to "unknown", so that the decoder reads on to the last frame."""
    opening = read_at(file, start, 26)
    packed = int.from_bytes(opening[18:])
    mask = _tagged_mask(file, start + 4)
    layout = Layout(IMPLIED_MASKS.get((packed >> 41 & 7) + 1, 0) if mask is None else mask)
    head = opening[:18] + (packed >> 36 << 36).to_bytes(8)
    return Mended(head, start + 26, promised_frames=packed % 2**36, speakers=Arrangement(layout))
