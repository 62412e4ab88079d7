"""AU and NIST SPHERE: a header, and then samples to the end of the file."""

import re
import struct
from typing import BinaryIO

from rdcs.files.headers.mended import CUT_SHORT, UNFINISHED, Mended, ends_at
from rdcs.files.inputs import read_at, size_of

_UNKNOWN = 0xFFFFFFFF
_SPHERE_HEADER = 1024


def mend_au(file: BinaryIO, start: int) -> Mended:
    opening = read_at(file, start, 12).ljust(12, b"\xff")
    offset, declared = struct.unpack_from(">II" if opening.startswith(b".snd") else "<II", opening, 4)
    end = start + offset + declared
    if declared == _UNKNOWN or (end <= size_of(file) and ends_at(file, end, 2)):
        return Mended(start=start)
    return Mended(opening[:8] + b"\xff" * 4, start + 12, warning=CUT_SHORT if end > size_of(file) else UNFINISHED)


def check_sphere(file: BinaryIO, start: int) -> Mended:
    count = re.search(rb"\nsample_count -i (\d{1,18})\s", read_at(file, start, _SPHERE_HEADER))
    return Mended(start=start, promised_frames=int(count[1]) if count else 0)
