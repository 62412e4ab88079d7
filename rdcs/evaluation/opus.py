"""Opus in memory, at a given number of bytes: the codec that quantized measurements are compared with.

Opus takes five sample rates, so the samples are relabelled as the nearest one above theirs, or as 48 kHz. Ultrasound is
then coded as if it were played slowly. Opus keeps only five sixths of the band at 48 kHz.
"""

import io
from collections.abc import Iterable, Iterator

import numpy as np
import soundfile

_RATES = (8000, 12000, 16000, 24000, 48000)
BIT_RATES = (6000, 256000)  # of one channel, at libsndfile's compression levels 1 and 0
_ATTEMPTS = 5
_CLOSE = 0.97  # of the bytes
_SLICE = 1 << 14  # frames
_PIECE = 1 << 19  # frames; a piece is coded on its own, so that memory does not grow


class TooFewBytes(Exception):
    """Opus cannot be as small as was asked, or this libsndfile lacks it."""


def relabelled_rate(sample_rate: int) -> int:
    return next((rate for rate in _RATES if rate >= sample_rate), _RATES[-1])


def _encoded(audio: np.ndarray, rate: int, bit_rate: float) -> bytes:
    lowest, highest = BIT_RATES
    level = float(np.clip((highest - bit_rate) / (highest - lowest), 0, 1))
    file = io.BytesIO()
    with soundfile.SoundFile(file, "w", rate, len(audio), "OPUS", format="OGG", compression_level=level) as sound:
        for start in range(0, audio.shape[1], _SLICE):
            sound.write(audio[:, start : start + _SLICE].T)
    return file.getvalue()


def _payload(stream: bytes) -> int:
    """The bytes of an Ogg stream after its two pages of headers."""
    return len(stream) - stream.find(b"OggS", stream.find(b"OpusTags"))


def _pair(audio: np.ndarray, sample_rate: int, most_bytes: float) -> np.ndarray:
    rate = relabelled_rate(sample_rate)
    gain = 0.5 / (np.abs(audio).max() or 1)
    bit_rate = 8 * most_bytes * rate / audio.size
    best = b""
    for _ in range(_ATTEMPTS):  # its bit rate is variable, and misses the one asked for
        stream = _encoded(audio * gain, rate, bit_rate)
        share = _payload(stream) / most_bytes
        if share <= 1 and len(stream) > len(best):
            best = stream
        if _CLOSE <= share <= 1:
            break
        bit_rate *= (1 + _CLOSE) / 2 / share
    if not best:
        raise TooFewBytes
    decoded = soundfile.read(io.BytesIO(best), audio.shape[1], always_2d=True, fill_value=0)[0]
    return decoded.T / gain


def through_opus(audio: Iterable[np.ndarray], sample_rate: int, bits_per_second: float) -> Iterator[np.ndarray]:
    """(channels, frames) blocks after Opus at up to so many bits a second a channel."""
    if "OPUS" not in soundfile.available_subtypes("OGG"):
        raise TooFewBytes

    def coded(piece: np.ndarray) -> np.ndarray:
        pairs = (piece[first : first + 2] for first in range(0, len(piece), 2))
        return np.vstack([_pair(pair, sample_rate, bits_per_second / 8 * pair.size / sample_rate) for pair in pairs])

    held: list[np.ndarray] = []
    for block in audio:
        held.append(block)
        while sum(part.shape[1] for part in held) >= 2 * _PIECE:  # so that the last piece is not short
            piece, *held = np.hsplit(np.hstack(held), [_PIECE])
            yield coded(piece)
    yield coded(np.hstack(held))
