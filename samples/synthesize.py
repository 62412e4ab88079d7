"""Make the clips in this folder: python samples/synthesize.py"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import butter, fftconvolve, sosfilt

from rdcs.model.chips.randomness import Purpose, Stream

RATE = 44100
FRAMES = 4 * RATE
BAT_RATE = 256000
BAT_FRAMES = 4 * BAT_RATE // 5
Instrument = Callable[[float, np.ndarray, Stream], np.ndarray]


def _pitch(note: float) -> float:
    return 440 * 2 ** ((note - 69) / 12)


def _pluck(note: float, t: np.ndarray, stream: Stream) -> np.ndarray:
    """A slightly stiff string, plucked near its end. High partials die first."""
    k = np.arange(1, int(14000 / _pitch(note)))[:, None]
    partials = np.sin(2 * np.pi * _pitch(note) * k * np.sqrt(1 + 2e-5 * k**2) * t + stream.normal(len(k), 1))
    decay = np.exp(-t * (1.2 + k * _pitch(note) / 900))
    return (np.sin(0.43 * k) / k**1.15 * decay * partials).sum(axis=0) * (1 - np.exp(-t / 0.002))


def _hammer(note: float, t: np.ndarray, stream: Stream) -> np.ndarray:
    """A softly played piano note: two stiff strings, a little out of tune, under a felt hammer."""
    k = np.arange(1, int(6000 / _pitch(note)))[:, None]
    hertz = _pitch(note) * k * np.sqrt(1 + 3e-4 * k**2)
    strings = sum(np.sin(2 * np.pi * hertz * detune * t + stream.normal(len(k), 1)) for detune in (0.9997, 1.0003))
    sizes = np.sin(k * np.pi / 8.5) / k / (1 + (hertz / 900) ** 2)
    return (sizes * np.exp(-t * (0.9 + hertz / 1200)) * strings).sum(axis=0) * (1 - np.exp(-t / 0.003))


def _bell(note: float, t: np.ndarray, stream: Stream) -> np.ndarray:
    """A struck metal bar."""
    modes = [(1, 1, 1.6), (2.756, 0.4, 2.6), (5.404, 0.2, 4.5), (8.933, 0.08, 8)]
    tones = [a * np.sin(2 * np.pi * _pitch(note) * f * t) * np.exp(-d * t) for f, a, d in modes]
    return np.sum(tones, axis=0) * (1 - np.exp(-t / 0.001))


def _bow(note: float, t: np.ndarray, stream: Stream) -> np.ndarray:
    """A held note with vibrato and a little bow noise."""
    k = np.arange(1, int(11000 / _pitch(note)))[:, None]
    phase = 2 * np.pi * _pitch(note) * (t + 1.2e-4 * np.sin(2 * np.pi * (5 + 0.3 * stream.normal(1)) * t))
    tone = (np.sin(k * phase + 3 * stream.normal(len(k), 1)) / k / (1 + (k * _pitch(note) / 4500) ** 2)).sum(axis=0)
    return 0.35 * (tone + 0.02 * stream.normal(len(t))) * (1 - np.exp(-t / 0.05)) / (1 + (t / 1.9) ** 16)


def _brush(note: float, t: np.ndarray, stream: Stream) -> np.ndarray:
    """A soft burst of noise around a pitch."""
    band = butter(2, [_pitch(note) / 2, _pitch(note) * 2], "bandpass", fs=RATE, output="sos")
    return 0.5 * sosfilt(band, stream.normal(len(t))) * np.exp(-t / 0.05) * (1 - np.exp(-t / 0.003))


def _mix(parts: list[tuple[Instrument, float, list[int]]], seed: int) -> np.ndarray:
    """Play each part's notes, `step` seconds apart, across the stereo field and in a small room."""
    stream = Stream(seed, Purpose.SIGNAL)
    dry = np.zeros((2, FRAMES))
    for instrument, step, notes in parts:
        for index, note in enumerate(notes):
            start = int(index * step * RATE)
            pan = np.pi / 4 + 0.5 * np.sin(1.7 * note)
            sound = instrument(note, np.arange(FRAMES - start) / RATE, stream)
            dry[:, start:] += np.outer([np.cos(pan), np.sin(pan)], sound)
    room = 0.006 * stream.normal(2, RATE) * np.exp(-np.arange(RATE) / (0.2 * RATE))
    wet = (dry + fftconvolve(dry, room, axes=1)[:, :FRAMES]) * np.minimum(1, np.arange(FRAMES)[::-1] / (0.4 * RATE))
    return (0.7 * wet / np.abs(wet).max()).T


def _bat() -> np.ndarray:
    """A bat that closes in on an insect: downward sweeps with a second harmonic, ever faster and shorter."""
    stream = Stream(len(CLIPS), Purpose.SIGNAL)
    calls = np.zeros(BAT_FRAMES)
    start = 0.03
    while start < 0.74:
        nearness = start / 0.74
        t = np.linspace(0, 1, int(BAT_RATE * (0.007 - 0.005 * nearness)))
        hertz = 44000 - 8000 * nearness**3 + 36000 * np.exp(-5 * t)
        phase = 2 * np.pi * np.cumsum(hertz) / BAT_RATE
        call = np.sin(phase) + 0.15 * np.sin(2 * phase) * np.clip((120000 - 2 * hertz) / 10000, 0, 1)
        calls[int(start * BAT_RATE) :][: len(t)] += (1 - 0.6 * nearness) * np.sin(np.pi * t) ** 1.5 * call
        start += 0.085 * (1 - nearness) ** 0.8 + 0.008
    echoes = 0.004 * stream.normal(BAT_RATE // 50) * np.exp(-np.arange(BAT_RATE // 50) / (0.003 * BAT_RATE))
    sound = calls + fftconvolve(calls, echoes)[:BAT_FRAMES] + 0.003 * stream.normal(BAT_FRAMES)
    return 0.7 * sound / np.abs(sound).max()


CLIPS: dict[str, list[tuple[Instrument, float, list[int]]]] = {
    "guitar": [(_pluck, 0.25, [48, 55, 64, 67, 45, 57, 64, 72, 41, 57, 65, 69, 48])],
    "bells": [(_bell, 0.3, [76, 79, 84, 83, 79, 81, 76, 74, 79, 72]), (_bell, 1.2, [60, 64, 67])],
    "ensemble": [
        (_bow, 1.8, [48, 53]),
        (_bow, 1.8, [64, 69]),
        (_pluck, 0.3, [67, 72, 76, 74, 72, 67, 69, 72, 77, 76, 72]),
        (_brush, 0.45, [105, 112] * 4),
    ],
}

if __name__ == "__main__":
    for number, (name, clip) in enumerate(CLIPS.items()):
        soundfile.write(Path(__file__).with_name(f"{name}.flac"), _mix(clip, number), RATE, "PCM_16")
    piano = _mix([(_hammer, 0.25, [36, 43, 52, 60, 64, 67, 72, 41, 48, 57, 65, 69, 72])], len(CLIPS) + 1).mean(axis=1)
    soundfile.write(Path(__file__).with_name("piano.flac"), piano, RATE, "PCM_16")
    soundfile.write(Path(__file__).with_name("bat.flac"), _bat(), BAT_RATE, "PCM_16")
