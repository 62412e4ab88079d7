"""FLAC and Ogg: their counts of frames, and their speakers.

libsndfile passes over damaged Ogg pages and keeps Vorbis's order, both without a word.
"""

import re
import struct
import zlib
from collections.abc import Iterator
from itertools import takewhile
from typing import BinaryIO, NamedTuple

from rdcs.files.headers.mended import DAMAGED, Mended, ends_at
from rdcs.files.inputs import read_at, size_of
from rdcs.files.tags import read_tags
from rdcs.model.signals.speakers import SPEAKERS, Arrangement, Layout

MASK_TAG = b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK"
IMPLIED_MASKS = {3: 0x7, 4: 0x33, 5: 0x607, 6: 0x60F, 7: 0x70F, 8: 0x63F}  # without that tag


def _tagged_mask(file: BinaryIO) -> int | None:
    match = re.match(r"0[xX]([\da-fA-F]{1,16})(;|$)", (read_tags(file) or {}).get(MASK_TAG.decode().lower(), ""))
    return int(match[1], 16) % 2 ** len(SPEAKERS) if match else None


def mend_flac(file: BinaryIO, start: int) -> Mended:
    """Set the header's frame count to "unknown", so that the decoder reads on to the last frame."""
    opening = read_at(file, start, 26)
    packed = int.from_bytes(opening[18:])
    mask = _tagged_mask(file)
    layout = Layout(IMPLIED_MASKS.get((packed >> 41 & 7) + 1, 0) if mask is None else mask)
    head = opening[:18] + (packed >> 36 << 36).to_bytes(8)
    return Mended(head, start + 26, promised_frames=packed % 2**36, speakers=Arrangement(layout))


_ORDERS = {
    3: "FL FC FR",
    4: "FL FR BL BR",
    5: "FL FC FR BL BR",
    6: "FL FC FR BL BR LFE",
    7: "FL FC FR SL SR BC LFE",
    8: "FL FC FR SL SR BL BR LFE",
}
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_FIRST = 2
_LAST = 4
_MOST_PAGE_BYTES = 65307


class _Page(NamedTuple):
    flags: int
    stream: int
    number: int
    body: bytes
    end: int


def vorbis_speakers(channels: int) -> Arrangement:
    """The one arrangement that Vorbis, and Opus after it, has for so many channels."""
    return Arrangement.of(_ORDERS.get(channels, "").split()) or Arrangement()


def _pages(file: BinaryIO, position: int) -> Iterator[_Page]:
    """The pages from `position` on, up to the first that is not whole and right."""
    while len(header := read_at(file, position, 27)) == 27 and header.startswith(b"OggS"):
        flags, stream, number, checksum, segments = struct.unpack_from("<B8xII4sB", header, 5)
        sizes = file.read(segments)
        body = file.read(sum(sizes))
        # Ogg's checksum is zlib's with every bit order reversed, and without the inversions.
        mirrored = b"".join([header[:22], bytes(4), header[26:], sizes, body]).translate(_MIRRORED)
        if (zlib.crc32(mirrored, 0xFFFFFFFF) ^ 0xFFFFFFFF).to_bytes(4) != checksum.translate(_MIRRORED):
            return
        position += len(mirrored)
        yield _Page(flags, stream, number, body, position)


def ogg_opening_bytes(file: BinaryIO, start: int) -> int:
    """The length of the first pages of all the streams that play together."""
    return max(
        (page.end - start for page in takewhile(lambda opening: opening.flags & _FIRST, _pages(file, start))), default=0
    )


def _fault(file: BinaryIO, first: _Page) -> str | None:
    end = first.end
    last = first
    for page in _pages(file, end):
        if page.stream == first.stream:
            # A broadcast joined in mid-stream numbers its first sound from where the listener came in.
            if page.number != last.number + 1 and (last.number > 1 or page.flags & _LAST or page.number < 16):
                return DAMAGED
            last = page
        end = page.end
    rest = read_at(file, end, 2 * _MOST_PAGE_BYTES)
    if last.flags & _LAST and (ends_at(file, end, 1) or b"OggS" not in rest):
        return None
    if b"OggS" in rest[1:] or end + len(rest) < size_of(file):
        return DAMAGED
    return "its last page is missing or damaged, as when a file is cut short; what is there was read"


def check_ogg(file: BinaryIO, start: int) -> Mended:
    first = next(_pages(file, start), None)
    if first is None:
        return Mended(start=start)
    channels = b""
    if first.body.startswith(b"\x01vorbis"):
        channels = first.body[11:12]
    elif first.body.startswith(b"OpusHead") and first.body[18:19] == b"\x01":  # other mappings name no speakers
        channels = first.body[9:10]
    return Mended(start=start, warning=_fault(file, first), speakers=vorbis_speakers(int.from_bytes(channels)))
