"""Decoding by libsndfile, which serves every file that it can."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import BinaryIO

import numpy as np
import soundfile

from rdcs.common.errors import installed
from rdcs.files.decoders import Unreadable, shortfall
from rdcs.files.headers import mp3
from rdcs.files.headers.mended import DAMAGED, Mended
from rdcs.files.inputs import Overlay

_BLOCK = 1 << 17  # samples
_UNKNOWN_LENGTH = 2**62
# Plain samples can begin as these formats do, so more of their headers must be there.
_WEAKLY_MARKED = {"MPC2K": rb"..[ -~]{16}", "MAT4": rb".{20}samplerate"}
_standard_error = threading.Lock()


class _Forward(soundfile.SoundFile):
    """A sound file that never seeks. soundfile seeks after every read, losing the end of a file of unknown length."""

    def seekable(self) -> bool:
        return False


class Sndfile:
    def __init__(self, file: BinaryIO, mended: Mended, name: str) -> None:
        self._mended = mended
        self.speakers = mended.speakers
        self._view = view = Overlay(file, mended.head, mended.start, mended.stop, mended.claimed_size)
        self._damaged = self._skipped = False
        opening = view.read(mp3.PROOF_BYTES)
        self._listening = self._overheard if mp3.may_hold(opening) else nullcontext
        if not (mended.start or name.lower().endswith((".mp3", ".mp2")) or mp3.is_confirmed(opening)):
            raise Unreadable("Format not recognised")
        view.seek(0)
        try:
            with self._listening():
                self._sound = sound = _Forward(view)
        except soundfile.LibsndfileError as error:
            view.check()
            raise Unreadable(error.error_string.rstrip(".")) from None
        if sound.format == "VOC" and installed("av"):
            sound.close()
            raise Unreadable("libsndfile takes the headers of a VOC file's later blocks for sound")
        if sound.format in _WEAKLY_MARKED and not re.match(_WEAKLY_MARKED[sound.format], opening, re.DOTALL):
            sound.close()
            raise Unreadable("Format not recognised")
        try:
            self.tags: dict[str, str] = sound.copy_metadata()
        except UnicodeError:
            self.tags = {}
        self.sample_rate: int = sound.samplerate
        self.channels: int = sound.channels
        self.subtype: str = sound.subtype
        self._most = _UNKNOWN_LENGTH
        unpadded = mended.unpadded_frames
        # libsndfile itself writes an ADPCM file's count over its channels, which must not cut the sound.
        if 0 < unpadded < sound.frames < unpadded + mended.most_padding and unpadded != sound.frames // sound.channels:
            self._most = unpadded
        guessed = mended.claimed_size or sound.frames >= _UNKNOWN_LENGTH
        self.expected_frames = mended.promised_frames or (None if guessed else min(sound.frames, self._most))

    @contextmanager
    def _overheard(self) -> Iterator[None]:
        """Capture the notes that mpg123 prints, which are the only sign that it has skipped a damaged stretch."""
        with _standard_error, tempfile.TemporaryFile() as notes:
            saved = os.dup(2)
            os.dup2(notes.fileno(), 2)
            try:
                yield
            finally:
                os.dup2(saved, 2)
                os.close(saved)
            notes.seek(0)
            self._skipped |= b"Note: Skipped" in notes.read()

    def blocks(self) -> Iterator[np.ndarray]:
        left = self._most
        while left and not self._damaged:
            block = np.full((min(max(1, _BLOCK // self.channels), left), self.channels), np.nan)
            try:
                with self._listening():
                    block = self._sound.read(out=block)
            except soundfile.LibsndfileError:  # what it decoded before that is in the block
                block = block[~np.isnan(block).any(axis=1)]
                self._damaged = True
            self._view.check()
            if not len(block):
                return
            left -= len(block)
            yield block.T

    def faults(self, frames: int) -> list[str]:
        promised = self._mended.promised_frames
        if self._mended.warning:
            return [self._mended.warning]
        if frames < (self.expected_frames or 0):
            return [shortfall(frames, self.expected_frames or 0)]
        if frames > promised > 0:
            return [f"the header gives {promised} frames of {frames}; all were read"]
        if self._damaged and not promised:
            return [f"the file is cut short or damaged after {frames} frames; those were read"]
        return [DAMAGED] if self._skipped else []

    def close(self) -> None:
        self._sound.close()
