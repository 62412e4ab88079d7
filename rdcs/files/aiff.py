"""AIFF and CAF headers for data of a known length. libsndfile's lack most layouts, and count a pad byte as a frame."""

import struct

from rdcs.files.headers.apple import B_FORMAT, BITMAP
from rdcs.model.signals.speakers import Layout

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
