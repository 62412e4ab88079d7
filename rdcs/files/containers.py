"""WAV, RF64, W64, AIFF and CAF headers for data of a known length.

libsndfile's headers for AIFF and CAF lack most layouts, and count a pad byte as sound.
"""

import struct

from rdcs.model.signals.speakers import Layout

BITMAP, B_FORMAT = 1, 107  # kinds of layout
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


_AIFC_VERSION = 0xA2805140

Form = tuple[bool, int, int, int, Layout]  # whether the samples are floats; their bits, rate, channels and layout


def _layout_chunk(channels: int, layout: Layout) -> bytes:
    if layout.ambisonic:
        return struct.pack(">HHII", B_FORMAT, channels, 0, 0)
    return struct.pack(">HHII", BITMAP, 0, layout.channel_mask, 0) if layout.stated else b""


def _joined(chunks: dict[bytes, bytes], size_bytes: int) -> bytes:
    return b"".join(name + len(body).to_bytes(size_bytes) + body for name, body in chunks.items() if body)


def aiff_header(form: Form, frames: int, remark: bytes) -> bytes:
    """The bytes of an AIFF file before its big-endian samples. Data of an odd length needs one pad byte after it."""
    floats, bits, sample_rate, channels, layout = form
    data_bytes = frames * channels * bits // 8
    width = sample_rate.bit_length()
    common = struct.pack(">HIHHQ", channels, frames, bits, 16382 + width, sample_rate << 64 - width)
    chunks = {
        b"FVER": _AIFC_VERSION.to_bytes(4) if floats else b"",
        b"COMM": common + b"fl%d\0\0" % bits if floats else common,
        b"CHAN": _layout_chunk(channels, layout),
        b"ANNO": remark + b" " * (len(remark) % 2),
    }
    body = (b"AIFC" if floats else b"AIFF") + _joined(chunks, 4) + b"SSND" + struct.pack(">I8x", 8 + data_bytes)
    return b"FORM" + struct.pack(">I", len(body) + data_bytes + data_bytes % 2) + body


def caf_header(form: Form, frames: int, remark: bytes) -> bytes:
    """The bytes of a CAF file before its big-endian samples."""
    floats, bits, sample_rate, channels, layout = form
    align = channels * bits // 8
    chunks = {
        b"desc": struct.pack(">d4s5I", sample_rate, b"lpcm", floats, align, 1, channels, bits),
        b"chan": _layout_chunk(channels, layout),
        b"info": remark and (1).to_bytes(4) + b"comments\0" + remark + b"\0",
    }
    return b"caff\0\1\0\0" + _joined(chunks, 8) + b"data" + struct.pack(">Q4x", 4 + frames * align)
