"""Where whole files were put end to end, as `cat`, streaming servers and browsers do."""

import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from rdcs.files.headers import after_tags, ogg
from rdcs.files.inputs import read_at, size_of

_SEARCHED_AT_ONCE = 1 << 22
_OPENING_BYTES = 128
_MOST_HEADER_BYTES = 4096


class _Kind(NamedTuple):
    mark: bytes  # what is searched for,
    lead: int  # which stands so far into a file
    opening: bytes  # a pattern that samples match by chance less than once in 2^60 bytes
    size: slice | None = None  # where the file states its length,
    uncounted: int = 8  # less so many bytes
    big_endian: bool = False


_KINDS = (
    _Kind(b"WAVE", 8, rb"(RIFF|RF64|BW64)....WAVE[ -~]{4}", slice(4, 8)),
    _Kind(b"WAVE", 8, rb"RIFX....WAVE[ -~]{4}", slice(4, 8), big_endian=True),
    _Kind(b"riff", 0, rb"riff\x2e\x91\xcf\x11\xa5\xd6", slice(16, 24), 0),
    _Kind(b"FORM", 0, rb"FORM....AIF[FC][ -~]{4}", slice(4, 8), big_endian=True),
    _Kind(b"caff", 0, rb"caff\0\x01\0\0desc"),
    _Kind(b".snd", 0, rb"\.snd\0\0......\0\0\0[\x01-\x1b]\0...\0\0\0"),
    _Kind(b"fLaC", 0, rb"fLaC[\0\x80]\0\0\x22"),
    _Kind(b"OggS\0\x02", 0, rb"OggS\0\x02\0{8}"),
    _Kind(b"ftyp", 4, rb"\0\0\0.ftyp[ -~]{4}"),
    _Kind(b"\x1aE\xdf\xa3", 0, rb"\x1aE\xdf\xa3.{1,60}\x42\x82.{1,8}(webm|matroska)"),
)


def _kind_at(file: BinaryIO, position: int) -> _Kind | None:
    opening = read_at(file, position, _OPENING_BYTES)
    return next((kind for kind in _KINDS if re.match(kind.opening, opening, re.DOTALL)), None)


def _openings(file: BinaryIO, kind: _Kind, start: int) -> Iterator[int]:
    """Those of this kind after the one at `start`."""
    for base in range(start + kind.lead + 1, size_of(file), _SEARCHED_AT_ONCE):
        data = read_at(file, base, _SEARCHED_AT_ONCE + len(kind.mark) - 1)
        at = -1
        while (at := data.find(kind.mark, at + 1)) >= 0:
            if _kind_at(file, base + at - kind.lead) == kind:
                yield base + at - kind.lead


def _header_bytes(file: BinaryIO, start: int) -> int:
    """Of a file of chunks, up to its samples."""
    found = re.search(rb"data\xf3\xac.{18}|data....|SSND.{12}", read_at(file, start, _MOST_HEADER_BYTES), re.DOTALL)
    return found.end() if found else 0


def _next_part(file: BinaryIO, start: int) -> int | None:
    if (kind := _kind_at(file, start)) is None:
        return None
    size = size_of(file)
    if kind.size:
        stated = int.from_bytes(read_at(file, start, 24)[kind.size], "big" if kind.big_endian else "little")
        end = start + kind.uncounted + stated
        if abs(end - size) <= 1:
            return None
        if end < size and end > start + _header_bytes(file, start):
            for position in (end, end + 1):  # writers differ about padding
                if _kind_at(file, position):
                    return position
    # Into a pipe, sox writes its header twice, and once more at the end. An Ogg file opens with a page for each stream.
    header = ogg.opening_bytes(file, start) if kind.mark.startswith(b"Ogg") else _header_bytes(file, start)
    for position in _openings(file, kind, start):
        repeated = position - start < header or (position - start == header and not kind.mark.startswith(b"Ogg"))
        closing = size - position < header + 8 and read_at(file, start + header, 4) == read_at(file, start, 4)
        if not repeated and not closing:
            thrice = header and all(_kind_at(file, position + count * header) for count in (1, 2))
            return position + header * bool(thrice)
    return None


def part_starts(file: BinaryIO) -> list[int]:
    """Where each part begins. Most files have one."""
    starts = [0]
    position = after_tags(file)
    while (found := _next_part(file, position)) is not None:
        starts.append(position := found)
    return starts
