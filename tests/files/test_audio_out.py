import struct

import numpy as np
import pytest
import soundfile

from rdcs.files.audio_out import AudioWriter, default_subtype
from rdcs.files.containers import wav_header
from tests.support import music, snr


def written(audio, container, subtype):
    writer = AudioWriter(container, subtype, 44100, audio.shape[1], len(audio))
    with open("out", "w+b") as file:
        writer.write(file, np.array_split(audio.T, 3, axis=1))
    assert soundfile.info("out").subtype == subtype
    return soundfile.read("out", always_2d=True)[0], writer


@pytest.mark.parametrize(
    ("container", "subtype", "bits"),
    [("WAV", "PCM_U8", 8), ("WAV", "PCM_32", 32), ("AIFF", "PCM_S8", 8)]
    + [(container, f"PCM_{bits}", bits) for container in ("WAV", "FLAC", "AIFF", "W64", "RF64") for bits in (16, 24)],
)
def test_pcm_is_rounded_and_clipped_and_never_wraps(container, subtype, bits):
    ramp, scale = np.linspace(-1.5, 1.5, 1002)[:, None], 2 ** (bits - 1)
    found, writer = written(ramp, container, subtype)
    codes = np.rint(ramp * scale)
    np.testing.assert_array_equal(found * scale, np.clip(codes, -scale, scale - 1))
    assert writer.clipped == np.count_nonzero((codes < -scale) | (codes >= scale))
    assert writer.peak == 1.5


@pytest.mark.parametrize("subtype", ["FLOAT", "DOUBLE"])
def test_floats_keep_what_is_above_full_scale(subtype):
    found, writer = written(40 * music(channels=3), "WAV", subtype)
    assert snr(40 * music(channels=3), found) > 140
    assert not writer.clipped


@pytest.mark.parametrize(("container", "subtype"), [("OGG", "VORBIS"), ("MP3", "MPEG_LAYER_III")])
def test_lossy_output(container, subtype):
    assert snr(music(), written(music(), container, subtype)[0]) > 12


@pytest.mark.parametrize(
    ("container", "source", "chosen"),
    [
        *(("WAV", source, source) for source in ("PCM_16", "PCM_24", "FLOAT")),
        *(("WAV", source, "PCM_16") for source in ("VORBIS", "MPEG_LAYER_III", "GSM610", "PCM_S8", "ULAW", "odd")),
        ("WAV", "ALAC_24", "PCM_24"),
        ("FLAC", "FLOAT", "PCM_24"),
        ("OGG", "PCM_16", "VORBIS"),
    ],
)
def test_default_subtypes(container, source, chosen):
    assert default_subtype(container, source) == chosen


@pytest.mark.parametrize(("frames", "form"), [(2**30 - 100, "WAV"), (2**30, "RF64")])
def test_output_past_4_gb_is_rf64(frames, form):
    with open("huge.wav", "wb") as file:
        file.write(wav_header(struct.pack("<HHIIHH", 1, 2, 44100, 176400, 4, 16), 4 * frames))
        file.truncate(file.tell() + 4 * frames)
    info = soundfile.info("huge.wav")
    assert (info.format, info.frames) == (form, frames)


@pytest.mark.parametrize("container", ["WAV", "RF64", "W64", "AIFF", "CAF"])
@pytest.mark.parametrize("subtype", ["8", "PCM_24", "FLOAT", "DOUBLE"])
def test_an_odd_length_gains_no_frame(container, subtype):
    subtype = subtype.replace("8", "PCM_S8" if container in ("AIFF", "CAF") else "PCM_U8")
    audio = np.arange(-50, 51)[:, None] / 128
    np.testing.assert_array_equal(written(audio, container, subtype)[0], audio)
    assert (soundfile.info("out").format, soundfile.info("out").samplerate) == (container, 44100)
