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


def comments(file: BinaryIO, start: int) -> dict[str, bytes]:
    """The Vorbis comments, by their names in lower case. Those of one name are joined."""
    position = start + 4
    block = b""
    for _ in range(_MOST_BLOCKS):
        header = read_at(file, position, 4).ljust(4, b"\xff")
        size = int.from_bytes(header[1:])
        if header[0] & 0x7F == _COMMENTS:
            block = file.read(size)
        if block or header[0] & 0x80:
            break
        position += 4 + size
    values: dict[str, list[bytes]] = {}
    position = int.from_bytes(block[:4], "little") + 8  # past the vendor's name and the count
    while position < len(block):
        stop = position + 4 + int.from_bytes(block[position : position + 4], "little")
        name, _, value = block[position + 4 : stop].partition(b"=")
        values.setdefault(name.decode("ascii", "replace").lower(), []).append(value)
        position = stop
    return {name: b"; ".join(parts) for name, parts in values.items()}


def _tagged_mask(file: BinaryIO, start: int) -> int | None:
    match = re.match(rb"0[xX]([\da-fA-F]{1,16})(;|$)", comments(file, start).get(MASK_TAG.decode().lower(), b""))
    return int(match[1], 16) % 2 ** len(SPEAKERS) if match else None


def mend(file: BinaryIO, start: int) -> Mended:
    """Set the header's frame count to "unknown", so that the decoder reads on to the last frame."""
    opening = read_at(file, start, 26)
    packed = int.from_bytes(opening[18:])
    mask = _tagged_mask(file, start)
    layout = Layout(IMPLIED_MASKS.get((packed >> 41 & 7) + 1, 0) if mask is None else mask)
    head = opening[:18] + (packed >> 36 << 36).to_bytes(8)
    return Mended(head, start + 26, promised_frames=packed % 2**36, speakers=Arrangement(layout))
