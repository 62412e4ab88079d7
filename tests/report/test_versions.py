import base64
import html
import io
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread

from rdcs.studies.report.page import _ticks
from tests.support import PERCEPTUAL, music, snr


def embedded(kind, page="song.html"):
    found = re.findall(f'"data:{kind};base64,([^"]*)"', Path(page).read_text(encoding="utf-8"))
    return [io.BytesIO(base64.b64decode(text)) for text in found]


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--interval 128 --start 0.1 --ratio 1/4,0.5 --bits 8",
        "--config wideband --interval 128 --mono --solver spgl1 --duration 0.1",
    ],
)
def test_the_commands_on_the_page_give_its_scores_and_its_sound(cli, song, flags):
    (record,) = cli("report", "song.wav", *flags.split(), "--json").records
    page = html.unescape(Path("song.html").read_text(encoding="utf-8"))
    original, *sounds = (soundfile.read(own)[0] for own in embedded("audio/flac"))
    assert len(sounds) == len(record["versions"]) == (13 if "--ratio" in flags else 5)
    if "--mono" in flags:  # the page rounds the mix to 16 bits, and the scores do not
        np.testing.assert_allclose(original, mix := song[: len(original)].mean(axis=1), atol=2**-16)
        original = mix
    for version, sound in zip(record["versions"], sounds, strict=True):
        assert f"<td>{version['snr_db']:.2f}</td>" in page and "\n".join(version["commands"]) in page
        assert snr(original, sound) == pytest.approx(version["snr_db"], abs=0.01)
        if version["name"] == "Plain downsampling":
            assert version["snr_db"] == pytest.approx(version["downsample_snr_db"], abs=1e-3)
        if version["name"].startswith("Opus"):
            assert version["bits_per_second"] > 8 * version["measurements_per_second"]
        if version["commands"][0].startswith("ffmpeg"):
            continue
        measure, reconstruct, compare = (shlex.split(line)[1:] for line in version["commands"])
        assert cli(*measure).code == cli(*reconstruct).code == 0
        (scores,) = cli(*compare, "--json", *PERCEPTUAL).records
        for key in ("snr_db", "segmental_snr_db", "log_spectral_distance_db", "zimtohrli_mos"):
            assert version[key] == pytest.approx(scores[key])
        np.testing.assert_array_equal(sound, soundfile.read(compare[2])[0])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (44100, 2), (384000, 2), (48000, 3)])
def test_the_baselines_commands_run_and_give_nearly_their_scores(cli, rate, channels):
    t = np.arange(rate // 4)[:, None] / rate
    sound = sum(
        a * np.sin(2 * np.pi * f * rate * t + k) for a, f, k in ((0.1, 0.01, 0), (0.3, 0.4, np.arange(channels)))
    )
    soundfile.write("song.wav", sound := sound * np.hanning(len(t))[:, None], rate, "FLOAT")
    flags = "--rate", "full", "--ratio", "1/4", "--interval", 64, "--bits", 16
    (record,) = cli("report", "song.wav", *flags, "--json").records
    listed = {version["name"]: version for version in record["versions"] if "ffmpeg" in version["commands"][0]}
    assert {"Plain downsampling", "Best single band", "Opus at equal bytes"} <= {*listed}
    for name, version in listed.items():
        call = shlex.split(version["commands"][0], comments=True)
        subprocess.run(call, check=True, capture_output=True)
        if not name.startswith("Opus"):
            assert snr(sound, soundfile.read(call[-1], always_2d=True)[0]) == pytest.approx(version["snr_db"], abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("level", "channels", "rate"), [(8, 2, 44100), (1e-4, 1, 4000), (1, 6, 96000)])
def test_all_versions_share_a_gain_at_which_nothing_clips(cli, level, channels, rate):
    soundfile.write("song.wav", level * music(0.3, rate, channels), rate, "FLOAT")
    (record,) = cli("report", "song.wav", "--interval", 128, "--json").records
    original, *sounds = (soundfile.read(own, always_2d=True)[0] for own in embedded("audio/flac"))
    assert original.shape == (int(0.3 * np.clip(rate, 8000, 48000)), min(channels, 2))
    assert np.abs(original).max() > 0.2
    for version, sound in zip(record["versions"], sounds, strict=True):
        assert np.count_nonzero(np.abs(sound) > 0.9999) <= 2
        assert min(snr(original, sound), 65) == pytest.approx(
            min(version["snr_db"], 65), abs=0.5 if channels < 3 else 10
        )


def test_a_tone_is_drawn_at_its_height(cli):
    soundfile.write("song.wav", 0.5 * np.sin(2 * np.pi * 2000 * np.arange(8000) / 16000), 16000)
    cli("report", "song.wav", "--interval", 64)
    sound, error = (imread(own).sum(axis=(1, 2)) for own in embedded("image/png")[:2])
    assert sound.argmax() / len(sound) == pytest.approx(0.75, abs=0.01)
    assert np.ptp(error) == 0


@pytest.mark.slow
def test_it_takes_the_first_ten_seconds_and_refuses_wrong_calls(cli):
    soundfile.write("song.wav", np.pad(music(1, 2000), ((0, 30_000), (0, 0))), 2000)
    assert cli("report", "song.wav", "--interval", 64, "--json").records[0]["seconds"] == 10
    assert cli("report", "song.wav", "--duration", "5:00").refused(2, "120 s")
    assert cli("report", "song.wav", "--ratio", "0.5,7").refused(2, "ratio cannot be '7'")


def page_of(cli, sound, rate, *flags):
    soundfile.write("a.wav", sound, rate)
    (record,) = cli("report", "a.wav", *flags, "--json", "--force").records
    return record, Path("a.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_bat_over_rumble_is_slowed_and_has_its_best_band_and_no_opinion(cli):
    t = np.arange(40000) / 192000
    calls = 0.02 * np.sin(2 * np.pi * 50000 * t) * (t % 0.1 < 0.005)
    record, page = page_of(cli, calls + 0.5 * np.sin(2 * np.pi * 60 * t), 192000, "--config", "wildlife")
    assert 'data-slowed="6"' in page and '<option value="6" selected>' in page
    assert {version["zimtohrli_mos"] for version in record["versions"]} == {None}
    record, page = page_of(cli, calls, 192000, "--config", "wildlife")
    assert record["versions"][-1]["name"] == "Best single band" and record["versions"][-1]["snr_db"] > 20
    assert "--config wildlife" not in " ".join(record["warnings"])


def test_a_loud_recording_is_scored_as_it_is_played(cli):
    record, _ = page_of(cli, np.clip(4 * music(0.2, channels=1), -1, 1), 44100, "--interval", 128)
    original, *sounds = (soundfile.read(sound)[0] for sound in embedded("audio/flac", "a.html"))
    for version, sound in zip(record["versions"], sounds, strict=True):
        assert snr(original, sound) == pytest.approx(version["snr_db"], abs=0.01)


def test_time_labels_differ_late_in_a_long_file():
    labels = [label for _, label in _ticks(36000.1, 36000.15, 6)]
    assert len(set(labels)) == len(labels) > 3


def test_the_legend_gives_true_levels(cli):
    _, page = page_of(cli, 10 ** (-42 / 20) * np.sin(np.arange(8000)), 8000, "--interval", 64)
    assert "gain of" in page and "-40 dBFS" in page
