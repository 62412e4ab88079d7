"""Reading audio as it comes, in blocks, for as long as there is any."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from rdcs.errors import RdcsError, naming
from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.headers import after_tags, mend
from rdcs.files.inputs import read_at, reading
from rdcs.files.overlay import Overlay
from rdcs.model.audio import require_finite

_BLOCK = 1 << 17  # samples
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


class _Forward(soundfile.SoundFile):
    """soundfile seeks after every read, which loses the last block of a file whose length is unknown."""

    def seekable(self) -> bool:
        return False


def _refusal(file: BinaryIO, path: str | Path, reason: str) -> RdcsError:
    """Say what a file is that libsndfile will not open, and how to get at its audio."""
    opening = read_at(file, after_tags(file), 32)
    if opening.startswith(b"PK"):
        return RdcsError("this is an npz or zip file, not audio; for measurements use `rdcs reconstruct`")
    form = next((name for mark, name in _FOREIGN.items() if re.match(mark, opening, re.DOTALL)), None)
    codec = ""
    if opening.startswith(b"fLaC") and len(opening) >= 22:
        bits = (int.from_bytes(opening[20:22], "big") >> 4 & 31) + 1
        if bits not in (8, 16, 24):
            form, codec = f"{bits}-bit FLAC", " -c:a pcm_s32le"
    cause = f"libsndfile cannot read {form}" if form else f"not audio that libsndfile can read ({reason.rstrip('.')})"
    name = "FILE" if path == STANDARD_STREAM else str(path)
    source, output = shlex.quote(name), shlex.quote(f"{Path(name).parent / Path(name).stem}.npz")
    return RdcsError(f"{cause}; try: ffmpeg -i {source}{codec} -f wav - | rdcs measure - -o {output}")


class AudioReader:
    """An open recording. `frames` and `warnings` are complete once `blocks` is used up."""

    def __init__(self, file: BinaryIO, path: str | Path) -> None:
        self._path = path
        mended = mend(file)
        self._promised = mended.promised_frames
        self._view = Overlay(file, mended.head, mended.start, mended.claimed_size)
        try:
            self._sound = _Forward(self._view)
        except soundfile.LibsndfileError as error:
            raise _refusal(file, path, error.error_string) from None
        self.sample_rate: int = self._sound.samplerate
        self.channels: int = self._sound.channels
        self.subtype: str = self._sound.subtype
        self.frames = 0
        self.warnings = [mended.warning] if mended.warning else []

    @property
    def expected_frames(self) -> int | None:
        """What the header says. Good enough for a progress bar, and for nothing else."""
        return self._promised or (self._sound.frames if self._sound.frames < 2**62 else None)

    def blocks(self) -> Iterator[np.ndarray]:
        """(channels, frames) blocks of finite samples."""
        with naming(self._path):
            damage = None
            while damage is None:
                block, damage = self._read()
                if not len(block):
                    break
                checked = require_finite(block.T, self.frames)
                self.frames += len(block)
                yield checked
            self._conclude(damage)

    def _read(self) -> tuple[np.ndarray, str | None]:
        block = np.full((max(1, _BLOCK // self.channels), self.channels), np.nan)
        try:
            block, damage = self._sound.read(out=block), None
        except soundfile.LibsndfileError as error:  # what it decoded before that is in the block
            block, damage = block[~np.isnan(block).any(axis=1)], error.error_string
        self._view.check()
        return block, damage

    def _conclude(self, damage: str | None) -> None:
        if not self.frames:
            cause = "it is damaged before its first frame" if damage else "it has a header but no audio"
            raise RdcsError(f"{cause}; check the program that made it")
        if self.frames < self._promised:
            self.warnings.append(
                f"the header promises {self._promised} frames, but the file is cut short or damaged "
                f"after {self.frames}; those were read"
            )
        elif self.frames > self._promised > 0:
            self.warnings.append(f"the header gives {self._promised} frames of {self.frames}; all were read")
        elif damage and not self._promised:
            self.warnings.append(f"the file is cut short or damaged after {self.frames} frames; those were read")

    def close(self) -> None:
        self._sound.close()


@contextmanager
def open_audio(path: str | Path) -> Iterator[AudioReader]:
    """Open a recording in any form that libsndfile knows, or "-" for standard input."""
    with reading(path) as file:
        reader = AudioReader(file, path)
        try:
            yield reader
        finally:
            reader.close()
