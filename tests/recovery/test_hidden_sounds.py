"""Sounds that the quick choices of `joint` could overlook."""

import numpy as np
import pytest
import scipy.signal

import rdcs
from rdcs.recovery.problem.inverse import InverseProblem
from rdcs.recovery.short_time.validation import Validation
from tests.support import snr

RATE = 24000
TIME = np.arange(36000) / RATE
SINCE_BEAT = (TIME - 0.1) % 0.25
CHORD = sum(0.15 * np.sin(2 * np.pi * frequency * TIME) for frequency in (220, 331, 554))


def noise(seed):
    return np.random.default_rng(seed).standard_normal(len(TIME))


def score(audio, **settings):
    audio = audio[:, None]
    return snr(audio, rdcs.reconstruct(rdcs.measure(audio, RATE), method="joint", **settings).audio)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("level", [0.5, 1.5])
def test_clicks_under_a_loud_chord_get_a_short_window(level, seed):
    audio = CHORD + level * noise(seed) * np.exp(-3000 * SINCE_BEAT)
    assert score(audio) > score(audio, window=256) - 0.5 > score(audio, window=2048)


@pytest.mark.parametrize("period", [200, 240])
def test_a_held_vowel_is_not_taken_for_hiss(period, monkeypatch):
    vowel = scipy.signal.lfilter([0.2], [1, -1.6, 0.9], np.arange(len(TIME)) % period == 0)
    chosen = score(vowel)
    monkeypatch.setattr("rdcs.recovery.short_time.hiss.estimate", lambda problem: None)
    assert chosen > score(vowel) - 0.5


@pytest.mark.parametrize("seed", range(2))
def test_a_fricative_is_a_burst_and_a_steady_band_is_none(seed):
    band = scipy.signal.sosfilt(scipy.signal.butter(8, [7000, 9000], "band", fs=RATE, output="sos"), noise(seed))

    def has_burst(audio):
        return Validation(InverseProblem(rdcs.sensing(rdcs.measure(audio, RATE)))).has_burst

    assert has_burst(np.where(SINCE_BEAT > 0.17, 0.5 * band, CHORD))
    assert not any(map(has_burst, (CHORD, CHORD + 0.5 * band, 0.1 * noise(seed))))
