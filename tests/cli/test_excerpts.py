from pathlib import Path

import numpy as np
import pytest
import soundfile

import rdcs
from rdcs.settings.options import Acquisition
from tests.support import PERCEPTUAL, rows, snr


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1:30", 90), ("1.5s", 1.5), ("1:02:03.5", 3723.5), ("20ms", 0.02)]
)
def test_times(text, seconds):
    assert Acquisition(start=text).start == seconds


@pytest.mark.parametrize("text", ["-1", "1:75", "1,5", "soon", "0", "nan", True])
def test_what_is_no_duration(text):
    with pytest.raises(rdcs.RdcsError, match="duration cannot be"):
        Acquisition(duration=text)


@pytest.mark.parametrize(
    ("flags", "part"),
    [
        ("--start 0.1 --duration 0.2s", slice(4410, 13230)),
        ("--duration 0.2", slice(8820)),
        ("--start 0.3 --duration 9", slice(13230, None)),
    ],
)
def test_the_excerpt_is_measured_and_compared(cli, song, flags, part):
    assert cli("measure", "song.wav", "--interval", 64, *flags.split()).code == 0
    taken = rdcs.load("song.npz")
    np.testing.assert_array_equal(taken.y, rdcs.measure(song[part], 44100, interval=64).y)
    assert taken.header.start == pytest.approx((part.start or 0) / 44100)
    cli("reconstruct", "song.npz")
    found = soundfile.read("song.reconstructed.wav")[0]
    soundfile.write("part.wav", song[part], 44100)
    for reference in ("song.wav", "part.wav"):
        (record,) = cli("compare", reference, "song.reconstructed.wav", "--measurements", "song.npz", "--json").records
        assert (record["snr_db"], record["warnings"]) == (pytest.approx(snr(song[part], found)), [])
    assert rdcs.compare(song, found, 44100, taken).snr_db == pytest.approx(snr(song[part], found))


def test_a_start_past_the_end_is_refused(cli, song):
    assert cli("measure", "song.wav", "--start", "1:30").refused(1, "song.wav: ", "ends at 0.5 s")


def test_a_sweep_takes_an_excerpt_and_keeps_its_sound(cli, song):
    Path("study.toml").write_text("[measure]\ninterval = 64\nratio = [0.25, 0.5]")
    call = ["sweep", "study.toml", "song.wav", "--start", 0.1, "--duration", 0.3, "--jobs", 1, "--json"]
    assert cli(*call).records[0]["seconds"] == float(rows()[0]["seconds"]) > float(rows()[0]["recovery_seconds"])
    assert cli(*call, "--keep-audio", *PERCEPTUAL).code == 0
    assert len(rows()) == len(list(Path("study/audio").iterdir())) == 2
    for row in rows():
        kept = soundfile.read(f"study/{row['audio']}")[0]
        assert snr(song[4410:17640], kept) == pytest.approx(float(row["snr_db"]), abs=1e-4)
        assert not PERCEPTUAL or 1 < float(row["zimtohrli_mos"]) < 5
