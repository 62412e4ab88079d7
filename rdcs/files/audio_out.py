"""Writing audio in blocks: the choice of form, rounding, and clipping that is counted and never wraps."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rdcs.errors import RdcsError, UsageError
from rdcs.files.overlay import Overlay
from rdcs.files.wav import MOST_RIFF_BYTES, wav_header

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
_SLICE = 1 << 14  # frames; libvorbis keeps a whole write on the stack


def output_format(path: str | Path, subtype: str | None) -> str:
    """The container that a name asks for. It must be able to hold `subtype`, if that was given."""
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise UsageError(f"{path}: cannot write {suffix} audio; end the name in one of {' '.join(_FORMATS).strip()}")
    name = _FORMATS[suffix]
    if subtype and subtype not in _SUBTYPES[name]:
        raise UsageError(f"{path}: {name} cannot hold {subtype}; use a --subtype of {', '.join(_SUBTYPES[name])}")
    return name


def default_subtype(container: str, source: str) -> str:
    """The source's subtype, unless it is lossy or coarse (then 16 bits) or the container lacks it (then 24)."""
    wanted = source if source in _LINEAR else _FINE.get(source, "PCM_16")
    offered = _SUBTYPES[container]
    return next(subtype for subtype in (wanted, "PCM_24", offered[0]) if subtype in offered)


@dataclass
class AudioWriter:
    """Writes one recording of a known length. Afterwards `clipped` and `peak` say how it fitted."""

    container: str
    subtype: str
    sample_rate: int
    channels: int
    frames: int
    clipped: int = 0
    peak: float = 0.0

    def write(self, file: BinaryIO, blocks: Iterable[np.ndarray]) -> None:
        """Write (channels, frames) blocks. WAV is written in order, so `file` may then be a pipe."""
        if self.container == "WAV":
            self._write_wav(file, map(self._fit, blocks))
        else:
            self._write_other(file, map(self._fit, blocks))

    @property
    def _data_bytes(self) -> int:
        return self.frames * self.channels * _BITS[self.subtype] // 8

    def _fit(self, block: np.ndarray) -> np.ndarray:
        """Interleaved floats, or PCM codes as int32."""
        peak = max(float(block.max()), -float(block.min()))
        self.peak = max(self.peak, peak)
        if self.subtype.startswith("PCM"):
            scale = 2.0 ** (_BITS[self.subtype] - 1)
            block, low, high, dtype = np.rint(block * scale), -scale, scale - 1, "<i4"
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

    def _write_wav(self, file: BinaryIO, blocks: Iterator[np.ndarray]) -> None:
        bits, pcm = _BITS[self.subtype], self.subtype.startswith("PCM")
        align = self.channels * bits // 8
        per_second = min(self.sample_rate * align, MOST_RIFF_BYTES)
        fmt = struct.pack("<HHIIHH", 1 if pcm else 3, self.channels, self.sample_rate, per_second, align, bits)
        file.write(wav_header(fmt if pcm else fmt + bytes(2), self._data_bytes))
        for block in blocks:
            if bits == 24:
                block = block.view(np.uint8).reshape(-1, 4)[:, :3]
            elif bits < 24:
                block = block.astype("<i2") if bits == 16 else (block + 128).astype(np.uint8)
            file.write(block.tobytes())
        file.write(bytes(self._data_bytes % 2))

    def _write_other(self, file: BinaryIO, blocks: Iterator[np.ndarray]) -> None:
        import soundfile

        refusal = f"{self.container} cannot hold {self.channels} channels at {self.sample_rate} Hz"
        if self.container == "AIFF" and self._data_bytes > MOST_RIFF_BYTES - 4096:
            raise RdcsError("AIFF cannot hold more than 4 GB; write a .wav, which becomes RF64")
        if self.container == "OGG" and self.sample_rate > 200_000:  # libvorbis crashes rather than refuse
            raise RdcsError(f"{refusal}; write a .wav")
        view = Overlay(file)
        try:
            with soundfile.SoundFile(
                view, "w", self.sample_rate, self.channels, self.subtype, None, self.container
            ) as out:
                for block in blocks:
                    if block.dtype.kind == "i":
                        block <<= 32 - _BITS[self.subtype]
                    for start in range(0, len(block), _SLICE):
                        out.write(block[start : start + _SLICE])
                    view.check()
        except soundfile.LibsndfileError:
            view.check()
            raise RdcsError(f"{refusal}; write a .wav") from None
        view.check()
