"""The rivals of compressive acquisition: plain converters, which keep a band, and the Opus codec.

Frequencies are in cycles a frame.

Opus takes five sample rates, so the samples are relabelled as the nearest one above theirs, or as 48 kHz. Ultrasound is
then coded as if it were played slowly. Opus keeps only five sixths of the band at 48 kHz.
"""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count, cycle
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view

from rdcs.common.streams import Tape
from rdcs.model.converter import convert
from rdcs.model.measurements import Header
from rdcs.model.signals.bases import basis
from rdcs.model.signals.resample import LowPass

_REACH = 1 << 14  # frames on each side; makes a filter as good as ideal
_BETA = 16.0
_PIECE = 6 * _REACH
_MID_SIDE = np.array([[1, 1], [1, -1]]) / np.sqrt(2)  # its own inverse

Band = tuple[float, float]


def _response(cutoff: float) -> np.ndarray:
    """The spectrum of a low-pass that delays by _REACH frames."""
    lags = np.arange(-_REACH, _REACH + 1.0)
    taps = (
        LowPass(2 * cutoff * _REACH, _BETA, 1 / (2 * cutoff))(lags)
        if 0 < cutoff < 0.5
        else np.where(lags == 0, float(cutoff > 0), 0)
    )
    return np.fft.rfft(taps, _PIECE + 2 * _REACH)


class Converters(NamedTuple):
    """Their `bands` are one that all channels share, or that of the mid and that of the side."""

    bands: Sequence[Band]

    def kept(self, audio: Iterable[np.ndarray], channels: int, device: Header, interval: int) -> Iterator[np.ndarray]:
        """What they keep of (channels, frames) blocks, with the noise and the quantizer of this `device`.

        Those act on the converters' own samples, in blocks that last as long as an `interval` of so many frames.
        """
        rotation = _MID_SIDE if len(self.bands) == 2 else np.eye(channels)
        lanes = self.filtered((rotation @ block for block in audio), channels)
        if device.noise or device.bits:
            lanes = self._converted(lanes, channels, replace(device, full_scale=None), interval)
        return (rotation @ block for block in lanes)

    def filtered(self, audio: Iterable[np.ndarray], channels: int) -> Iterator[np.ndarray]:
        """Each channel within its band, taking silence around the blocks."""
        if all(low == 0 and high >= 0.5 for low, high in self.bands):
            yield from audio
            return
        responses = np.stack([_response(high) - _response(low) for low, high in self.bands])
        tape = Tape(audio, (channels,))
        for start in count(0, _PIECE):
            spectra = np.fft.rfft(tape.read(start - _REACH, start + _PIECE + _REACH))
            if start >= tape.end:
                return
            yield np.fft.irfft(spectra * responses)[:, 2 * _REACH :][:, : tape.end - start]

    def _converted(
        self, audio: Iterable[np.ndarray], channels: int, device: Header, interval: int
    ) -> Iterator[np.ndarray]:
        """The cosines of an interval's band, moved down to 0 Hz, give its samples, and take their errors back."""
        dct = basis("dct")
        tape = Tape(audio, (channels,))
        size = max(1, _PIECE // interval)
        for first in count(0, size):
            block = tape.read(first * interval, (first + size) * interval)
            if first * interval >= tape.end:
                return
            cosines = dct.analyze(block.reshape(channels, size, interval))
            for channel, (low, high) in zip(range(channels), cycle(self.bands)):
                in_band = cosines[channel, :, round(2 * low * interval) :][
                    :, : max(round(2 * (high - low) * interval), 1)
                ]
                if high > low and in_band.size:
                    samples = dct.synthesize(in_band)
                    in_band[:] = dct.analyze(convert(samples[:, None], first, device, channel).y[:, 0].astype(float))
            yield dct.synthesize(cosines).reshape(channels, -1)[:, : tape.end - first * interval]


def _energies(audio: Iterable[np.ndarray], channels: int) -> np.ndarray:
    """The (channels, bins) energies of a whole recording, or for stereo those of its mid and its side."""
    # The squares of this window add up to 1 at half overlap, so the spectra keep the recording's energy.
    window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(2 * _REACH) + 0.5) / (2 * _REACH)) ** 2)
    energies = np.zeros((channels, _REACH + 1))
    tape = Tape(audio, (channels,))
    for start in count(-_REACH, _PIECE):
        block = tape.read(start, start + _PIECE + _REACH)
        if start >= tape.end:
            break
        frames = sliding_window_view(_MID_SIDE @ block if channels == 2 else block, 2 * _REACH, axis=1)[:, ::_REACH]
        energies += np.sum(np.abs(np.fft.rfft(frames * window)) ** 2, axis=1)
    return energies * np.r_[0.5, np.ones(_REACH - 1), 0.5]


def _above(energies: np.ndarray) -> np.ndarray:
    """The energy from each bin on, and a 0 for the bin after the last."""
    return np.r_[np.cumsum(energies[::-1])[::-1], 0]


def best_band(audio: Iterable[np.ndarray], channels: int, width: float) -> Converters:
    """The band of this width that holds the most energy. The lowest wins a near tie, as its filter has one edge."""
    energies = _energies(audio, channels).sum(axis=0)
    bins = min(round(2 * _REACH * width), _REACH + 1)
    lost = np.r_[0, np.cumsum(energies)][: _REACH + 2 - bins] + _above(energies)[bins:]
    low = int(np.argmin(lost)) / (2 * _REACH) if lost.min() < 0.99 * lost[0] and width < 0.5 else 0
    return Converters([(low, low + width)])


def split(width: float, mid: float) -> Converters:
    """The mid takes this cut-off, if the recording reaches so high, and the side what is left of twice the `width`."""
    mid = min(mid, 0.5)
    return Converters([(0, mid), (0, 2 * width - mid)])


def best_split(audio: Iterable[np.ndarray], width: float) -> Converters:
    """The split between mid and side that loses the least energy."""
    bins = np.arange(_REACH + 2) / (2 * _REACH)
    mids = np.linspace(max(2 * width - 0.5, 0), min(2 * width, 0.5), 1201)
    above_mid, above_side = map(_above, _energies(audio, 2))
    lost = np.interp(mids, bins, above_mid) + np.interp(2 * width - mids, bins, above_side)
    return split(width, float(mids[np.argmin(lost)]) if width < 0.5 else width)


_RATES = (8000, 12000, 16000, 24000, 48000)
BIT_RATES = (6000, 256000)  # of one channel, at libsndfile's compression levels 1 and 0
_ATTEMPTS = 5
_CLOSE = 0.97  # of the bytes
_SLICE = 1 << 14  # frames
_CODED_AT_ONCE = 1 << 19  # frames; a piece is coded on its own, so that memory does not grow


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
        while sum(part.shape[1] for part in held) >= 2 * _CODED_AT_ONCE:  # so that the last piece is not short
            piece, *held = np.hsplit(np.hstack(held), [_CODED_AT_ONCE])
            yield coded(piece)
    yield coded(np.hstack(held))
