"""The versions as a browser can play them: 16-bit FLAC of one or two channels, all at one gain."""

import io
from collections.abc import Sequence
from math import ceil, floor, log2, log10
from typing import NamedTuple

import numpy as np
import soundfile

from rdcs.common import VERSION
from rdcs.evaluation.perceptual import HEARING_HZ, is_ultrasound
from rdcs.model.signals.resample import to_rate
from rdcs.model.signals.speakers import SPEAKERS, Layout

_RATES = (8000, 48000)  # every browser plays those between, and above them a page only grows
_HIGHEST_MUSIC_RATE = 192000  # nobody records above it but for ultrasound
_HEADROOM = 1 - 2**-15
_QUIET = 2**-5  # a peak below this is raised, or 16 bits would be too coarse for it


class Playable(NamedTuple):
    sounds: list[bytes]  # in FLAC
    sample_rate: int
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
        audio = [_to_stereo(channels, layout).astype(np.float32) @ version for version in audio]
        changes.append(f"the {channels} channels are mixed to stereo")
    if rate != sample_rate:
        audio = [to_rate(version, sample_rate, rate, beta=10) for version in audio]
        changes.append(f"the rate is changed to {rate / 1000:g} kHz")
    peak = float(max(max(np.abs(version).max(), np.abs(version - audio[0]).max()) for version in audio))  # errors too
    gain = 1.0
    if peak > _HEADROOM:
        gain = _HEADROOM / peak
    elif 0 < peak < _QUIET:
        gain = 2.0 ** floor(log2(0.5 / peak))
    if gain != 1:
        changes.append(f"all versions share a gain of {20 * log10(gain):+.1f} dB")
    return Playable(
        [_flac(version * gain, rate, number > 0) for number, version in enumerate(audio)], rate, slowed, changes
    )


def _flac(audio: np.ndarray, sample_rate: int, is_made: bool) -> bytes:
    encoded = io.BytesIO()
    with soundfile.SoundFile(
        encoded, "w", sample_rate, len(audio), "PCM_16", format="FLAC", compression_level=1
    ) as file:
        if is_made:
            file.software = f"made by rdcs {VERSION}"
        file.write(np.rint(audio.T * 2**15).clip(-(2**15), 2**15 - 1).astype(np.int16))
    return encoded.getvalue()
