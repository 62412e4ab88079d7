"""Finding the seams where whole files were put end to end, as `cat`, streaming servers and browsers do."""

import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from rdcs.files.headers import after_tags, mp3
from rdcs.files.headers.xiph import ogg_opening_bytes
from rdcs.files.inputs import read_at, size_of

_SEARCHED_AT_ONCE = 1 << 22
_OPENING_BYTES = 128
_MOST_HEADER_BYTES = 4096


class _Kind(NamedTuple):
    mark: bytes  # what is searched for,
    lead: int  # which stands so far into a file
    opening: bytes  # a pattern that samples match by chance less than once in 2^60 bytes
    size: tuple[int, int] | None = None  # where the file states its length,
    uncounted: int = 8  # less so many bytes
    big_endian: bool = False


_FLAC = _Kind(b"fLaC", 0, rb"fLaC[\0\x80]\0\0\x22")
_MP3 = _Kind(b"ID3", 0, rb"ID3[\2-\4]\0.[\0-\x7f]{4}[A-Z]{3}")
_COMMON = (  # which are also sought after a file of another kind
    _Kind(b"WAVE", 8, rb"(RIFF|RF64|BW64)....WAVE[ -~]{4}", (4, 8)),
    _Kind(b"FORM", 0, rb"FORM....(AIF[FC]|8SVX|16SV)[ -~]{4}", (4, 8), big_endian=True),
    _Kind(b"OggS\0\x02", 0, rb"OggS\0\x02\0{8}"),
    _Kind(b"ftyp", 4, rb"\0\0\0.ftyp[ -~]{4}"),
    _Kind(b"\x1aE\xdf\xa3", 0, rb"\x1aE\xdf\xa3.{1,60}\x42\x82.{1,8}(webm|matroska)"),
    _Kind(b"0&\xb2u", 0, rb"0&\xb2u\x8ef\xcf\x11"),  # WMA
    _FLAC,
    _MP3,
)
_KINDS = (
    *_COMMON,
    _Kind(b"WAVE", 8, rb"RIFX....WAVE[ -~]{4}", (4, 8), big_endian=True),
    _Kind(b"riff", 0, rb"riff\x2e\x91\xcf\x11\xa5\xd6", (16, 24), 0),
    _Kind(b"caff", 0, rb"caff\0\x01\0\0desc"),
    _Kind(b".snd", 0, rb"\.snd\0\0......\0\0\0[\x01-\x1b]\0...\0\0\0"),
    _Kind(b"samplerate\0", 20, rb".{20}samplerate\0"),  # MAT4
    _Kind(b"\xf7\xf0\x7e", 20, rb"\xf0\x7e.\x01.{16}\xf7\xf0\x7e.\x02\0"),  # SDS
    _Kind(b"FLV\x01", 0, rb"FLV\x01.\0\0\0\x09\0\0\0\0"),
)
_PLAIN_MARKS = (b"Creative Voice", b"NIST_1A\n", b"#!AMR", b"TTA1", b"MAC ", b"tBaK", b"MPCK", b"DSD ", b"FRM8")


def _kind_at(file: BinaryIO, position: int) -> _Kind | None:
    """Of a rarer kind, the parts of one file are known by opening with the same 8 bytes."""
    opening = read_at(file, position, _OPENING_BYTES)
    if opening.startswith(_PLAIN_MARKS):
        return _Kind(opening[:8], 0, b"")
    kind = next((kind for kind in _KINDS if re.match(kind.opening, opening, re.DOTALL)), None)
    return None if kind is _MP3 and not re.match(mp3.SYNC, read_at(file, after_tags(file, position), 2)) else kind


def _openings(file: BinaryIO, kinds: set[_Kind], start: int) -> Iterator[tuple[int, _Kind]]:
    """The openings of these kinds after `start`, in order."""
    for base in range(start + 1, size_of(file), _SEARCHED_AT_ONCE):
        data = read_at(file, base, _SEARCHED_AT_ONCE + _OPENING_BYTES)
        marks = ((mark.start() - kind.lead, kind) for kind in kinds for mark in re.finditer(re.escape(kind.mark), data))
        for at, kind in sorted(marks, key=lambda mark: mark[0]):
            if 0 <= at < _SEARCHED_AT_ONCE and _kind_at(file, base + at) == kind:
                yield base + at, kind


def _stated_end(file: BinaryIO, kind: _Kind, start: int) -> int:
    stated = read_at(file, start, 24)[slice(*kind.size or [0])]
    return start + kind.uncounted + int.from_bytes(stated, "big" if kind.big_endian else "little")


def _header_bytes(file: BinaryIO, start: int) -> int:
    """The length of a chunked file's header, up to its samples."""
    match = re.search(rb"data\xf3\xac.{18}|data....|SSND.{12}", read_at(file, start, _MOST_HEADER_BYTES), re.DOTALL)
    return match.end() if match else 0


def _next_part(file: BinaryIO, start: int) -> int | None:
    start = after_tags(file, start)
    kind = _kind_at(file, start) or _MP3  # or any other stream with no header
    size = size_of(file)
    if kind.size:
        end = _stated_end(file, kind, start)
        if abs(end - size) <= 1:
            return None
        if end < size and end > start + _header_bytes(file, start):
            for position in (end, end + 1):  # writers differ about padding
                if _kind_at(file, position):
                    return position
    # Into a pipe, sox writes its header twice, and once more at the end. An Ogg file opens with a page for each stream.
    header = ogg_opening_bytes(file, start) if kind.mark.startswith(b"Ogg") else _header_bytes(file, start)
    for position, other in _openings(file, {*_COMMON, kind} - {_MP3 if kind is _MP3 else None}, start):
        if other != kind:  # a container may hold the header of another, as Ogg and Matroska do that of FLAC
            end = _stated_end(file, other, position)
            whole = abs(end - size) <= 1 or _kind_at(file, end) if other.size else other is not _FLAC
            if whole or (other is _FLAC and position - start > 2 * _MOST_HEADER_BYTES):
                return position
            continue
        repeated = position - start < header or (position - start == header and not kind.mark.startswith(b"Ogg"))
        closing = size - position < header + 8 and read_at(file, start + header, 4) == read_at(file, start, 4)
        if not repeated and not closing:
            thrice = header and all(_kind_at(file, position + count * header) for count in (1, 2))
            return position + header if thrice else position
    return None


def part_starts(file: BinaryIO) -> list[int]:
    """Where each part begins. Most files have one."""
    starts = [0]
    while (following := _next_part(file, starts[-1])) is not None:
        starts.append(following)
    return starts
