"""Designs that would lose the sound quietly: each gets a warning, and the advice in it helps."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rdcs
from rdcs.settings.config import shipped
from tests.support import music, snr

RATE = 192000
TIME = np.arange(RATE // 2) / RATE
CALLS = 0.03 * np.sin(2 * np.pi * (40e3 * TIME + 10 * np.sin(200 * TIME))) * np.sin(2 * np.pi * 5 * TIME) ** 200
HISS = np.random.default_rng(0).normal(0, 1e-4, len(TIME))
WIND = 0.02 * sum(np.sin(2 * np.pi * hertz * TIME + hertz) for hertz in (37, 110, 230, 380))


def in_band(x):
    return np.fft.irfft(np.fft.rfft(x) * (np.fft.rfftfreq(len(x), 1 / RATE) > 20e3))


@pytest.mark.parametrize("slow", [0.02, WIND], ids=["offset", "wind"])
def test_a_recorder_keeps_calls_over_slow_sound(cli, slow):
    soundfile.write("a.wav", CALLS + HISS + slow, RATE, "FLOAT")

    def recovered(*flags):
        said = cli("measure", "a.wav", *flags, "--force").err
        cli("reconstruct", "a.npz", "--force")
        (scores,) = cli("compare", "a.wav", "a.reconstructed.wav", "--json").records
        return said, snr(CALLS, in_band(soundfile.read("a.reconstructed.wav")[0])), scores

    Path("bare.toml").write_text(re.sub("(?m)^high_pass.*", "", (shipped("configs") / "recorder.toml").read_text()))
    said, bare, scores = recovered("--config", "bare.toml")
    again, shipped_db, _ = recovered("--config", "recorder")
    assert shipped_db > bare + 6 and "--high-pass" in said and not again
    assert scores["event_band_hz"][0] < 40e3 < scores["event_band_hz"][1] and scores["event_snr_db"] < shipped_db - 3


@pytest.mark.parametrize("name", ["ensemble", "guitar", "piano"])
def test_the_bass_of_music_is_no_rumble(cli, name):
    path = shipped("samples") / f"{name}.flac"
    assert "--high-pass" not in cli("measure", path, "--bits", 4, "-o", "a.npz").err
    assert cli("compare", path, path, "--json").records[0]["event_band_hz"] is None


def test_faint_events_above_half_the_rate_keep_the_recordings_rate(cli):
    soundfile.write("a.wav", CALLS + HISS + 5 * WIND, RATE, "FLOAT")
    assert "chose its own rate" in cli("measure", "a.wav").out
    assert "lies above 12 kHz" in cli("measure", "a.wav", "--rate", "24k", "--force").err
    soundfile.write("b.wav", HISS + 5 * WIND, RATE, "FLOAT")
    outcome = cli("measure", "b.wav")
    assert "24000 Hz" in outcome.out and not outcome.err


@pytest.mark.parametrize(
    ("chips", "bits", "worse", "better"), [("spread", 2, "peak", "rms"), ("wht", 10, "rms", "peak")]
)
def test_the_better_quantizer_is_named(cli, song, chips, bits, worse, better):
    def measured(quantizer):
        said = cli("measure", "song.wav", "--chips", chips, "--bits", bits, "--quantizer", quantizer, "--force").err
        return said, snr(exact, rdcs.load("song.npz").y)

    exact = rdcs.measure(song, 44100, chips=chips).y
    (warning, low), (silence, high) = measured(worse), measured(better)
    assert f"--quantizer {better}" in warning and not silence and high > low + 3


@pytest.mark.parametrize(("flags", "words"), [(("--high-pass", 300), "filtered"), (("--bits", 4), "bits")])
def test_the_check_says_what_it_cannot_see(cli, song, flags, words):
    cli("measure", "song.wav", *flags)
    assert words in cli("reconstruct", "song.npz", "--check").err


def test_no_background_is_added_where_nothing_is_lacking():
    sound = music(0.3, 8000, 1) + np.random.default_rng(0).normal(0, 0.01, (2400, 1))
    taken = rdcs.measure(sound, 8000, ratio=1, interval=64)
    plain, filled = (rdcs.reconstruct(taken, method="joint", background=on).audio for on in (False, True))
    np.testing.assert_array_equal(plain, filled)
