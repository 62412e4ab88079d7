"""Sounds that widen the corpus: its clips moved in frequency, and synthetic partials, sweeps and clicks.

All are (channels, samples) at the chipping rate. Frequencies are in cycles a sample.
"""

import numpy as np
from scipy.signal import hilbert


def moved(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The sound mirrored about a quarter of the rate, or shifted up by single-sideband modulation, or both."""
    n = np.arange(samples.shape[1])
    if rng.random() < 0.85:
        samples = (hilbert(samples) * np.exp(2j * np.pi * rng.uniform(0.03, 0.42) * n)).real
        return samples if rng.random() < 0.7 else samples * (-1) ** n
    return samples * (-1) ** n


def background(length: int, rng: np.random.Generator) -> np.ndarray:
    """Noise of unit power: white or sloping, at times with a low rumble or with a band that a recorder has cut off."""
    frequency = np.fft.rfftfreq(length)
    shape = (frequency + 0.01) ** -rng.choice([0, 0, 0.25, 0.5, 1])
    shape *= 1 + (rng.random() < 0.3) * rng.uniform(0, 15) / (1 + (frequency / rng.uniform(0.003, 0.03)) ** 2)
    shape /= 1 + (rng.random() < 0.4) * (frequency / rng.uniform(0.25, 0.48)) ** 10
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=length)) * shape, length)
    return noise / noise.std()


def calls(length: int, window: int, rng: np.random.Generator) -> np.ndarray:
    """Repeated sweeps with harmonics and echoes, or bursts of noise, about as fast as this window can follow."""
    samples = np.zeros(length)
    for _ in range(rng.choice([1, 1, 2])):
        duration = int(window * 2 ** rng.uniform(0.3, 3.6))
        t = np.linspace(0, 1, duration)
        centre = rng.uniform(0.04, 0.4)
        width = min(duration / window**2 * 2 ** rng.uniform(0, 3), 1.3 * centre) * rng.choice([1, 1, -1])
        contour = [1 - t, 1 / (1 + 5 * t), (t - 0.5) ** 2 * 4, np.sin(rng.uniform(3, 12) * t) / 2][rng.integers(4)]
        harmonics = np.r_[1, rng.uniform(0, 1, 4) ** 3 * (rng.random() < 0.5)]
        envelope = np.sin(np.pi * t ** rng.uniform(0.5, 1.5)) ** rng.uniform(0.4, 2.5)
        rough = rng.random() < 0.12
        gap = duration * 2 ** rng.uniform(0.2, 3)
        for start in np.arange(rng.uniform(0, min(gap, length / 2)), length, gap).astype(int):
            frequency = np.abs(centre * rng.uniform(0.96, 1.04) + width * (contour - contour.mean()))
            phase = 2 * np.pi * np.cumsum(frequency + rough * rng.normal(0, 0.04, duration)) + rng.uniform(0, 7)
            call = sum(
                gain * np.sin(k * phase) * np.clip((0.49 - k * frequency) * 30, 0, 1)
                for k, gain in enumerate(harmonics, 1)
            )
            samples[start : start + duration] += (call * envelope * 10 ** rng.uniform(-0.6, 0))[: length - start]
    if rng.random() < 0.7:
        lags = np.arange(length) / (window * 2 ** rng.uniform(-1, 3))
        echoes = rng.normal(size=length) * np.exp(-lags) * (rng.random(length) < 10 ** rng.uniform(-2.7, 0))
        echoes *= 10 ** rng.uniform(-1.2, 0) / (np.linalg.norm(echoes) + 1e-9)
        samples += np.fft.irfft(np.fft.rfft(samples, 2 * length) * np.fft.rfft(echoes, 2 * length))[:length]
    return (samples + (samples.std() + 1e-6) * 10 ** rng.uniform(-2.3, -0.3) * background(length, rng))[None]


def partials(frames: int, rng: np.random.Generator) -> np.ndarray:
    """Partials over little or no noise, at times with clicks: purer sound than most folders hold."""
    rate = 24000
    t = np.arange(frames) / rate
    count = int(rng.choice([1, 2, 3, 10, 30]))
    pitches = np.exp(rng.uniform(np.log(0.002), np.log(0.42), count)) * rate
    if rng.random() < 0.5:
        pitches = rng.uniform(0.003, 0.35 / count) * rate * np.arange(1, count + 1)
    since = t - rng.uniform(-2, 0.7) * t[-1] * (rng.random((count, 1)) < 0.8)
    envelopes = np.clip(since / 0.004, 0, 1) * np.exp(
        -np.abs(since) * rng.exponential(rng.choice([0.1, 1.5]), (count, 1))
    )
    wobbled = t + rng.choice([0, 0, 2e-4]) * np.sin(2 * np.pi * 5 * t)
    partials = envelopes * np.sin(2 * np.pi * pitches[:, None] * wobbled + rng.uniform(0, 7, (count, 1)))
    gains = (pitches.min() / pitches) ** rng.uniform(0, 1.5) * rng.uniform(0.2, 1, (rng.integers(1, 3), count))
    audio = gains @ partials
    if rng.random() < 0.15:
        audio[:, rng.integers(0, frames, 5)] += 10 ** rng.uniform(0, 2.5)
    return audio + audio.std() * 10 ** rng.uniform(-5.5, -2) * rng.normal(size=audio.shape)
