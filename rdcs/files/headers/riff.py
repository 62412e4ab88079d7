"""WAV and its kin: RIFX, RF64 and W64."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from rdcs.files.containers import AMBISONIC_GUID, EXTENSIBLE, wav_header
from rdcs.files.headers import mp3
from rdcs.files.headers.chunks import Chunked, Syntax
from rdcs.files.headers.mended import Mended
from rdcs.files.inputs import read_at
from rdcs.model.signals.speakers import SPEAKERS, Arrangement, Layout

_SYNTAX = {
    **dict.fromkeys((b"RIFF", b"RF64", b"BW64"), Syntax("little", b"data")),
    b"RIFX": Syntax("big", b"data"),
    b"riff": Syntax("little", b"data", first=40, name_bytes=16, size_bytes=8, align=8, counted=24),
}
# The fields of the `fmt ` chunk that matter here. All but the first lie in its extension.
_TAG, _BLOCK_FRAMES, _CHANNEL_MASK, _GUID_TAIL = slice(0, 2), slice(18, 20), slice(20, 24), slice(26, 40)
_CHANNELS = slice(2, 4)
_PLAIN_FORMAT_BYTES = 16
_DS64 = struct.Struct("<QQ")  # the sizes of an RF64 file and of its samples
_MP3 = 0x55
_UNBLOCKED = (1, 3, 6, 7, EXTENSIBLE)  # PCM, floats, A-law and mu-law have no padding, and often a stale `fact`
_SHORTEST_BLOCK = 160  # frames, for codecs that do not say


def chunks_of(file: BinaryIO, start: int, most_bytes: int) -> Iterator[tuple[bytes, bytes]]:
    """The name and the opening bytes of each chunk beside the samples. There are none unless it is WAV or RF64."""
    magic = read_at(file, start, 4)
    if magic not in (b"RIFF", b"RF64", b"BW64") or read_at(file, start + 8, 4) != b"WAVE":
        return
    chunks = Chunked(file, start, _SYNTAX[magic])
    first, stop, _ = chunks.samples()
    for name, body, size in chunks.places:
        if not first <= body < stop:  # in an unfinished file, samples may pass for chunks
            yield name, read_at(file, body, min(size, most_bytes))


def mend(file: BinaryIO, start: int) -> Mended:
    magic = read_at(file, start, 4)
    syntax = _SYNTAX[magic]
    chunks = Chunked(file, start, syntax)
    fmt = chunks.bodies.get(b"fmt ", b"")
    if not chunks.body or len(fmt) < _PLAIN_FORMAT_BYTES:
        return Mended(start=start)
    tag, block, mask = (int.from_bytes(fmt[field], syntax.order) for field in (_TAG, _BLOCK_FRAMES, _CHANNEL_MASK))
    if tag == _MP3:
        mended = mp3.mend(file, chunks.body)
        return replace(mended, warning=mended.warning or chunks.samples()[2])
    if magic in (b"RF64", b"BW64") and len(chunks.bodies.get(b"ds64", b"")) >= _DS64.size:
        chunks.outer, chunks.declared = _DS64.unpack_from(chunks.bodies[b"ds64"])
    if magic in (b"RIFX", b"riff"):
        mended = chunks.mended()
    else:  # a header of our own, which is RF64 if the samples need it
        first, stop, warning = chunks.samples()
        mended = Mended(wav_header(fmt, stop - first), first, stop, warning)
    mended = replace(mended, channels=int.from_bytes(fmt[_CHANNELS], syntax.order))
    if tag == EXTENSIBLE:
        layout = Layout(mask % 2 ** len(SPEAKERS), fmt[_GUID_TAIL] == AMBISONIC_GUID)
        return replace(mended, speakers=Arrangement(layout))
    if tag in _UNBLOCKED or mended.warning:
        return mended
    frames = int.from_bytes(chunks.bodies.get(b"fact", b"")[: syntax.size_bytes], syntax.order)
    return replace(mended, unpadded_frames=frames, most_padding=2 * max(block, _SHORTEST_BLOCK))
