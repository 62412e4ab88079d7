"""Quantizer codes packed into as many bits as they have. docs/format.md gives the layout."""

import numpy as np

from rdcs.model.measurements import Header


def is_packed(header: Header) -> bool:
    """Whether the codes are written as `packed`, which they are not where the chips have taken that name.

    Deflate alone brings the codes of `peak` down to their bits if each fits one byte, or fills two.
    """
    pays = bool(header.bits) and (header.quantizer == "rms" or header.bits not in (*range(9), 16))
    return pays and "packed" not in header.family.keys(header)


def packed_bytes(header: Header) -> int:
    """The bytes of one interval of one channel."""
    return -(-header.branches * (header.bits or 0) // 8)


def _lowest_and_stride(header: Header) -> tuple[int, int]:
    """The lowest code, and the distance between two codes."""
    assert header.bits
    return (1 - 2**header.bits, 2) if header.quantizer == "rms" else (-(2 ** (header.bits - 1)), 1)


def pack(codes: np.ndarray, header: Header) -> np.ndarray:
    """(intervals, channels, M) codes as (intervals, channels, `packed_bytes`) bytes, the highest bit first."""
    lowest, stride = _lowest_and_stride(header)
    numbers = (codes.astype(np.int32) - lowest) // stride
    bits = np.empty((*codes.shape, header.bits or 0), np.uint8)
    for place in range(bits.shape[3]):
        bits[..., -1 - place] = numbers >> place & 1
    return np.packbits(bits.reshape(*codes.shape[:2], -1), axis=2)


def unpack(packed: np.ndarray, header: Header) -> np.ndarray:
    assert header.bits
    lowest, stride = _lowest_and_stride(header)
    bits = np.unpackbits(packed, axis=2, count=header.branches * header.bits)
    numbers = np.zeros((*packed.shape[:2], header.branches), np.int32)
    for place in range(header.bits):
        numbers = 2 * numbers + bits[..., place :: header.bits]
    return (stride * numbers + lowest).astype(np.min_scalar_type(lowest))
