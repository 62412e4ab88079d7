import io
import re
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import rdcs
from rdcs.files.audio_in import open_audio
from rdcs.files.headers import mend
from tests.support import music, snr

CODES = np.rint(music() * 32768).astype(np.int16)
CLEAN = CODES / 32768
ID3 = b"ID3\x03\0\0\0\0\0\x20" + bytes(32)


def encoded(form="WAV", subtype="PCM_16", endian=None, audio=CODES, rate=44100, **more):
    buffer = io.BytesIO()
    soundfile.write(buffer, audio, rate, subtype, endian, form, **more)
    return buffer.getvalue()


def read(data):
    Path("input").write_bytes(data)
    with open_audio("input") as audio:
        return np.hstack(list(audio.blocks())).T, audio.warnings


def patched(data, *changes):
    data = bytearray(data)
    for position, form, value in changes:
        struct.pack_into(form, data, position, value)
    return bytes(data)


WAV, FLAC, AIFF, W64, RF64 = map(encoded, ["WAV", "FLAC", "AIFF", "W64", "RF64"])
CAF, AU, SPHERE = map(encoded, ["CAF", "AU", "NIST"])
CAF_DATA = CAF.index(b"data") + 4
RIFX = encoded(endian="BIG")
SSND, W64_DATA = AIFF.index(b"SSND") + 4, W64.index(b"data") + 16

SOUND = {
    "broadcast": patched(
        WAV[:36] + b"bext" + struct.pack("<I", 601) + bytes(602) + WAV[36:], (4, "<I", len(WAV) + 602)
    ),
    "id3 first": ID3 + WAV,
    "id3 before flac": ID3 + FLAC,
    "list last": patched(WAV + b"LIST\4\0\0\0INFO", (4, "<I", len(WAV) + 4)),
    "unknown chunk last": WAV + b"iXML\4\0\0\0<a/>",
    "tag last": WAV + b"TAG" + b"x" * 125,
    "tag after flac": FLAC + b"TAG" + b"x" * 125,
    "zero padding": WAV + bytes(300),
    "outer size zero": patched(WAV, (4, "<I", 0)),
    "piped by ffmpeg": patched(WAV, (4, "<I", 2**32 - 1), (40, "<I", 2**32 - 1)),
    "piped by sox": patched(WAV, (4, "<I", 0x7FFFF024), (40, "<I", 0x7FFFF000)),
    "piped aiff": patched(AIFF, (4, ">I", 0), (22, ">I", 0), (SSND, ">I", 0)),
    "piped rf64": patched(RF64, (20, "<Q", 0), (28, "<Q", 0), (36, "<Q", 0)),
    "piped w64": patched(W64, (16, "<Q", 2**64 - 1), (W64_DATA, "<Q", 2**63 - 1)),
    "copyright last": patched(AIFF + b"(c) \0\0\0\5rdcs!\0", (4, ">I", len(AIFF) + 6)),
    "aiff's own chunk last": AIFF + b"x-y!\0\0\0\4abcd",
    "w64 chunk last": patched(W64 + b"levl" + bytes(12) + struct.pack("<Q", 64) + b"x" * 40, (16, "<Q", len(W64) + 64)),
    "caf chunk last": CAF + b"info" + struct.pack(">Q", 8) + b"\0\0\0\0abcd",
    "piped, then a list": patched(WAV, (4, "<I", 2**32 - 1), (40, "<I", 2**32 - 1)) + b"LIST\4\0\0\0INFO",
    "w64 piped by sox": patched(W64[: W64_DATA + 8], (16, "<Q", 0), (W64_DATA, "<Q", 23)) + W64 + W64[: W64_DATA + 8],
    "piped caf": patched(CAF, (CAF_DATA, ">q", -1)),
    "piped au": patched(AU, (8, ">i", -1)),
    "flac of unknown length": patched(FLAC, (22, ">I", 0)),
}
UNFINISHED = {
    "data size zero": patched(WAV, (40, "<I", 0)),
    "both sizes": patched(WAV, (4, "<I", 36), (40, "<I", 0)),
    "stale sizes": patched(WAV, (4, "<I", 4036), (40, "<I", 4000)),
    "big-endian": patched(RIFX, (40, ">I", 0)),
    "aiff": patched(AIFF, (22, ">I", 0), (SSND, ">I", 8)),
    "w64": patched(W64, (W64_DATA, "<Q", 24)),
    "rf64": patched(RF64, (28, "<Q", 400)),
    "flac": patched(FLAC, (22, ">I", 5000)),
    "caf": patched(CAF, (CAF_DATA, ">Q", 4004)),
    "au": patched(AU, (8, ">I", 0)),
    "sphere": SPHERE.replace(b"-i 22050", b"-i 10000"),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_files_read_whole_without_a_warning(name):
    audio, warnings = read(SOUND[name])
    np.testing.assert_array_equal(audio, CLEAN)
    assert not warnings


@pytest.mark.parametrize("name", UNFINISHED)
def test_unfinished_headers_read_whole_with_a_warning(name):
    audio, (warning,) = read(UNFINISHED[name])
    np.testing.assert_array_equal(audio, CLEAN)
    assert "header gives" in warning


def test_an_unfinished_recording_may_begin_with_silence():
    audio, warnings = read(patched(encoded(audio=np.pad(CODES, ((5000, 0), (0, 0)))), (40, "<I", 0)))
    assert (len(audio), len(warnings)) == (27050, 1)


@pytest.mark.parametrize("data", [WAV, FLAC, AIFF, W64, RF64, CAF, AU, SPHERE], ids=range(8))
def test_files_cut_short_give_their_frames_and_a_warning(data):
    audio, (warning,) = read(data[: len(data) * 2 // 3 + 1])
    assert 12000 < len(audio) < 15000
    np.testing.assert_array_equal(audio, CLEAN[: len(audio)])
    assert "promises" in warning


@pytest.mark.parametrize(
    "form",
    [
        *(("WAV", subtype) for subtype in ("PCM_24", "PCM_32")),
        ("WAV", "PCM_24", "BIG"),
        *((container, "PCM_24") for container in ("WAVEX", "RF64", "W64", "AIFF", "FLAC", "CAF", "AU")),
        *(("WAV", subtype, None, CLEAN) for subtype in ("FLOAT", "DOUBLE")),
    ],
)
def test_every_lossless_form_gives_the_same_measurements(cli, form):
    Path("in").write_bytes(encoded(*form))
    outcome = cli("measure", "in", "--interval", 64)
    assert (outcome.code, outcome.err) == (0, "")
    np.testing.assert_array_equal(rdcs.load("in.npz").y, rdcs.measure(CLEAN, 44100, interval=64).y)


@pytest.mark.parametrize("form", [("WAV", "PCM_U8"), ("WAV", "ULAW"), ("OGG", "VORBIS"), ("MP3", "MPEG_LAYER_III")])
def test_coarse_and_lossy_forms(form):
    audio, warnings = read(encoded(*form, audio=CLEAN))
    assert snr(CLEAN, audio) > 12
    assert not warnings


@pytest.mark.parametrize(("form", "subtype"), [("WAV", "GSM610"), ("WAV", "MS_ADPCM"), ("W64", "GSM610")])
def test_a_codecs_padding_is_not_sound(form, subtype):
    data = encoded(form, subtype, audio=CODES[:3900, 0], rate=8000)
    fact = data.index(b"fact") + (8 if form == "WAV" else 24)
    assert read(patched(data, (fact, "<I", 3900)))[0].shape == (3900, 1)
    assert len(read(patched(data, (fact, "<I", 100)))[0]) >= 3900  # a stale count cuts nothing


@pytest.mark.parametrize("codec", ["VORBIS", "OPUS"])
def test_no_cut_or_hole_in_ogg_goes_unsaid(codec):
    data = encoded("OGG", codec, audio=np.random.default_rng(0).normal(0, 0.1, (150_000, 2)), rate=48000)
    audio, warnings = read(data)
    assert (len(audio), warnings) == (150_000, [])
    pages = [found.start() for found in re.finditer(b"OggS", data)]
    for damaged in (
        data[: pages[-1]],
        data[:-1],
        data[:-300] + bytes(200) + data[-100:],
        data[: pages[3] + 99] + bytes(200) + data[pages[3] + 299 :],
        data[: pages[3]] + data[pages[4] :],
    ):
        audio, (warning,) = read(damaged)
        assert 0 < len(audio) < 150_000
        assert "damaged" in warning


def test_damaged_mp3_is_one_warning_and_no_other_line(capfd):
    mp3 = without_first_frame(encoded("MP3", "MPEG_LAYER_III", audio=CLEAN))
    assert "damaged" in read(mp3[:2000] + bytes(700) + mp3[2700:])[1][0]
    assert not capfd.readouterr().err


def without_first_frame(mp3):
    """Drop the frame that holds the count, as an encoder writing to a pipe does."""
    return mp3[mp3.index(b"\xff\xfb", 100) :]


def test_mp3_without_a_count_is_read_past_its_guessed_length():
    loud_then_silent = np.concatenate([np.random.default_rng(0).normal(0, 0.2, (20000, 2)), np.zeros((200_000, 2))])
    mp3 = encoded("MP3", "MPEG_LAYER_III", audio=loud_then_silent, bitrate_mode="VARIABLE", compression_level=0.1)
    assert 220_000 <= len(read(without_first_frame(mp3))[0]) < 225_000


def test_mp3_inside_wav_gives_the_frames_that_decode():
    mp3 = without_first_frame(encoded("MP3", "MPEG_LAYER_III", audio=CLEAN))
    fmt = struct.pack("<HHIIHHHHIHHH", 0x55, 2, 44100, 0, 1152, 0, 12, 1, 2, 1152, 1, 1393)
    body = b"WAVEfmt " + struct.pack("<I", 30) + fmt + b"data" + struct.pack("<I", len(mp3)) + mp3
    np.testing.assert_array_equal(read(b"RIFF" + struct.pack("<I", len(body)) + body)[0], read(mp3)[0])


def test_joined_files_are_read_whole_or_reported():
    mp3 = encoded("MP3", "MPEG_LAYER_III", audio=CLEAN)
    assert len(read(mp3 + mp3)[0]) >= 44100
    assert "cut short" in read(mp3[:-40])[1][0]


@pytest.mark.parametrize(
    "form", ["WAV", "RF64", "W64", "AIFF", "CAF", "AU", "FLAC", ("OGG", "VORBIS"), ("WAV", "PCM_24", "BIG")], ids=str
)
def test_every_part_of_files_put_end_to_end_is_read(form):
    form = (form,) if isinstance(form, str) else form
    parts = [encoded(*form, audio=own) for own in np.split(CODES, [5001, 9000])]
    audio, warnings = read(b"".join(parts))
    np.testing.assert_array_equal(audio, np.vstack([read(part)[0] for part in parts]))
    assert (len(audio), warnings) == (len(CODES), [])


@pytest.mark.parametrize("name", ["piped by ffmpeg", "piped by sox"])
def test_so_is_every_part_that_did_not_know_its_length(name):
    audio, warnings = read(SOUND[name] * 3)
    np.testing.assert_array_equal(audio, np.vstack([CLEAN] * 3))
    assert not warnings


def test_a_part_of_another_form_is_left_out_and_measured():
    audio, (warning,) = read(encoded() + encoded(audio=CODES[:4000], rate=8000) + encoded())
    np.testing.assert_array_equal(audio, np.vstack([CLEAN] * 2))
    assert "0.5 s at another rate" in warning


def test_samples_that_spell_a_header_are_sound():
    inner = encoded(audio=CODES[:100])
    samples = np.frombuffer(bytes(400) + inner + bytes(400), "<i2").reshape(-1, 2)
    np.testing.assert_array_equal(read(encoded(audio=samples))[0], samples / 32768)


@pytest.mark.slow
def test_a_piped_wav_over_4_gb_is_read_as_rf64():
    with open("huge.wav", "w+b") as file:
        file.write(SOUND["piped by ffmpeg"])
        file.truncate(44 + 5 * 2**30)
        file.flush()
        assert mend(file).warning is None
    with open_audio("huge.wav") as audio:
        assert audio.frames == 5 * 2**28
        np.testing.assert_array_equal(next(audio.blocks()).T[:22050], CLEAN)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", ["empty"]),
        (encoded(audio=CODES[:0]), ["no audio"]),
        (encoded(subtype="FLOAT", audio=[0, 0, np.nan]), ["frame 2 is NaN"]),
        (encoded(subtype="FLOAT", audio=[0, -np.inf]), ["frame 1 is infinite"]),
        (b"\0\0\0\x1cftypM4A " + bytes(99), ["M4A", "damaged"]),
        (CODES.tobytes(), ["not audio", "ffmpeg -f s16le -ar 44100 -ac 1 -i bad.m4a bad.converted.wav"]),
        (encoded("OGG", "VORBIS")[:4200], ["cut short"]),
        (b"plain text" * 9, ["not audio"]),
    ],
    ids=range(8),
)
def test_refusals_name_the_file_and_the_cause(cli, data, words):
    Path("bad.m4a").write_bytes(data)
    assert cli("measure", "bad.m4a").refused(1, "bad.m4a: ", *words)
    assert [path.name for path in Path().iterdir()] == ["bad.m4a"]


SIZES = st.one_of(st.integers(0, 100_000), st.integers(0, 2**32 - 1))


@given(outer=SIZES, inner=SIZES, cut=st.integers(100, 22050))
def test_no_header_size_hides_audio(outer, inner, cut):
    audio, _ = read(patched(WAV, (4, "<I", outer), (40, "<I", inner))[: 44 + 4 * cut])
    assert len(audio) == cut or (inner < 4 * cut and not CODES[len(audio) + 2 : cut].any())
    np.testing.assert_array_equal(audio, CLEAN[: len(audio)])


@given(
    st.sampled_from(range(9)), st.lists(st.tuples(st.integers(0, 110), st.just("B"), st.integers(0, 255)), max_size=4)
)
def test_any_damaged_header_is_read_or_refused(index, changes):
    try:
        audio, _ = read(patched([WAV, FLAC, AIFF, W64, RF64, RIFX, CAF, AU, SPHERE][index][:20000], *changes))
    except rdcs.RdcsError as error:
        assert "\n" not in str(error)
    else:
        assert audio.size
        assert np.isfinite(audio).all()
