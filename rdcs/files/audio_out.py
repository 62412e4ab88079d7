"""Writing audio in blocks: the choice of form, rounding, and clipping that is counted and never wraps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import floor, log10
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rdcs.common.errors import RdcsError, UsageError
from rdcs.files.containers import MOST_RIFF_BYTES, aiff_header, caf_header, format_chunk, w64_header, wav_header
from rdcs.files.headers.xiph import IMPLIED_MASKS, MASK_TAG, vorbis_speakers
from rdcs.files.inputs import Overlay, read_at
from rdcs.files.metadata import SOFTWARE, id3_tag, library_tags, wav_chunks
from rdcs.files.npz import Spool
from rdcs.model.metadata import Metadata
from rdcs.model.signals.speakers import Layout
from rdcs.settings import limits

_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "FLOAT": 32, "DOUBLE": 64}
_LINEAR = ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
_SUBTYPES = {
    "WAV": (*_LINEAR, "PCM_U8"),
    "RF64": (*_LINEAR, "PCM_U8"),
    "W64": (*_LINEAR, "PCM_U8"),
    "AIFF": (*_LINEAR, "PCM_S8"),
    "CAF": (*_LINEAR, "PCM_S8"),
    "FLAC": ("PCM_16", "PCM_24", "PCM_S8"),
    "OGG": ("VORBIS",),
    "MP3": ("MPEG_LAYER_III",),
}
_FORMATS = {f".{name.lower()}": name for name in _SUBTYPES} | {".aif": "AIFF", "": "WAV"}
_FINE = {"ALAC_20": "PCM_24", "ALAC_24": "PCM_24", "DWVW_24": "PCM_24", "ALAC_32": "PCM_32"}
_COMPRESSED = ("FLAC", "OGG", "MP3")
_MOST_FLAC_RATE = 655_350
_NEGLIGIBLE_PEAK = 1 + 2**-15
_SLICE = 1 << 14  # frames; libvorbis keeps a whole write on the stack


def output_format(path: str | Path, subtype: str | None, other_endings: Iterable[str] = ()) -> str:
    """The container that a name asks for. It must be able to hold `subtype`, if that was given."""
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        endings = " ".join(filter(None, [*_FORMATS, *other_endings]))
        raise UsageError(f"{path}: cannot write {suffix} audio; end the name in one of {endings}")
    name = _FORMATS[suffix]
    if subtype and subtype not in _SUBTYPES[name]:
        raise UsageError(f"{path}: {name} cannot hold {subtype}; use a --subtype of {', '.join(_SUBTYPES[name])}")
    return name


def default_subtype(container: str, source: str) -> str:
    """The source's subtype, unless it is lossy or coarse (then 16 bits) or the container lacks it (then 24)."""
    wanted = source if source in _LINEAR else _FINE.get(source, "PCM_16")
    offered = _SUBTYPES[container]
    return next(subtype for subtype in (wanted, "PCM_24", offered[0]) if subtype in offered)


def as_written(audio: np.ndarray, subtype: str) -> np.ndarray:
    """The samples that a file of this subtype would give back."""
    if not subtype.startswith("PCM"):
        return audio.astype(np.float32 if subtype == "FLOAT" else float).astype(float)
    scale = 2.0 ** (_BITS[subtype] - 1)
    return np.clip(np.rint(audio.astype(float) * scale), -scale, scale - 1) / scale


@dataclass
class AudioWriter:
    """Writes one recording of a known length. Afterwards `clipped` and `peak` say how it fitted."""

    container: str
    subtype: str
    sample_rate: int
    channels: int
    frames: int
    layout: Layout = field(default_factory=Layout)
    metadata: Metadata = field(default_factory=dict)
    clipped: int = 0
    peak: float = 0.0
    gain_db: float = 0.0

    def write(self, file: BinaryIO, blocks: Iterable[np.ndarray]) -> None:
        """Write (channels, frames) blocks. An uncompressed form is written in order, so `file` may be a pipe."""
        write = self._write_compressed if self.container in _COMPRESSED else self._write_plain
        write(file, map(self._fit, blocks))

    def write_unclipped(self, file: BinaryIO, blocks: Iterable[np.ndarray], spool: Spool) -> None:
        """Write so that peaks above full scale survive: as floats where the container has them, or at a lower gain."""
        peak = 0.0
        for block in blocks:
            spool.append(block.T)
            peak = max(peak, float(np.abs(block).max()))
        if peak > _NEGLIGIBLE_PEAK and "FLOAT" in _SUBTYPES[self.container]:
            self.subtype = "FLOAT"
        elif peak > _NEGLIGIBLE_PEAK:
            self.gain_db = floor(-200 * log10(peak) - 0.1) / 10
            self.metadata = self.metadata | {
                SOFTWARE: b"gain %g dB; " % self.gain_db + self.metadata.get(SOFTWARE, b"")
            }
        self.write(file, (block.T * 10 ** (self.gain_db / 20) for block in spool.blocks()))

    @property
    def lost_layout(self) -> str | None:
        """A warning, if the container implies other speakers than the recording's."""
        if self.container == "OGG":
            implied = vorbis_speakers(self.channels).layout
            # A pair of surround speakers goes by either name.
            kept = self.layout in (implied, Layout(IMPLIED_MASKS.get(self.channels, 0)))
        else:
            kept = self.container != "MP3" and not (self.container == "FLAC" and self.layout.ambisonic)
        if kept or not self.layout.stated:
            return None
        return f"{self.container} cannot say that the channels are {self.layout}; a .wav can"

    @property
    def _data_bytes(self) -> int:
        return self.frames * self.channels * _BITS[self.subtype] // 8

    def _fit(self, block: np.ndarray) -> np.ndarray:
        """The block as it is stored: interleaved floats, or PCM codes as int32."""
        peak = max(float(block.max()), -float(block.min()))
        self.peak = max(self.peak, peak)
        if self.subtype.startswith("PCM"):
            scale = 2.0 ** (_BITS[self.subtype] - 1)
            block = np.rint(block * scale)
            low = -scale
            high = scale - 1
            dtype = "<i4"
            peak = peak * scale + 1
        else:
            dtype = "<f8" if self.subtype == "DOUBLE" else "<f4"
            high = float(np.finfo(dtype).max) if self.subtype in _LINEAR else 1.0
            low = -high
        if peak > high:
            self.clipped += int(np.count_nonzero((block < low) | (block > high)))
            block = np.clip(block, low, high)
        frames = np.empty(block.shape[::-1], dtype)
        for channel, samples in enumerate(block):
            frames[:, channel] = samples
        return frames

    def _header(self) -> bytes:
        form = (not self.subtype.startswith("PCM"), _BITS[self.subtype], self.sample_rate, self.channels, self.layout)
        remark = self.metadata.get(SOFTWARE, b"")
        if self.container == "AIFF":
            if self._data_bytes > MOST_RIFF_BYTES - 4096:
                raise RdcsError("AIFF cannot hold more than 4 GB; write a .wav, which becomes RF64")
            return aiff_header(form, self.frames, remark)
        if self.container == "CAF":
            return caf_header(form, self.frames, remark)
        if self.container == "W64":
            return w64_header(format_chunk(*form), self._data_bytes, remark)
        return wav_header(format_chunk(*form), self._data_bytes, self.container == "RF64", wav_chunks(self.metadata))

    def _write_plain(self, file: BinaryIO, blocks: Iterator[np.ndarray]) -> None:
        file.write(self._header())
        size = _BITS[self.subtype] // 8
        big_endian = self.container in ("AIFF", "CAF")
        for block in blocks:
            if size < 3:
                block = (block + 128 if self.subtype == "PCM_U8" else block).astype(f"<i{size}")
            octets = block.view(np.uint8).reshape(-1, block.itemsize)[:, :size]
            file.write((octets[:, ::-1] if big_endian else octets).tobytes())
        if self.container not in ("W64", "CAF"):
            file.write(bytes(self._data_bytes % 2))

    def _write_compressed(self, file: BinaryIO, blocks: Iterator[np.ndarray]) -> None:
        import soundfile

        refusal = f"{self.container} cannot hold {self.channels} channels at {self.sample_rate} Hz; write a .wav"
        if self.container == "FLAC" and self.sample_rate > _MOST_FLAC_RATE:
            raise RdcsError(
                f"libsndfile writes FLAC only up to {_MOST_FLAC_RATE} Hz, though the format allows more; write a .wav"
            )
        if self.container == "OGG" and self.sample_rate > 200_000:  # libvorbis crashes rather than refuse
            raise RdcsError(refusal)
        order = vorbis_speakers(self.channels).order if self.container == "OGG" else None
        mask = self.layout.channel_mask if self.container == "FLAC" else 0
        tag = b"%s=0x%04X" % (MASK_TAG, mask) if mask not in (0, IMPLIED_MASKS.get(self.channels)) else b""
        tags = library_tags(self.metadata, self.container)
        start = 0
        if self.container == "MP3" and tags:
            start, tags = file.write(id3_tag(tags)), {}
        view = Overlay(file, start=start)
        spare = next((name for name in ("license", "genre", "album") if name not in tags), "license")
        stand_in = f"{spare}=".encode().ljust(len(tag), b"x")
        if tag:  # libsndfile writes only the tags that it knows, so one of the same length holds the place
            tags[spare] = stand_in.partition(b"=")[2].decode()
        try:
            with soundfile.SoundFile(
                view, "w", self.sample_rate, self.channels, self.subtype, None, self.container
            ) as out:
                for name, text in tags.items():
                    setattr(out, name, text)
                for block in blocks:
                    if block.dtype.kind == "i":
                        block <<= 32 - _BITS[self.subtype]
                    if order:
                        block = block.take(np.argsort(order), axis=1)
                    for first in range(0, len(block), _SLICE):
                        out.write(block[first : first + _SLICE])
                    view.check()
        except soundfile.LibsndfileError:
            view.check()
            raise RdcsError(refusal) from None
        view.check()
        if tag:
            file.seek(read_at(file, 0, 2 * limits.MAX_METADATA_BYTES).lower().index(stand_in))
            file.write(tag)
