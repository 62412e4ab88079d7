"""WAV, RF64 and W64 headers for data of a known length."""

import struct

from rdcs.model.signals.speakers import Layout

MOST_RIFF_BYTES = 2**32 - 1
EXTENSIBLE = 0xFFFE
AMBISONIC_GUID = bytes.fromhex("00002107d3118644c8c1ca000000")  # after the two bytes of the format's tag
_PLAIN_GUID = bytes.fromhex("000000001000800000aa00389b71")
_W64_GUID = bytes.fromhex("f3acd3118cd100c04f8edb8a")
_IN_DS64 = 0xFFFFFFFF


def format_chunk(floats: bool, bits: int, sample_rate: int, channels: int, layout: Layout) -> bytes:
    """The body of the `fmt ` chunk: the plain one, which every program reads, unless there is a layout to state."""
    tag = 3 if floats else 1
    align = channels * bits // 8
    common = struct.pack("<HIIHH", channels, sample_rate, min(sample_rate * align, MOST_RIFF_BYTES), align, bits)
    if not layout.stated:
        return struct.pack("<H", tag) + common + (bytes(2) if floats else b"")
    guid = AMBISONIC_GUID if layout.ambisonic else _PLAIN_GUID
    return struct.pack("<H", EXTENSIBLE) + common + struct.pack("<HHIH", 22, bits, layout.channel_mask, tag) + guid


def wav_header(fmt: bytes, data_bytes: int, rf64: bool = False, metadata: bytes = b"") -> bytes:
    """The bytes of a WAV file before its samples, as RF64 if 32-bit sizes will not do. Odd data needs a pad byte."""
    tag, block_align = struct.unpack_from("<H10xH", fmt)
    frames = data_bytes // max(block_align, 1)
    chunks = b"fmt " + struct.pack("<I", len(fmt)) + fmt + bytes(len(fmt) % 2) + metadata
    fact = b"fact" + struct.pack("<II", 4, min(frames, _IN_DS64)) if tag in (3, EXTENSIBLE) else b""
    size = 4 + len(chunks) + len(fact) + 8 + data_bytes + data_bytes % 2
    if size <= MOST_RIFF_BYTES and not rf64:
        return b"RIFF" + struct.pack("<I", size) + b"WAVE" + chunks + fact + b"data" + struct.pack("<I", data_bytes)
    ds64 = b"ds64" + struct.pack("<IQQQI", 28, size + 36, data_bytes, frames, 0)
    unknown = struct.pack("<I", _IN_DS64)
    return b"RF64" + unknown + b"WAVE" + ds64 + chunks + fact + b"data" + unknown


def w64_header(fmt: bytes, data_bytes: int, remark: bytes = b"") -> bytes:
    """The bytes of a W64 file before its samples. Nothing may follow those, since libsndfile reads to the end."""
    fmt += bytes(-len(fmt) % 8)
    chunks = b"fmt " + _W64_GUID + struct.pack("<Q", 24 + len(fmt)) + fmt
    if remark:  # in the description of a Broadcast WAV chunk
        chunks += b"bext" + _W64_GUID + struct.pack("<Q", 24 + 608) + remark[:256].ljust(608, b"\0")
    chunks += b"data" + _W64_GUID + struct.pack("<Q", 24 + data_bytes)
    riff = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000")
    return riff + struct.pack("<Q", 40 + len(chunks) + data_bytes) + b"wave" + _W64_GUID + chunks
