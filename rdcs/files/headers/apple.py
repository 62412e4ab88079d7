"""AIFF and CAF, which name speakers in the same way."""

import struct
from dataclasses import replace
from typing import BinaryIO

from rdcs.files.containers import B_FORMAT, BITMAP
from rdcs.files.headers.chunks import Chunked, Syntax
from rdcs.files.headers.mended import Mended
from rdcs.model.signals.speakers import SPEAKERS, Arrangement, Layout

_DESCRIBED = 0
_DISCRETE = 147
_UNKNOWN = 0xFFFF
_NAMED = {
    100: "FC",
    **dict.fromkeys(range(101, 107), "FL FR"),
    108: "FL FR BL BR",
    109: "FL FR BL BR FC",
    110: "FL FR BL BR FC BC",
    111: "FL FR BL BR FC BC SL SR",
    113: "FL FR FC",
    114: "FC FL FR",
    115: "FL FR FC BC",
    116: "FC FL FR BC",
    117: "FL FR FC SL SR",
    118: "FL FR SL SR FC",
    119: "FL FC FR SL SR",
    120: "FC FL FR SL SR",
    121: "FL FR FC LFE SL SR",
    122: "FL FR SL SR FC LFE",
    123: "FL FC FR SL SR LFE",
    124: "FC FL FR SL SR LFE",
    125: "FL FR FC LFE SL SR BC",
    126: "FL FR FC LFE SL SR FLC FRC",
    127: "FC FLC FRC FL FR SL SR LFE",
    128: "FL FR FC LFE SL SR BL BR",
    131: "FL FR BC",
    132: "FL FR SL SR",
    133: "FL FR LFE",
    134: "FL FR LFE BC",
    135: "FL FR LFE SL SR",
    136: "FL FR FC LFE",
    137: "FL FR FC LFE BC",
    138: "FL FR SL SR LFE",
    141: "FC FL FR SL SR BC",
    142: "FC FL FR SL SR BC LFE",
    143: "FC FL FR SL SR BL BR",
}
_SEVEN_ONE = _NAMED[128].split()
_LABELS = dict(enumerate(SPEAKERS, start=1))
_REAR_LEFT = 33
_LABELS_WITH_REAR = _LABELS | {5: "SL", 6: "SR", _REAR_LEFT: "BL", 34: "BR"}
_AIFF_BLOCK = 1024  # frames; more than any codec or alignment pads


def stored_speakers(stated: list[str], by_ffmpeg: bool) -> Arrangement | None:
    """The order in which the samples are stored. For 7.1, FFmpeg states Apple's order but stores WAV's."""
    if by_ffmpeg and stated == _SEVEN_ONE:
        stated = sorted(stated, key=SPEAKERS.index)
    return Arrangement.of(stated)


def _speakers(chunk: bytes, by_ffmpeg: bool) -> Arrangement | None:
    """The speakers that the body of a `chan` chunk names."""
    if len(chunk) < 12:
        return Arrangement()
    kind, bitmap, count = struct.unpack_from(">H2xII", chunk)
    if kind == BITMAP:
        return Arrangement(Layout(bitmap % 2 ** len(SPEAKERS), False))
    if kind in (B_FORMAT, _DISCRETE, _UNKNOWN):
        return Arrangement(Layout(0, kind == B_FORMAT))
    if kind != _DESCRIBED:
        return stored_speakers(_NAMED.get(kind, "unknown").split(), by_ffmpeg)
    labels = [int.from_bytes(chunk[at : at + 4]) for at in range(12, len(chunk), 20)][:count]
    names = _LABELS_WITH_REAR if _REAR_LEFT in labels else _LABELS
    if not any(label in names for label in labels):
        return Arrangement()
    return Arrangement.of([names.get(label, "") for label in labels])


def mend_aiff(file: BinaryIO, start: int) -> Mended:
    chunks = Chunked(file, start, Syntax("big", b"SSND", preamble=8))
    mended = chunks.mended()
    common = chunks.bodies.get(b"COMM", b"")
    counts_frames = not mended.head and common[18:22] != b"ima4"  # that codec counts packets
    first_chunk = next(iter(chunks.bodies), b"")
    return replace(
        mended,
        unpadded_frames=int.from_bytes(common[2:6]) if counts_frames else 0,
        channels=int.from_bytes(common[:2]),
        most_padding=_AIFF_BLOCK,
        speakers=_speakers(chunks.bodies.get(b"CHAN", b""), by_ffmpeg=first_chunk == b"CHAN"),
    )


def mend_caf(file: BinaryIO, start: int) -> Mended:
    chunks = Chunked(file, start, Syntax("big", b"data", first=8, size_bytes=8, align=1, preamble=4, enclosed=False))
    by_ffmpeg = b"encoder\0Lavf" in chunks.bodies.get(b"info", b"")
    channels = int.from_bytes(chunks.bodies.get(b"desc", b"")[24:28])
    return replace(chunks.mended(), channels=channels, speakers=_speakers(chunks.bodies.get(b"chan", b""), by_ffmpeg))
