"""WAV headers for data of a known length, as RF64 where 32-bit sizes will not do."""

import struct

MOST_RIFF_BYTES = 2**32 - 1
_IN_DS64 = 0xFFFFFFFF


def wav_header(fmt: bytes, data_bytes: int) -> bytes:
    """Everything before the samples, given the body of the `fmt ` chunk. An odd length needs one byte after."""
    tag, block_align = struct.unpack_from("<H10xH", fmt)
    frames = data_bytes // max(block_align, 1)
    chunks = b"fmt " + struct.pack("<I", len(fmt)) + fmt + bytes(len(fmt) % 2)
    fact = b"fact" + struct.pack("<II", 4, min(frames, _IN_DS64)) if tag == 3 else b""  # floats require one
    size = 4 + len(chunks) + len(fact) + 8 + data_bytes + data_bytes % 2
    if size <= MOST_RIFF_BYTES:
        return b"RIFF" + struct.pack("<I", size) + b"WAVE" + chunks + fact + b"data" + struct.pack("<I", data_bytes)
    ds64 = b"ds64" + struct.pack("<IQQQI", 28, size + 36, data_bytes, frames, 0)
    unknown = struct.pack("<I", _IN_DS64)
    return b"RF64" + unknown + b"WAVE" + ds64 + chunks + fact + b"data" + unknown
