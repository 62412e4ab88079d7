"""Mending the lengths in audio headers, so that libsndfile reads all that is there. Files are not changed."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, Literal

from rdcs.files.inputs import read_at, size_of
from rdcs.files.wav import wav_header

_MOST_CHUNKS = 1000
_MOST_HEAD_BYTES = 1 << 24
_MOST_OGG_PAGE = 65307
_MP3_SYNC = b"\xff[\xe0-\xff]"
_MP3_TAG = b"\x55\0"
_UNFINISHED = (
    "the header gives less audio than the file holds, as when a recorder stops before it closes the file; "
    "all of it was read, so check how it ends"
)
_CUT_SHORT = "the header promises more audio than the file holds, so it was cut short; what is there was read"


@dataclass(frozen=True)
class Mended:
    """How to read a file: `head` in the place of its first `start` bytes."""

    head: bytes = b""
    start: int = 0
    warning: str | None = None
    promised_frames: int = 0  # where only reading can tell whether the promise holds
    claimed_size: int = 0


@dataclass(frozen=True)
class _Layout:
    """How a container writes its chunks."""

    order: Literal["little", "big"]
    audio: bytes  # the name of the chunk with the samples
    first: int = 12
    name_bytes: int = 4
    size_bytes: int = 4
    align: int = 2
    counted: int = 0  # bytes of a chunk's own header that its size includes
    preamble: int = 0  # bytes in the audio chunk before the samples

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + self.size_bytes

    def encode(self, size: int) -> bytes:
        return min(size + self.counted, 256**self.size_bytes - 1).to_bytes(self.size_bytes, self.order)


_LAYOUTS = {
    b"RIFF": _Layout("little", b"data"),
    b"RF64": _Layout("little", b"data"),
    b"RIFX": _Layout("big", b"data"),
    b"FORM": _Layout("big", b"SSND", preamble=8),
    b"riff": _Layout("little", b"data", first=40, name_bytes=16, size_bytes=8, align=8, counted=24),
}


def after_tags(file: BinaryIO) -> int:
    """Where the audio format begins, past any ID3 tags."""
    start = 0
    for _ in range(_MOST_CHUNKS):
        tag = read_at(file, start, 10)
        if len(tag) < 10 or not tag.startswith(b"ID3"):
            break
        length = sum((byte & 0x7F) << shift for byte, shift in zip(tag[6:], (21, 14, 7, 0), strict=True))
        start += 10 + length + (10 if tag[5] & 0x10 else 0)
    return start


def mend(file: BinaryIO) -> Mended:
    """Look at a file's header, and say how to read it."""
    start = after_tags(file)
    opening = read_at(file, start, 64)
    if opening[:4] in _LAYOUTS:
        return _mend_chunks(file, start, opening[:4])
    if opening.startswith(b"fLaC") and len(opening) >= 26:
        # With the count set to "unknown" the decoder goes on to the last frame.
        packed = int.from_bytes(opening[18:26], "big")
        head = opening[:18] + (packed >> 36 << 36).to_bytes(8, "big")
        return Mended(head, start + 26, promised_frames=packed % 2**36)
    if opening.startswith(b"OggS"):
        return _check_ogg(file, opening)
    return _mend_mp3(file, start) if re.match(_MP3_SYNC, opening) else Mended()


def _mend_mp3(file: BinaryIO, start: int) -> Mended:
    """Without a frame count, MP3 is read only as far as a guess from its size and its first bit rate."""
    opening = read_at(file, start, 64)
    tag = re.search(b"(?:Xing|Info)(...[\x03\x07\x0b\x0f]....(....))?", opening, re.DOTALL)
    if tag is None:
        return Mended(start=start, claimed_size=64 * size_of(file))
    end = start + int.from_bytes(tag[2] or b"", "big")
    if end > start and re.match(b"ID3|" + _MP3_SYNC, read_at(file, end, 3)):  # two files joined: the count is of one
        head = opening[: tag.start()] + bytes(4)
        return Mended(head, start + len(head), claimed_size=64 * size_of(file))
    return Mended(start=start, warning=_CUT_SHORT if end > size_of(file) else None)


def _check_ogg(file: BinaryIO, opening: bytes) -> Mended:
    """libsndfile stops at the end of the first stream of a chain, and says nothing."""
    tail = read_at(file, max(size_of(file) - _MOST_OGG_PAGE, 0), _MOST_OGG_PAGE)
    last_page = tail[max(tail.rfind(b"OggS\0"), 0) :]
    if last_page.startswith(b"OggS") and last_page[14:18] not in (opening[14:18], b""):
        return Mended(warning="it holds several Ogg streams and only the first was read; join them with ffmpeg")
    return Mended()


def _chunks(file: BinaryIO, position: int, layout: _Layout) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and declared size of each chunk's body."""
    for _ in range(_MOST_CHUNKS):
        header = read_at(file, min(position, size_of(file)), layout.header_bytes)
        if len(header) < layout.header_bytes:
            return
        size = max(int.from_bytes(header[layout.name_bytes :], layout.order) - layout.counted, 0)
        position += layout.header_bytes
        yield header[:4], position, size
        position += size + -size % layout.align


def _is_placeholder(size: int) -> bool:
    """Whether this is what a program writes into a pipe, where it cannot go back: nearly the most that fits."""
    return size >= 2**62 or any(0 <= top - size <= 0x2000 for top in (0x7F000008, 2**31, 2**32))


def _only_metadata(file: BinaryIO, end: int, layout: _Layout) -> bool:
    """Whether what follows the declared end of the audio is padding, a chunk or a tag, and so not more audio."""
    rest = size_of(file) - end
    if rest < layout.header_bytes or (rest <= 4096 and not any(read_at(file, end, rest))):
        return True
    for position in range(end, end + layout.align):  # writers differ about padding
        if read_at(file, position, 8).startswith((b"ID3", b"TAG", b"APETAGEX", b"LIST", b"id3 ")):
            return True
        for name, body, size in _chunks(file, position, layout):
            if re.fullmatch(rb"[\w ]{4}", name) and body + size <= size_of(file) + 1:
                return True
            break
    return False


def _mend_chunks(file: BinaryIO, start: int, magic: bytes) -> Mended:
    layout, bodies = _LAYOUTS[magic], {}
    for name, body, declared in _chunks(file, start + layout.first, layout):
        if name == layout.audio:
            break
        bodies[name] = read_at(file, body, min(declared, 1024))
    else:
        return Mended(start=start)
    outer = int.from_bytes(read_at(file, start + layout.name_bytes, layout.size_bytes), layout.order)
    if magic == b"RF64" and len(bodies.get(b"ds64", b"")) >= 16:
        outer, declared = struct.unpack_from("<QQ", bodies[b"ds64"])
    present = size_of(file) - body
    if bodies.get(b"fmt ", b"").startswith(_MP3_TAG) and layout.order == "little":
        return _mend_mp3(file, body)

    if declared <= present and _only_metadata(file, body + declared, layout):
        return Mended(start=start) if outer >= declared else _resized(file, start, magic, bodies, body, declared)
    piped = _is_placeholder(declared) or (outer == 0 and magic in (b"RF64", b"FORM") and declared <= layout.preamble)
    warning = None if piped else _CUT_SHORT if declared > present else _UNFINISHED
    return _resized(file, start, magic, bodies, body, present, warning)


def _resized(
    file: BinaryIO,
    start: int,
    magic: bytes,
    bodies: dict[bytes, bytes],
    body: int,
    size: int,
    warning: str | None = None,
) -> Mended:
    """A header that gives the audio chunk, whose body begins at `body`, this size."""
    layout = _LAYOUTS[magic]
    if magic in (b"RIFF", b"RF64") and len(bodies.get(b"fmt ", b"")) >= 16:
        return Mended(wav_header(bodies[b"fmt "], size), body, warning)
    if body - start > _MOST_HEAD_BYTES:
        return Mended(start=start, warning=warning)
    head = bytearray(read_at(file, start, body - start))
    head[layout.name_bytes : layout.header_bytes] = layout.encode(len(head) - layout.header_bytes + size)
    head[-layout.size_bytes :] = layout.encode(size)
    return Mended(bytes(head), body, warning)
