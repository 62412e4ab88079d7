"""The versions as a browser can play them: 16-bit FLAC of one or two channels, all at one gain."""

import io
from collections.abc import Sequence
from math import ceil, floor, log2, log10
from typing import NamedTuple

import numpy as np
import soundfile

from rdcs.evaluation.perceptual import HEARING_HZ, is_ultrasound
from rdcs.files.audio_out import as_written
from rdcs.model.signals.resample import to_rate
from rdcs.model.signals.speakers import SPEAKERS, Layout

_RATES = (8000, 48000)  # every browser plays those between, and above them a page only grows
_HIGHEST_MUSIC_RATE = 192000  # nobody records above it but for ultrasound
_HEADROOM = 1 - 2**-15
_QUIET = 2**-5  # a peak below this is raised, or 16 bits would be too coarse for it


class Playable(NamedTuple):
    audio: list[np.ndarray]  # (channels, frames) each
    sample_rate: int
    gain: float
    slowed: int  # by this factor
    changes: list[str]  # from what was scored, in words


def _to_stereo(channels: int, layout: Layout) -> np.ndarray:
    """The (2, channels) mixing matrix: a speaker goes to its own side, and a middle or unnamed one to both."""
    names = [name for bit, name in enumerate(SPEAKERS) if layout.channel_mask >> bit & 1] or ["FL", "FR"]
    names = [name.replace("LFE", "") for name in names] + [""] * channels
    sides = np.array([[other not in name for name in names[:channels]] for other in "RL"], float)
    return sides / np.sqrt(sides.sum(axis=0))


def slowing(original: np.ndarray, sample_rate: int) -> int:
    """The factor of time expansion that brings the whole band into hearing, or 1 if the sound can be heard."""
    if sample_rate > _HIGHEST_MUSIC_RATE or is_ultrasound(original, sample_rate):
        return ceil(sample_rate / 2 / HEARING_HZ)
    return 1


def playable(versions: Sequence[np.ndarray], sample_rate: int, layout: Layout) -> Playable:
    audio = list(versions)
    changes = []
    slowed = slowing(audio[0], sample_rate)
    if slowed > 1:
        sample_rate = round(sample_rate / slowed)
        changes.append(f"the sound is played {slowed} times slower, and so as many times lower, since it is ultrasound")
    rate = int(np.clip(sample_rate, *_RATES))
    if (channels := len(audio[0])) > 2:
        audio = [_to_stereo(channels, layout) @ channel_audio for channel_audio in audio]
        changes.append(f"the {channels} channels are mixed to stereo")
    if rate != sample_rate:
        audio = [to_rate(version, sample_rate, rate, beta=10) for version in audio]
        changes.append(f"the rate is changed to {rate / 1000:g} kHz")
    peak = max(
        max(np.abs(version).max(), np.abs(version - audio[0]).max()) for version in audio
    )  # the errors are played too
    gain = _HEADROOM / peak if peak > _HEADROOM else 2.0 ** floor(log2(0.5 / peak)) if 0 < peak < _QUIET else 1.0
    if gain != 1:
        changes.append(f"all versions share a gain of {20 * log10(gain):+.1f} dB")
    return Playable([as_written(version * gain, "PCM_16") for version in audio], rate, float(gain), slowed, changes)


def flac(audio: np.ndarray, sample_rate: int) -> bytes:
    encoded = io.BytesIO()
    codes = np.rint(audio.T * 2**15).astype(np.int16)
    soundfile.write(encoded, codes, sample_rate, "PCM_16", format="FLAC", compression_level=1)
    return encoded.getvalue()
