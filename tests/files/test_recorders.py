"""Files as recorders and MATLAB write them, and the metadata that travels with them."""

import os
import re
import shlex
import shutil
import struct
import subprocess
from datetime import datetime
from pathlib import Path

import guano
import numpy as np
import pytest
import scipy.io
import soundfile

import rdcs
from rdcs.files.audio_in import open_audio
from tests.support import music, snr

SOUND = music(1, 16000, 1)
CODES = np.rint(SOUND[:, 0] * 2**15).astype("<i2")
GUANO = (
    "GUANO|Version: 1.0\nTimestamp: 2024-06-01T23:59:59.99+01:00\nLoc Position: 50.0 -1.0\nSamplerate: 160000\n"
    "Length: 0.1\nTE: 10\nNote: Été \x1b[2J {0}"
).encode()


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def write_wav(path, codes=CODES, before=b"", after=b""):
    form = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 1, 16000, 32000, 2, 16))
    Path(path).write_bytes(chunk(b"RIFF", b"WAVE" + form + before + chunk(b"data", bytes(codes.data)) + after))


def audiomoth(padding=0):
    comment = b"Recorded at 21:00:00 01/06/2024 (UTC) by AudioMoth 01.".ljust(100 + padding, b"\0")
    return chunk(b"LIST", b"INFO" + chunk(b"ICMT", comment))


def read(path):
    with open_audio(path) as audio:
        return np.hstack(list(audio.blocks()))[0] * 2**15, audio.warnings


@pytest.mark.parametrize("padding", [0, 38, 348])
def test_a_triggered_audiomoth_file_gets_its_silence_back(padding):
    lead = -(44 + len(audiomoth(padding))) % 512 // 2

    def count(blocks):
        return np.r_[2 * (blocks >> np.arange(32) & 1) - 1, np.zeros(224)].astype("<i2")

    sound = CODES[: lead + 512]
    write_wav("a.wav", np.r_[sound, count(1001), CODES[:256], count(2), CODES[:7]], audiomoth(padding))
    expected = np.r_[sound, np.zeros(1001 * 256), CODES[:256], np.zeros(512), CODES[:7]]
    np.testing.assert_array_equal(read("a.wav")[0], expected)


def test_a_d500x_header_is_not_sound():
    header = np.frombuffer((bytes(0xF0 - 44) + b"D500X V2").ljust(980, b"\0"), "<i2")
    write_wav("a.wav", np.r_[header, CODES])
    np.testing.assert_array_equal(read("a.wav")[0], CODES)


@pytest.mark.skipif(not shutil.which("wavpack"), reason="needs wavpack")
def test_hybrid_wavpack_names_its_correction_file_and_a_command_that_works():
    write_wav("a.wav")
    subprocess.run(["wavpack", "-q", "-b3", "-c", "a.wav"], check=True)
    (warning,) = read("a.wv")[1]
    assert "a.wvc" in warning
    subprocess.run(shlex.split(warning.partition("run: ")[2]), check=True, capture_output=True)
    np.testing.assert_array_equal(read("a.unpacked.wav")[0], CODES)


@pytest.mark.parametrize(
    "opening", [b"\xff\xfb\x90\x00", b"\xff\xff\x20\x00", b"\xff\xe3\x18\xc4", b"\x01\x04\0\0", b""]
)
def test_pcm_with_no_header_is_refused_with_a_command_that_works(cli, opening):
    Path("mic 1.raw").write_bytes(opening + CODES.tobytes())
    outcome = cli("measure", "mic 1.raw")
    assert outcome.refused(1, "PCM with no header")
    if shutil.which("ffmpeg") and os.name == "posix":
        subprocess.run(shlex.split(re.search("ffmpeg .*", outcome.err)[0]), check=True, capture_output=True)
        np.testing.assert_array_equal(read("mic 1.converted.wav")[0][-len(CODES) :], CODES)


def test_a_format_that_ffmpeg_lacks_gets_other_advice(cli):
    Path("a.wac").write_bytes(b"WAac" + CODES.tobytes())
    assert cli("measure", "a.wac").refused(1, "Kaleidoscope")


@pytest.mark.parametrize("suffix", [".mat", ".npy", ".csv"])
def test_the_arrays_that_reconstruct_writes_are_read_as_sound(cli, measured, suffix):
    cli("reconstruct", "song.npz", "-o", f"x{suffix}")
    expected = snr(measured, rdcs.reconstruct(rdcs.load("song.npz")).audio)
    assert cli("compare", "song.wav", f"x{suffix}", "--json").records[0]["snr_db"] == pytest.approx(expected)
    assert cli("compare", f"x{suffix}", "song.wav").code == 0
    assert suffix == ".mat" or cli("measure", f"x{suffix}").refused(1, "--sample-rate")
    (record,) = cli("measure", f"x{suffix}", "--sample-rate", "44.1k", "--json").records
    assert (record["frames"], record["channels"], record["sample_rate"]) == (22050, 2, 44100)


@pytest.mark.parametrize("form", ["4", "5"])
def test_matlabs_y_and_fs(form):
    scipy.io.savemat("row.mat", {"y": CODES[None] / 2**15, "Fs": 16000.0}, format=form)
    with open_audio("row.mat") as audio:
        assert audio.sample_rate == 16000
    np.testing.assert_array_equal(read("row.mat")[0], CODES)


def test_the_wrong_kind_of_input_is_named_before_an_existing_output(cli, measured):
    cli("reconstruct", "song.npz")
    assert cli("reconstruct", "song.wav").refused(1, "not an npz")


def test_guano_stays_true_for_an_excerpt_at_another_rate(cli):
    write_wav("a.wav", after=chunk(b"guan", GUANO))
    assert "time-expanded 10 times" in cli("measure", "a.wav", "--start", 0.5, "--duration", 0.25).err
    shown = cli("info", "a.npz").out
    assert "50.0 -1.0" in shown and "Été \\x1b[2J {0}" in shown
    assert not cli("reconstruct", "a.npz", "--sample-rate", 8000).err
    fields = guano.GuanoFile("a.reconstructed.wav")
    assert fields["Timestamp"] == datetime.fromisoformat("2024-06-02T00:00:00.04+01:00")
    assert (fields["Samplerate"], fields["Length"], fields["Loc Position"]) == (80000, 0.025, (50, -1))
    assert "rdcs" in fields["RDCS|Recovered"] and soundfile.info("a.reconstructed.wav").frames == 2000


def test_only_chunks_that_can_be_read_travel_and_times_move_on(cli):
    broadcast = b"Take 1".ljust(338, b"\0") + struct.pack("<Q", 160_000).ljust(264, b"\0")
    unknown, cues = chunk(b"zzzz", bytes(range(7))), chunk(b"cue ", bytes(28))
    write_wav("a.wav", np.tile(CODES, 3), chunk(b"bext", broadcast) + audiomoth(), unknown + cues)
    assert "zzzz, cue" in cli("measure", "a.wav", "--start", 2).err
    cli("reconstruct", "a.npz", "--sample-rate", 32000)
    written = Path("a.reconstructed.wav").read_bytes()
    assert unknown not in written and cues not in written
    assert struct.unpack_from("<Q", written, written.index(b"bext") + 8 + 338) == (2 * (160_000 + 32000),)
    assert soundfile.SoundFile("a.reconstructed.wav").comment.startswith("Recorded at 21:00:02 01/06/2024")
    assert "zzzz, cue" in cli("measure", "a.wav", "--force").err
    assert bytes(range(7)) not in b"".join(rdcs.load("a.npz").metadata.values())


@pytest.mark.parametrize("source", ["flac", "wav", "ogg"])
@pytest.mark.parametrize("output", ["flac", "wav", "ogg", "w64"])
def test_tags_are_kept_or_said_to_be_lost(cli, source, output):
    with soundfile.SoundFile(f"a.{source}", "w", 16000, 1) as file:
        file.title, file.date = "Été", "2024"
        file.write(SOUND)
    cli("measure", f"a.{source}")
    outcome = cli("reconstruct", "a.npz", "-o", f"b.{output}")
    with soundfile.SoundFile(f"b.{output}") as file:
        assert "W64 cannot hold" in outcome.err if output == "w64" else (file.title, file.date) == ("Été", "2024")


@pytest.mark.parametrize("command", ["measure", "reconstruct"])
def test_no_metadata_leaves_the_position_out(cli, command):
    write_wav("a.wav", after=chunk(b"guan", GUANO))
    for name, path in (("measure", "a.wav"), ("reconstruct", "a.npz")):
        cli(name, path, *["--no-metadata"] * (name == command))
    assert b"50.0" not in Path("a.reconstructed.wav").read_bytes()[:400]
    assert bool(rdcs.load("a.npz").metadata) == (command == "reconstruct")


def test_metadata_over_the_limit_is_left_out_aloud(cli):
    write_wav("a.wav", after=chunk(b"bext", b"x" * 300_000) + chunk(b"guan", GUANO))
    assert "Broadcast WAV metadata is over the limit" in cli("measure", "a.wav").err
    assert rdcs.load("a.npz").metadata == {"chunk_guan": GUANO}


def test_a_card_keeps_its_tree(cli):
    for name in ("site1/a.wav", "site2/a.WAV", "site2/a.flac", "site2/a.reconstructed.wav"):
        Path("card", name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(Path("card", name), SOUND[:900], 16000)
    for name in ("site1/._a.wav", "CONFIG.TXT"):
        Path("card", name).write_text("no sound")
    assert "3 written, 0 skipped, 0 failed" in (out := cli("measure", "card", "--out-dir", "m", "-j", 1).out)
    assert "passed over 3 other files" in out
    np.savez("m/mine.npz", x=[1])
    Path("m/site1/a.npz").unlink()
    assert "1 written, 2 skipped" in cli("measure", "card", "--out-dir", "m", "--skip-existing").out
    assert cli("reconstruct", "m", "--out-dir", "r", "-j", 1).code == 0
    names = ("site1/a", "site2/a.WAV", "site2/a.flac")
    assert {*Path("r").rglob("*.wav")} == {Path(f"r/{name}.reconstructed.wav") for name in names}


@pytest.mark.parametrize(
    ("config", "flags", "method", "has_background"),
    [
        ("wildlife", "", "joint", False),
        ("wildlife", "--method gabor", "gabor", False),
        ("wildlife", "--solver spgl1", "embedded", False),
        ("wildlife", "--config paper", "embedded", False),
        ("recorder", "", "joint", True),
        ("recorder", "--no-background", "joint", False),
    ],
)
def test_a_file_says_how_it_is_recovered_and_flags_win(cli, config, flags, method, has_background):
    write_wav("a.wav", CODES[:2000])
    cli("measure", "a.wav", "--config", config, "--interval", 64)
    said = cli("reconstruct", "a.npz", *flags.split()).out
    assert f"{method} method" in said and ("synthetic background" in said) == has_background


def test_a_synthetic_background_is_always_marked(cli):
    write_wav("a.wav")
    cli("measure", "a.wav")
    assert "synthetic background" in cli("reconstruct", "a.npz", "--background", "--no-metadata").out
    assert "synthetic background" in soundfile.SoundFile("a.reconstructed.wav").software
