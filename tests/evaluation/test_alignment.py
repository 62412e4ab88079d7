import numpy as np
import pytest
import soundfile

import rdcs
from tests.support import music

AUDIO = np.pad(music(4), ((5000, 5000), (0, 0)))


def late(frames):
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(len(AUDIO)) * frames)
    return np.fft.irfft(np.fft.rfft(AUDIO, axis=0) * turn[:, None], axis=0)


@pytest.mark.parametrize("frames", [0, 7, 0.3, -0.5, 1234.56, -2000.25])
@pytest.mark.parametrize("gain", [0.5, -2])
def test_the_delay_and_the_gain_are_found_and_undone(frames, gain):
    scores = rdcs.compare(AUDIO, gain * late(frames)[:150_000], 44100, align=True)
    assert scores.delay_seconds * 44100 == pytest.approx(frames, abs=1e-3)
    assert (scores.gain_db, scores.inverted) == (pytest.approx(20 * np.log10(abs(gain)), abs=1e-3), gain < 0)
    assert scores.snr_db > 80


def test_a_quiet_excerpt_in_noise_is_found_in_a_longer_reference(cli):
    reference = np.random.default_rng(0).normal(size=(60_000, 1)) * np.linspace(0.2, 0.001, 60_000)[:, None]
    part = reference[50_000:55_000]
    noise = np.random.default_rng(1).normal(0, 0.1 * part.std(), part.shape)
    soundfile.write("a.wav", reference, 8000, "FLOAT")
    soundfile.write("b.wav", 3 * (part + noise), 8000, "FLOAT")
    assert cli("compare", "a.wav", "b.wav").refused(1, "--align")
    (record,) = cli("compare", "a.wav", "b.wav", "--align", "--json").records
    assert (record["delay_seconds"], record["gain_db"]) == pytest.approx((-6.25, 9.54), abs=0.03)
    assert record["snr_db"] == pytest.approx(20, abs=0.3)
    soundfile.write("b.wav", 0 * part, 8000)
    assert cli("compare", "a.wav", "b.wav", "--align").refused(1, "silent")


@pytest.mark.filterwarnings("ignore:it matches the reference only weakly")
def test_an_offset_that_decays_does_not_mislead_it():
    t = np.arange(48000) / 16000
    sound = 0.1 * music(3, 16000, 1)[:, 0] * np.sin(2 * np.pi * 1.7 * t) ** 2 + 0.01 * np.exp(-(((t - 0.8) / 0.2) ** 2))
    estimate = 0.1 * np.r_[np.zeros(800), sound[:-800]] + 0.3 * np.exp(-t / 0.3)
    scores = rdcs.compare(sound, estimate, 16000, align=True)
    assert (scores.delay_seconds, scores.gain_db) == pytest.approx((0.05, -20), rel=0.01)


@pytest.mark.parametrize("ppm", [-500, -3, 0, 50, 500])
def test_a_drift_is_found_and_undone(ppm):
    rng, n = np.random.default_rng(0), np.arange(120_000)
    angles, phases = rng.uniform(0.02, 1.5, 40), rng.uniform(0, 7, 40)
    ours, theirs = (np.sin(np.outer(at, angles) + phases).sum(axis=1) for at in (n, (n - 321.5) / (1 + ppm / 1e6)))
    scores = rdcs.compare(ours, theirs, 24000, align=True)
    assert (scores.drift_ppm, scores.delay_seconds * 24000) == pytest.approx((ppm, 321.5), abs=0.01)
    assert scores.snr_db > 55
