import base64
import html
import io
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread

from tests.support import PERCEPTUAL, music, snr


def embedded(kind, page="song.html"):
    found = re.findall(f'"data:{kind};base64,([^"]*)"', Path(page).read_text(encoding="utf-8"))
    return [io.BytesIO(base64.b64decode(text)) for text in found]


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
    assert len(sounds) == len(record["versions"]) == (8 if "--ratio" in flags else 5)
    if "--mono" in flags:  # the page rounds the mix to 16 bits, and the scores do not
        np.testing.assert_allclose(original, mix := song[: len(original)].mean(axis=1), atol=2**-16)
        original = mix
    for version, sound in zip(record["versions"], sounds, strict=True):
        assert f"<td>{version['snr_db']:.2f}</td>" in page and "\n".join(version["commands"]) in page
        assert snr(original, sound) == pytest.approx(version["snr_db"], abs=0.01)
        if version["name"] == "Plain downsampling":
            assert version["snr_db"] == pytest.approx(version["downsample_snr_db"], abs=1e-3)
            continue
        measure, reconstruct, compare = (shlex.split(line)[1:] for line in version["commands"])
        assert cli(*measure).code == cli(*reconstruct).code == 0
        (scores,) = cli(*compare, "--json", *PERCEPTUAL).records
        for key in ("snr_db", "segmental_snr_db", "log_spectral_distance_db", "zimtohrli_mos"):
            assert version[key] == pytest.approx(scores[key])
        np.testing.assert_array_equal(sound, soundfile.read(compare[2])[0])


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


def test_it_takes_the_first_ten_seconds_and_refuses_wrong_calls(cli):
    soundfile.write("song.wav", np.pad(music(1, 2000), ((0, 30_000), (0, 0))), 2000)
    assert cli("report", "song.wav", "--interval", 64, "--json").records[0]["seconds"] == 10
    assert cli("report", "song.wav", "--duration", "5:00").refused(2, "120 s")
    assert cli("report", "song.wav", "--ratio", "0.5,7").refused(2, "ratio cannot be '7'")
