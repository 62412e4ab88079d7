"""What only PyAV reads, and speakers. The files are made, and the outputs judged, by the ffmpeg programs."""

import shutil
import socket
import struct
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

import rdcs
from rdcs.files.audio_in import open_audio
from tests.support import music, shell, snr

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
VIDEO = "-f lavfi -i color=s=32x32:d=0.5"
COUNTS = {"2.1": 3, "3.0": 3, "quad": 4, "5.0": 5, "5.1": 6, "5.1(side)": 6, "6.1": 7, "7.1": 8}


def ffmpeg(arguments):
    return subprocess.run(["ffmpeg", "-v", "error", "-y", *arguments.split()], check=True, capture_output=True).stdout


def read(path):
    with open_audio(path) as audio:
        return np.hstack(list(audio.blocks())).T, audio


def layout_of(path):
    call = ["ffprobe", "-v", "error", "-show_entries", "stream=channel_layout", "-of", "csv=p=0", path]
    return subprocess.check_output(call, text=True).strip()


def pitches(audio, rate=16000):
    return [round(np.abs(np.fft.rfft(channel)).argmax() * rate / len(audio), -1) for channel in audio.T]


def speakers(layout, name):
    """A file with a tone for each speaker. Returns their pitches; the fourth is low enough for an LFE channel."""
    tones = [400, 600, 800, 60, 1000, 1200, 1400, 1600][: COUNTS[layout]]
    (0.3 * np.sin(2 * np.pi * np.outer(np.arange(8000), tones) / 16000)).astype("<f4").tofile("raw")
    ffmpeg(f"-f f32le -ar 16000 -channel_layout {layout} -i raw {name}")
    return tones


@pytest.mark.parametrize(
    ("making", "least_db"),
    [
        *((name, 200) for name in ("-c:a alac a.m4a", "a.wv", "a.tta", "a.oga", "a.voc", "-c:a alac a.caf")),
        (f"{VIDEO} -c:a flac a.mkv", 200),
        *((name, 15) for name in ("a.m4a", f"{VIDEO} a.mp4", f"{VIDEO} a.mov", f"{VIDEO} -c:a libvorbis a.webm")),
    ],
)
def test_it_is_read_whole_and_in_time_from_disk_and_pipe(song, making, least_db):
    ffmpeg(f"-i song.wav {making}")
    audio, reader = read(name := making.split()[-1])
    assert not reader.warnings
    assert 0 <= len(audio) - len(song) <= (0 if least_db > 100 else 1024)
    assert snr(song, audio[: len(song)]) > least_db
    if name in ("a.m4a", "a.webm"):
        assert shell("measure", "-", "-o", "piped.npz", input=Path(name).read_bytes()).stderr == b""
        assert rdcs.load("piped.npz").header.frames == len(audio)


def crc(data, polynomial, bits):
    value = 0
    for byte in data:
        value ^= byte << bits - 8
        for _ in range(8):
            value = (value << 1 ^ polynomial * (value >> bits - 1)) % 2**bits
    return value.to_bytes(bits // 8)


@pytest.mark.parametrize(("bits", "code", "subtype"), [(12, 2, "PCM_16"), (20, 5, "PCM_24"), (32, 7, "PCM_32")])
def test_flac_of_any_depth(bits, code, subtype):
    codes = np.random.default_rng(0).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), 256)
    header = bytes([0xFF, 0xF8, 0x80, code << 1, 0])
    verbatim = int("".join(f"{value % 2**bits:0{bits}b}" for value in codes.tolist()), 2).to_bytes(32 * bits)
    frame = header + crc(header, 7, 8) + b"\2" + verbatim
    form = b"\1\0\1\0" + bytes(6) + (8000 << 44 | bits - 1 << 36 | 256).to_bytes(8) + bytes(16)
    Path("a.flac").write_bytes(b"fLaC\x80\0\0\x22" + form + frame + crc(frame, 0x8005, 16))
    audio, reader = read("a.flac")
    np.testing.assert_array_equal(audio[:, 0], codes / 2 ** (bits - 1))
    assert (reader.subtype, reader.warnings) == (subtype, [])


def test_mp3_that_starts_with_zeros_or_in_mid_frame(song):
    mp3 = ffmpeg("-i song.wav -write_xing 0 -id3v2_version 0 -f mp3 -")
    for data, frames in [(mp3, 24192), (bytes(5000) + mp3, 24192), (mp3[100:], 23040)]:
        Path("a").write_bytes(data)
        audio, reader = read("a")
        assert (len(audio), reader.warnings) == (frames, [])


@pytest.mark.parametrize(
    "making", ["-movflags +faststart a.m4a", "a.webm", "a.aac", "-c:a alac -movflags +faststart a.m4a"]
)
def test_a_cut_or_a_hole_is_said(making):
    soundfile.write("song.wav", music(2), 44100)
    ffmpeg(f"-i song.wav {making}")
    data = Path(making.split()[-1]).read_bytes()
    middle = len(data) // 2
    for damaged in (data[:middle], data[:middle] + bytes(6000) + data[middle + 6000 :]):
        Path("bad").write_bytes(damaged)
        assert "damaged" in read("bad")[1].warnings[0]


@pytest.mark.parametrize(
    "making",
    [
        *("-c:a alac a.m4a", "a.m4a", "-movflags frag_keyframe+empty_moov a.mp4", "-c:a flac a.mka", "a.webm"),
        *("a.wma", "a.flv", "-c:a aac a.flv", "a.tta", "a.voc", "-c:a flac a.ogg"),
    ],
)
def test_every_part_of_files_put_end_to_end_is_read(song, making):
    ffmpeg(f"-i song.wav {making}")
    Path("joined").write_bytes(Path(name := making.split()[-1]).read_bytes() * 3)
    audio, reader = read("joined")
    np.testing.assert_array_equal(audio, np.vstack([read(name)[0]] * 3))
    assert not reader.warnings


@pytest.mark.parametrize(("making", "least_db"), [("-c:a pcm_s16le a.mka", 200), ("-c:a libopus a.webm", 8)])
def test_gaps_in_the_time_stamps_are_filled_and_said(making, least_db):
    song = np.rint(music(2, 48000) * 32768) / 32768
    soundfile.write("song.wav", song, 48000)
    ffmpeg(f"-i song.wav -af asetnsamples=960,aselect=not(between(n\\,25\\,28)+between(n\\,60\\,63)) {making}")
    audio, reader = read(making.split()[-1])
    assert abs(len(audio) - len(song)) <= 48 * (least_db < 100)
    assert "2 gaps, 0.16 s in all" in reader.warnings[0]
    assert not audio[25200:27200].any()
    assert snr(song[65000:90000], audio[65000:90000]) > least_db


def test_tags_that_are_not_utf_8_do_no_harm(song):
    ffmpeg("-i song.wav -metadata title=abcdef -c:a alac a.m4a")
    Path("a.m4a").write_bytes(Path("a.m4a").read_bytes().replace(b"abcdef", b"\xe9t\xe9\xff\xfe!"))
    np.testing.assert_array_equal(read("a.m4a")[0], song)


def test_tracks_that_are_missing_or_left_out_are_said(cli, song):
    ffmpeg(f"{VIDEO} silent.mp4")
    assert cli("measure", "silent.mp4").refused(1, "no sound track")
    ffmpeg("-i song.wav -map 0 -map 0 two.mka")
    assert "2 sound tracks" in cli("measure", "two.mka").err


def test_it_serves_every_command(cli, song):
    ffmpeg("-i song.wav -c:a alac song.m4a")
    assert cli("compare", "song.wav", "song.m4a", "--json").records[0]["snr_db"] == 300
    Path("study.toml").write_text("[measure]\ninterval = 64")
    assert cli("sweep", "study.toml", "song.m4a").code == 0


def test_without_the_extra_the_refusal_names_it(cli, song, monkeypatch):
    ffmpeg("-i song.wav song.m4a")
    monkeypatch.setitem(sys.modules, "av", None)
    assert cli("measure", "song.m4a").refused(1, "M4A", "rdcs[formats]")


@pytest.mark.parametrize("named", [True, False])
def test_a_playlist_opens_no_file_and_no_connection(cli, song, monkeypatch, named):
    if not named:  # PyAV's own limits must hold, whatever rdcs recognizes beforehand
        monkeypatch.setattr("rdcs.files.audio_in._NOT_AUDIO", {})
    Path("list.m4a").write_text("ffconcat version 1.0\nfile song.wav\n")
    with open("list.m4a", "rb") as file, av.open(file) as unguarded:
        assert unguarded.streams.audio
    assert cli("measure", "list.m4a").refused(1, "not audio")
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        Path("list.m3u8").write_text(f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{address}\n#EXT-X-ENDLIST\n")
        assert cli("measure", "list.m3u8").refused(1, "not audio")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("layout", ["3.0", "quad", "5.0", "5.1", "6.1", "7.1"])
def test_ogg_is_in_wavs_order_in_and_out(cli, layout):
    # Some versions of ffmpeg misplace five and seven channels as they write Opus.
    for name in ["a.opus"] * (layout not in ("5.0", "6.1")) + ["a.ogg"]:
        tones = speakers(layout, name)
        assert pitches(read(name)[0]) == tones
    cli("measure", "a.ogg", "--interval", 128)
    assert not cli("reconstruct", "a.npz", "-o", "b.ogg").err
    ffmpeg("-i b.ogg b.wav")
    assert pitches(soundfile.read("b.wav")[0]) == tones


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "source"),
    [
        ("5.1", "a.wav"),
        ("2.1", "a.flac"),
        ("5.1(side)", "a.flac"),
        ("quad", "a.w64"),
        ("3.0", "a.aiff"),
        ("7.1", "a.wv"),
        ("7.1", "a.caf"),
        ("7.1", "a.aiff"),
        ("5.1", "a.m4a"),
    ],
)
def test_the_output_has_the_sources_layout(cli, layout, source):
    tones = speakers(layout, source)
    cli("measure", source, "--interval", 128)
    for suffix in ("wav", "flac", "w64", "rf64", "aiff", "caf"):
        assert not cli("reconstruct", "a.npz", "-o", f"b.{suffix}").err
        assert layout_of(f"b.{suffix}") == layout_of(source) == layout
        audio, reader = read(f"b.{suffix}")
        assert (pitches(audio), reader.layout) == (tones, rdcs.load("a.npz").header.layout)


def test_eight_speakers_of_a_video_by_ffmpeg_keep_their_places():
    tones = speakers("7.1", "a.wav")
    ffmpeg("-i a.wav -c:a pcm_s16le a.mov")
    assert pitches(read("a.mov")[0]) == tones


def test_apples_own_order_of_eight_speakers_has_the_sides_first():
    tones = speakers("7.1", "a.caf")
    data = bytearray(Path("a.caf").read_bytes().replace(b"Lavf", b"Else"))
    struct.pack_into(">HHI", data, data.index(b"chan") + 12, 128, 8, 0)
    Path("a.caf").write_bytes(data)
    assert pitches(read("a.caf")[0]) == tones[:4] + tones[6:] + tones[4:6]


def test_b_format_is_kept_or_its_loss_is_said(cli):
    soundfile.write("a.wav", music(0.1, channels=4), 44100, format="WAVEX")
    plain, b_format = bytes.fromhex("00001000800000aa00389b71"), bytes.fromhex("2107d3118644c8c1ca000000")
    Path("a.wav").write_bytes(Path("a.wav").read_bytes().replace(plain, b_format))
    cli("measure", "a.wav", "--interval", 64)
    cli("reconstruct", "a.npz")
    assert "Ambisonic" in soundfile.info("a.reconstructed.wav").extra_info
    assert "ambisonic B-format" in cli("reconstruct", "a.npz", "-o", "b.flac").err


@pytest.mark.parametrize("first", ["wav", "flac", "mp3", "m4a", "wma", "ogg"])
def test_files_of_different_kinds_end_to_end(song, first):
    names = [f"a.{first}", "b.mp3" if first != "mp3" else "b.aiff", "c.wav", "d.flac"]
    for name in names:
        ffmpeg(f"-i song.wav {name}")
    Path("joined").write_bytes(b"".join(Path(name).read_bytes() for name in names))
    np.testing.assert_array_equal(read("joined")[0], np.vstack([read(name)[0] for name in names]))


@pytest.mark.parametrize("form", sorted(set(soundfile.available_formats()) - {"RAW", "SD2", "HTK"}))
def test_no_container_of_libsndfile_loses_a_second_file_in_silence(form):
    soundfile.write("one", music(1, 8000, 1), 8000, format=form)
    Path("joined").write_bytes(Path("one").read_bytes() * 2)
    audio, reader = read("joined")
    assert len(audio) >= 16000 or reader.warnings
