import sys

import numpy as np
import pytest
from scipy.signal import resample_poly

import rdcs
from rdcs.evaluation.spectrograms import Spectrograms
from tests.support import music, snr

NOISE = np.random.default_rng(0).normal(size=(300_001, 2))


def test_a_gain_has_closed_forms():
    scores = rdcs.compare(NOISE, 0.9 * NOISE, 44100)
    assert scores.snr_db == pytest.approx(20)
    assert scores.segmental_snr_db == pytest.approx(20)
    assert scores.log_spectral_distance_db == pytest.approx(-20 * np.log10(0.9), abs=1e-3)
    assert scores.downsample_snr_db is None


def test_segments_count_alike_however_loud_and_silent_ones_not_at_all():
    reference = NOISE[: 3 * 1024, 0] * np.repeat([1, 0, 1e-3], 1024)
    estimate = reference * np.repeat([0.9, 1, 0.99], 1024)
    scores = rdcs.compare(reference, estimate, 44100)
    assert scores.segmental_snr_db == pytest.approx(30)
    assert scores.snr_db == pytest.approx(snr(reference, estimate))


@pytest.mark.parametrize("ratio", [0.25, 0.5])
def test_downsampling_is_an_ideal_low_pass(ratio):
    audio = NOISE[1:] + 0.9 * NOISE[:-1]
    spectrum = np.fft.rfft(audio, axis=0)
    spectrum[np.fft.rfftfreq(len(audio), 1 / 44100) > ratio * 12000] = 0
    scores = rdcs.compare(audio, audio, 44100, rdcs.measure(audio, 44100, ratio=ratio, interval=64))
    assert scores.downsample_snr_db == pytest.approx(snr(audio, np.fft.irfft(spectrum, axis=0)), abs=0.02)


def test_exact_matches_and_silence_have_finite_scores():
    assert rdcs.compare(NOISE[:9], NOISE[:9], 8000) == rdcs.Scores(300, 80, 0, mse=0)
    with pytest.warns(UserWarning, match="the reference is silent"):
        same, other = (rdcs.compare(np.zeros(9), estimate, 8000) for estimate in (np.zeros(9), np.ones(9)))
    assert same == rdcs.Scores(300, 80, 0, mse=0)
    assert (other.snr_db, other.segmental_snr_db) == (-300, -10) and 40 < other.log_spectral_distance_db < 80


def test_a_long_picture_merges_columns_and_keeps_its_time_axis():
    pictures = Spectrograms(800)
    for _ in range(10):
        pictures.add(np.ones((3, 1000, 17)) * np.array([1, 1, 0.01])[:, None, None])
    bottom = pictures.draw("a $ title", 20, None).axes[3]
    times, values = bottom.lines[0].get_data()
    assert len(times) == 2500
    assert times[-1] == pytest.approx(200, abs=0.2)
    np.testing.assert_allclose(values, 20)


def test_the_low_passs_ringing_outside_the_clip_does_not_count():
    note = np.cos(0.2 * np.arange(20_000))
    kept = np.convolve(note, 0.25 * np.sinc(0.25 * np.arange(-19_999, 20_000)), "valid")
    scores = rdcs.compare(note, note, 24000, rdcs.measure(note, 24000, ratio=0.25, interval=64))
    assert scores.downsample_snr_db == pytest.approx(snr(note, kept), abs=0.02)


def test_an_impairment_that_the_baselines_lack_is_named(cli, song):
    for flags, said in [([], False), (["--noise", 0.1], False), (["--bits", 6], False), (["--jitter", "5%"], True)]:
        cli("measure", "song.wav", "--interval", 64, "--force", *flags)
        assert ("jitter" in cli("compare", "song.wav", "song.wav", "--measurements", "song.npz").out) == said


def test_the_opinion_score_is_zimtohrlis_for_each_channel_at_48_khz():
    zimtohrli = pytest.importorskip("zimtohrli")
    reference = music(1, 24000)
    estimate = reference + NOISE[:24000] * [0.001, 0.03]
    pairs = zip(*(resample_poly(own, 2, 1).T for own in (reference, estimate)), strict=True)
    expected = np.mean([zimtohrli.mos_from_signals(*pair) for pair in pairs])
    assert rdcs.compare(reference, estimate, 24000, perceptual=True).zimtohrli_mos == pytest.approx(expected)
    assert rdcs.compare(NOISE[:9], NOISE[:9], 8000, perceptual=True).zimtohrli_mos == 5


def test_the_opinion_score_says_what_it_is_and_what_it_needs(cli, song, monkeypatch):
    pytest.importorskip("zimtohrli")
    assert "not a listening test" in cli("compare", "song.wav", "song.wav", "--perceptual").out
    monkeypatch.setitem(sys.modules, "zimtohrli", None)
    assert cli("compare", "song.wav", "song.wav", "--perceptual").refused(1, "rdcs[perceptual]")
