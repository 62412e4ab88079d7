"""Reading audio as it comes, in blocks, for as long as there is any."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from rdcs.common.errors import RdcsError, how_to_install, installed, naming
from rdcs.common.text import command_line
from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.decoders import AudioDecoder, Unreadable, left_out
from rdcs.files.decoders.arrays import ArrayDecoder
from rdcs.files.decoders.sndfile import Sndfile
from rdcs.files.headers import after_tags, mend
from rdcs.files.headers.joins import part_starts
from rdcs.files.inputs import Stretch, read_at, reading, size_of, split_name
from rdcs.files.metadata import read_metadata
from rdcs.files.quirks import OPENING_BYTES, QUIRKS, Signs
from rdcs.files.tables import holds_table
from rdcs.model.metadata import Metadata
from rdcs.model.signals.audio import Sound, require_finite
from rdcs.model.signals.speakers import Arrangement

_TABLES = (".mat", ".csv", ".tsv")
_MOST_CHANNELS = 1024  # libsndfile's
_MOST_FAULTS = 5  # that are listed, besides what was left out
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
_ONLY_BY_MAKERS = {
    **dict.fromkeys((".wac", ".w4v"), "Wildlife Acoustics' Kaleidoscope"),
    ".sud": "Ocean Instruments' SoundTrap Host",
}
_ONLY_BY_FFMPEG = re.compile(r"\.(ra|rm|mxf|shn|sox|nut|mpc|oma|aa3|qcp|gsm|g722|wtv)")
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


def _conversion(path: str | Path, opening: bytes) -> str:
    """Advice on a file that no decoder takes."""
    name = "FILE" if path == STANDARD_STREAM else str(path)
    suffix = Path(name).suffix.lower()
    if maker := _ONLY_BY_MAKERS.get(".wac" if opening.startswith(b"WAac") else suffix):
        return f"convert it to WAV with {maker}, since ffmpeg cannot"
    output = f"{Path(name).with_suffix('')}.converted.wav"
    if _ONLY_BY_FFMPEG.fullmatch(suffix):
        return f"if it is sound, try: {command_line(['ffmpeg', '-i', name, output])}"
    raw = command_line(["ffmpeg", "-f", "s16le", "-ar", "44100", "-ac", "1", "-i", name, output])
    return f"if it is PCM with no header, put its own sample format, rate and channels into: {raw}"


def _decoder(file: BinaryIO, path: str | Path) -> AudioDecoder:
    """The decoder for a file: libsndfile where it can read it, and otherwise PyAV."""
    mended = mend(file)
    if mended.channels > _MOST_CHANNELS:
        raise RdcsError(f"its {mended.channels} channels are over the limit of {_MOST_CHANNELS} for a file; split them")
    try:
        return Sndfile(file, mended, str(path))
    except Unreadable as error:
        reason = str(error)
    opening = read_at(file, after_tags(file), 32)
    if refusal := _known(opening, _NOT_AUDIO):
        raise RdcsError(refusal)
    form = _foreign_form(opening)
    unknown = f"not audio that rdcs can read ({reason}); {_conversion(path, opening)}"
    if opening.startswith(b"WAac") or (not form and Path(path).suffix.lower() in (*_ONLY_BY_MAKERS, ".raw", ".pcm")):
        raise RdcsError(unknown)
    if not installed("av"):
        cause = f"reading {form}" if form else f"not audio that libsndfile can read ({reason}); any other form"
        raise RdcsError(f"{cause} needs {how_to_install('av')}")
    from rdcs.files.decoders.pyav import PyAv

    try:
        return PyAv(file, mended)
    except Unreadable:
        if form or mended.warning:
            raise RdcsError(
                f"this {form or 'audio'} file is too damaged or cut short to be opened; copy it again"
            ) from None
        raise RdcsError(unknown) from None


class AudioReader:
    """An open recording, its channels in WAV's order. `frames` and `warnings` are complete once `blocks` is used up.

    Of files that were joined, the first gives the form, and every part with its rate and channels is read.
    """

    def __init__(
        self, first: AudioDecoder, rest: Sequence[BinaryIO], share: float, path: str | Path, file: BinaryIO
    ) -> None:
        """`first` decodes the file's first part, which is this `share` of the `file`, and `rest` opens the others."""
        self._first = first
        self._rest = rest
        self._path = path
        self.sample_rate = first.sample_rate
        self.channels = first.channels
        self.subtype = first.subtype
        # Good enough for a progress bar, and for nothing else.
        self.expected_frames = first.expected_frames and round(first.expected_frames / share)
        self.frames = 0
        self.nan_allowed = False
        self.warnings: list[str] = []
        self._file = file
        self._mendings = []
        self._header_tags: dict[str, str] = {}
        opening = read_at(file, 0, OPENING_BYTES)
        is_mono_pcm16 = opening.startswith(b"RIFF") and (first.channels, first.subtype) == (1, "PCM_16")
        self._signs = Signs(
            str(path), opening, is_mono_pcm16, mend(file).start if is_mono_pcm16 else 0, first.sample_rate
        )
        for quirk in (quirk for quirk in QUIRKS.values() if quirk.applies(self._signs)):
            self._mendings += [quirk.mended] if quirk.mended else []
            self._header_tags |= quirk.tags(self._signs) if quirk.tags else {}
            self.warnings += [quirk.warning(self._signs)] if quirk.warning else []
        if _speakers(first) is None and self.channels > 2:
            self.warnings.append("WAV has no names for its speakers, so the output will name none; the order is kept")
        self.layout = (_speakers(first) or Arrangement()).layout.among(self.channels)

    def metadata(self) -> tuple[Metadata, list[str]]:
        """What the recording says about itself, and warnings."""
        return read_metadata(self._file, self._first.tags | self._header_tags)

    def _blocks_of(self, decoder: AudioDecoder) -> Generator[np.ndarray, None, list[str]]:
        """Yield the blocks of one part of the file, and return its faults."""
        order = (_speakers(decoder) or Arrangement()).order
        decoded = 0

        def in_order() -> Iterator[np.ndarray]:
            nonlocal decoded
            for block in decoder.blocks():
                decoded += block.shape[1]
                yield block[list(order)] if order else block

        blocks = in_order()
        for mended in self._mendings:
            blocks = mended(blocks, self._signs)
        for block in blocks:
            if block.size:
                checked = require_finite(block, self.frames, self.nan_allowed)
                self.frames += block.shape[1]
                yield checked
        return decoder.faults(decoded)

    def _later_parts(self) -> Generator[np.ndarray, None, list[str]]:
        faults = []
        foreign_seconds = []
        unread_bytes = []
        for number, part in enumerate(self._rest, start=2):
            try:
                decoder = _decoder(part, self._path)
            except RdcsError:
                unread_bytes.append(size_of(part))
                continue
            with closing(decoder):
                if (decoder.sample_rate, decoder.channels) == (self.sample_rate, self.channels):
                    faults += [f"in its part {number}, {fault}" for fault in (yield from self._blocks_of(decoder))]
                else:
                    foreign_seconds.append(sum(block.shape[1] for block in decoder.blocks()) / decoder.sample_rate)
        joined = f"it is {len(self._rest) + 1} files end to end, and"
        if foreign_seconds:
            faults.append(f"{joined} {left_out(sum(foreign_seconds))}")
        if unread_bytes:
            faults.append(
                f"{joined} {sum(unread_bytes)} bytes of them cannot be decoded and were left out; copy it again"
            )
        return faults

    def blocks(self, is_bounded: bool = False) -> Iterator[np.ndarray]:
        """Yield (channels, frames) blocks of finite samples. `is_bounded` says that the caller stops by itself."""
        self._signs = self._signs._replace(is_bounded=is_bounded)
        with naming(self._path):
            faults = yield from self._blocks_of(self._first)
            faults = [f"in its part 1, {fault}" for fault in faults] if self._rest else faults
            faults += yield from self._later_parts()
            if not self.frames:
                cause = (
                    "it is cut short or damaged before its first frame" if faults else "it has a header but no audio"
                )
                raise RdcsError(f"{cause}; check the program that made it")
            self.warnings += faults[:_MOST_FAULTS] + faults[_MOST_FAULTS:][-2:]


def _speakers(decoder: AudioDecoder) -> Arrangement | None:
    speakers = decoder.speakers
    return speakers if speakers and len(speakers.order or range(decoder.channels)) == decoder.channels else None


def _is_array(file: BinaryIO, name: str) -> bool:
    """Whether a file is NumPy's or MATLAB's, or is a table by its name and its contents."""
    opening = read_at(file, 0, 64)
    if re.match(rb"PK|MATLAB.*libsndfile|.{20}samplerate", opening, re.DOTALL):  # libsndfile has two kinds of .mat
        return False
    is_marked = opening.startswith((b"\x93NUMPY", b"MATLAB")) or Path(name).suffix.lower() in _TABLES
    return is_marked and holds_table(file, name)


@contextmanager
def _reader(whole: BinaryIO, path: str, array: ArrayDecoder | None) -> Iterator[AudioReader]:
    if array:
        yield AudioReader(array, [], 1, path, whole)
        return
    edges = [*part_starts(whole), size_of(whole)]
    first, *rest = (cast(BinaryIO, Stretch(whole, *part)) for part in pairwise(edges))  # each has its own position
    with closing(_decoder(first, path)) as decoder:
        yield AudioReader(decoder, rest, edges[1] / edges[-1], path, first)


@contextmanager
def sound_in(file: BinaryIO, name: str, sample_rate: int | None = None, nan_allowed: bool = False) -> Iterator[Sound]:
    """The recording in an open file. Each reading of it but the first opens a decoder of its own."""
    path, picked = split_name(name)
    array = ArrayDecoder(file, path, picked, sample_rate) if picked or _is_array(file, path) else None
    with _reader(file, path, array) as first:
        unread = [first]
        warnings = list(first.warnings)

        def read(is_bounded: bool) -> Iterator[np.ndarray]:
            with nullcontext(unread.pop()) if unread else _reader(file, path, array) as reader:
                reader.nan_allowed = nan_allowed
                yield from reader.blocks(is_bounded)
            warnings.extend(warning for warning in reader.warnings if warning not in warnings)
            sound.frames = reader.frames

        @cache
        def metadata() -> Metadata:
            items, about = first.metadata()
            warnings.extend(about)
            return items

        form = first.sample_rate, first.channels, first.expected_frames, first.subtype, first.layout
        sound = Sound(read, *form, metadata, warnings)
        yield sound


@contextmanager
def open_audio(name: str | Path, sample_rate: int | None = None) -> Iterator[Sound]:
    """Open a recording, FILE:NAME of a table, or "-". `sample_rate` serves for an array that states none."""
    with reading(split_name(str(name))[0]) as file, sound_in(file, str(name), sample_rate) as sound:
        yield sound
