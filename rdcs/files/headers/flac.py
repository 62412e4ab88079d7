"""FLAC: its count of frames, and its speakers."""

import re
from typing import BinaryIO

from rdcs.files.headers.mended import Mended
from rdcs.files.inputs import read_at
from rdcs.files.tags import read_tags
from rdcs.model.signals.speakers import SPEAKERS, Arrangement, Layout

MASK_TAG = b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK"
IMPLIED_MASKS = {3: 0x7, 4: 0x33, 5: 0x607, 6: 0x60F, 7: 0x70F, 8: 0x63F}  # without that tag


def _tagged_mask(file: BinaryIO) -> int | None:
    match = re.match(r"0[xX]([\da-fA-F]{1,16})(;|$)", (read_tags(file) or {}).get(MASK_TAG.decode().lower(), ""))
    return int(match[1], 16) % 2 ** len(SPEAKERS) if match else None


def mend(file: BinaryIO, start: int) -> Mended:
    """Set the header's frame count to "unknown", so that the decoder reads on to the last frame."""
    opening = read_at(file, start, 26)
    packed = int.from_bytes(opening[18:])
    mask = _tagged_mask(file)
    layout = Layout(IMPLIED_MASKS.get((packed >> 41 & 7) + 1, 0) if mask is None else mask)
    head = opening[:18] + (packed >> 36 << 36).to_bytes(8)
    return Mended(head, start + 26, promised_frames=packed % 2**36, speakers=Arrangement(layout))
