"""Reading audio as it comes, in blocks, for as long as there is any."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rdcs.common import extras
from rdcs.common.errors import RdcsError, naming
from rdcs.common.quoting import command_line
from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.decoders import Decoder, Unreadable
from rdcs.files.decoders.sndfile import Sndfile
from rdcs.files.headers import after_tags, mend
from rdcs.files.inputs import read_at, reading
from rdcs.model.audio import require_finite
from rdcs.model.speakers import Arrangement

_FOREIGN = {
    rb"....ftyp": "MP4/M4A (AAC or ALAC)",
    rb"\x1aE\xdf\xa3": "Matroska/WebM",
    rb"\x30\x26\xb2\x75": "WMA/ASF",
    rb"\xff[\xf0\xf1\xf8\xf9]": "AAC",
    rb"\x0b\x77": "AC-3",
    rb"wvpk": "WavPack",
    rb"MAC ": "Monkey's Audio",
    rb"#!AMR": "AMR",
    rb"DSD |FRM8": "DSD",
    rb"RIFF....AVI ": "AVI",
}
_NOT_AUDIO = {
    rb"PK": "this is an npz or zip file, not audio; for measurements use `rdcs reconstruct`",
    rb"(\xef\xbb\xbf)?(ffconcat|#EXTM3U|\[playlist\])": "this is a playlist, not audio; name the recordings themselves",
}


def _known(opening: bytes, marks: dict[bytes, str]) -> str | None:
    return next((name for mark, name in marks.items() if re.match(mark, opening, re.DOTALL)), None)


def _foreign_form(opening: bytes) -> str | None:
    bits = (int.from_bytes(opening[20:22]) >> 4 & 31) + 1
    if opening.startswith(b"fLaC") and bits in (12, 20, 32):
        return f"{bits}-bit FLAC"
    return _known(opening, _FOREIGN)


def _decoder(file: BinaryIO, path: str | Path) -> Decoder:
    """libsndfile if it can serve, and else PyAV."""
    mended = mend(file)
    try:
        return Sndfile(file, mended)
    except Unreadable as error:
        reason = str(error)
    opening = read_at(file, after_tags(file), 32)
    if refusal := _known(opening, _NOT_AUDIO):
        raise RdcsError(refusal)
    form = _foreign_form(opening)
    if not extras.installed("av"):
        cause = f"reading {form}" if form else f"not audio that libsndfile can read ({reason}); any other form"
        raise RdcsError(f"{cause} needs {extras.advice('av')}")
    from rdcs.files.decoders.pyav import PyAv

    try:
        return PyAv(file, mended)
    except Unreadable:
        if form or mended.warning:
            raise RdcsError(
                f"this {form or 'audio'} file is too damaged or cut short to be opened; copy it again"
            ) from None
        name = "FILE" if path == STANDARD_STREAM else str(path)
        convert = command_line(["ffmpeg", "-i", name, f"{Path(name).with_suffix('')}.converted.wav"])
        raise RdcsError(f"not audio that rdcs can read ({reason}); if it is sound, try: {convert}") from None


class AudioReader:
    """An open recording, its channels in WAV's order. `frames` and `warnings` are complete once `blocks` is used up."""

    def __init__(self, decoder: Decoder, path: str | Path) -> None:
        self._decoder, self._path = decoder, path
        self.sample_rate, self.channels, self.subtype = decoder.sample_rate, decoder.channels, decoder.subtype
        self.expected_frames = decoder.expected_frames  # good enough for a progress bar, and for nothing else
        self.frames = 0
        self.warnings: list[str] = []
        speakers = decoder.speakers
        if speakers is None or len(speakers.order or range(self.channels)) != self.channels:
            speakers = Arrangement()
            if self.channels > 2:
                self.warnings.append(
                    "WAV has no names for its speakers, so the output will name none; the order is kept"
                )
        self.layout, self._order = speakers.layout.among(self.channels), speakers.order

    def blocks(self) -> Iterator[np.ndarray]:
        """(channels, frames) blocks of finite samples."""
        with naming(self._path):
            for block in self._decoder.blocks():
                checked = require_finite(block[list(self._order)] if self._order else block, self.frames)
                self.frames += block.shape[1]
                yield checked
            faults = self._decoder.faults(self.frames)
            if not self.frames:
                cause = (
                    "it is cut short or damaged before its first frame" if faults else "it has a header but no audio"
                )
                raise RdcsError(f"{cause}; check the program that made it")
            self.warnings += faults


@contextmanager
def open_audio(path: str | Path) -> Iterator[AudioReader]:
    """Open a recording, or "-" for standard input."""
    with reading(path) as file, closing(_decoder(file, path)) as decoder:
        yield AudioReader(decoder, path)
