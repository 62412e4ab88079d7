"""Two rules for what a recording says about itself: what is left out is named, and nothing stale is carried."""

import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile
from tinytag import TinyTag

import rdcs
from tests.files.test_recorders import CODES, GUANO, chunk, write_wav
from tests.support import music, posix_only

SOUND = music(1, 16000, 1)


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "flac", "aiff", "wav"])
def test_the_tags_of_any_format_reach_the_output(cli, suffix):
    with soundfile.SoundFile(f"a.{suffix}", "w", 16000, 1) as file:
        file.title, file.artist = "Robin", "Someone"
        file.write(SOUND)
    assert not cli("measure", f"a.{suffix}").err and not cli("reconstruct", "a.npz", "-o", "b.flac").err
    assert (soundfile.SoundFile("b.flac").title, soundfile.SoundFile("b.flac").artist) == ("Robin", "Someone")


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "flac", "aiff", "caf", "w64", "wav"])
def test_the_mark_of_a_synthetic_background_is_in_every_kind_of_file(cli, measured, suffix):
    cli("reconstruct", "song.npz", "--background", "-o", f"b.{suffix}")
    assert b"synthetic background" in Path(f"b.{suffix}").read_bytes()
    assert soundfile.info(f"b.{suffix}").channels == 2


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_tags_that_count_frames_or_time_are_corrected_or_named(cli):
    soundfile.write("plain.wav", SOUND, 16000)
    tags = ["LOOPSTART=1000", "RecordingStart=2023-05-04T23:59:59+1000", "Place=Pond", "ARTIST=First"]
    subprocess.run(
        ["ffmpeg", "-i", "plain.wav", *(w for tag in tags for w in ("-metadata", tag)), "a.flac"], check=True
    )
    assert "loopstart" in cli("measure", "a.flac", "--start", 0.5).err
    shown = cli("info", "a.npz").out
    assert "1000\n" not in shown.replace("+1000", "") and "23:59:59.5" in shown and "Pond" in shown
    assert "place" in cli("reconstruct", "a.npz", "-o", "b.ogg").err and TinyTag.get("b.ogg").artist == "First"


def test_an_excerpt_of_a_broadcast_wav_passes_midnight_and_loses_its_loudness(cli):
    body = bytes(320) + b"2024-06-0123:59:59" + struct.pack("<QH", 86399 * 16000, 2) + bytes(64)
    write_wav("a.wav", np.tile(CODES, 3), chunk(b"bext", (body + struct.pack("<5h", *[-2300] * 5)).ljust(602, b"\0")))
    assert "loudness" in cli("measure", "a.wav", "--start", 2).err
    cli("reconstruct", "a.npz")
    written = Path("a.reconstructed.wav").read_bytes()
    assert (
        b"2024-06-0200:00:01" + struct.pack("<Q", 16000) in written
        and struct.pack("<2h", -2300, -2300) not in written[:800]
    )


@pytest.mark.parametrize("code", [b"harp", b"chna", b"axml"])
def test_a_chunk_that_no_output_could_keep_true_is_named(cli, code):
    write_wav("a.wav", after=chunk(code, bytes(40)))
    assert code.decode() in cli("measure", "a.wav").err and not rdcs.load("a.npz").metadata


def test_assemble_at_a_new_rate_carries_nothing_stale(cli):
    write_wav("a.wav", after=chunk(b"guan", GUANO) + chunk(b"cue ", bytes(28)))
    said = cli("assemble", "a.wav", "--gap", "0.5-0.501", "--sample-rate", 8000).err + cli("reconstruct", "a.npz").err
    written = Path("a.reconstructed.wav").read_bytes()
    assert "cue" in said and b"cue " not in written and b"Samplerate: 80000" in written


def test_a_time_axis_in_a_mat_file_is_not_the_sound(cli):
    scipy.io.savemat("a.mat", {"x": np.arange(16000) / 16000, "y": SOUND[:, 0], "Fs": 16000})
    assert "taken for a time" in cli("measure", "a.mat").err
    np.testing.assert_allclose(rdcs.load("a.npz").y, rdcs.measure(SOUND, 16000).y, atol=1e-5)


@posix_only("the links")
def test_every_folder_of_a_card_is_taken(cli):
    for folder in ("card/$2 pond", "elsewhere"):
        Path(folder).mkdir(parents=True)
        soundfile.write(f"{folder}/a.wav", SOUND, 16000)
    Path("card/link").symlink_to("../elsewhere"), Path("elsewhere/loop").symlink_to("../card")
    assert cli("measure", "card", "--out-dir", "out", "-j", 1).code == 0
    assert sorted(path.parent.name for path in Path("out").rglob("*.npz")) == ["$2 pond", "link"]


@pytest.mark.parametrize(
    ("text", "frames", "words"), [("0.1\n0.2\n\n0.3\n", 3, "blank"), ("O.1\n0.2\n0.3\n", 2, "O.1")]
)
def test_an_odd_line_of_a_single_column_is_named(cli, text, frames, words):
    Path("a.csv").write_text(text)
    assert words in cli("measure", "a.csv", "--sample-rate", 8000).err and rdcs.load("a.npz").header.frames == frames
