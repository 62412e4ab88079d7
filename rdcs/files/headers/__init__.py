"""What libsndfile gets wrong or leaves out: lengths to mend, damage to report, and speakers. Files are not changed."""

import re
from typing import BinaryIO

from rdcs.files.headers import apple, mp3, riff
from rdcs.files.headers.mended import Mended, check_sphere, mend_au
from rdcs.files.headers.xiph import check_ogg, mend_flac
from rdcs.files.inputs import read_at

_MOST_TAGS = 1000
_CONTAINERS = {
    b"RIFF|RIFX|RF64|BW64|riff": riff.mend,
    b"FORM....AIF[FC]": apple.mend_aiff,
    b"caff": apple.mend_caf,
    b"fLaC": mend_flac,
    b"OggS": check_ogg,
    rb"\.snd|dns\.": mend_au,
    b"NIST_1A": check_sphere,
    mp3.SYNC: mp3.mend,
}


def after_tags(file: BinaryIO, start: int = 0) -> int:
    """Where the audio format begins, past any ID3 tags."""
    for _ in range(_MOST_TAGS):
        tag = read_at(file, start, 10)
        if len(tag) < 10 or not tag.startswith(b"ID3"):
            break
        length = sum((byte & 0x7F) << shift for byte, shift in zip(tag[6:], (21, 14, 7, 0), strict=True))
        start += 10 + length + (10 if tag[5] & 0x10 else 0)
    return start


def mend(file: BinaryIO) -> Mended:
    """Look at a file's header, and say how to read it."""
    start = after_tags(file)
    opening = read_at(file, start, 12)
    look = next((look for mark, look in _CONTAINERS.items() if re.match(mark, opening, re.DOTALL)), None)
    return look(file, start) if look else Mended()
