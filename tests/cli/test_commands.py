import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile
from scipy.interpolate import BSpline

import rdcs
from tests.support import music, snr


def test_the_main_job(cli, song):
    assert "song.wav -> song.npz" in cli("measure", "song.wav").out
    outcome = cli("reconstruct", "song.npz")
    assert (outcome.code, outcome.err) == (0, "")
    found, rate = soundfile.read("song.reconstructed.wav")
    assert (rate, soundfile.info("song.reconstructed.wav").subtype) == (44100, "PCM_16")
    assert np.abs(found - rdcs.reconstruct(rdcs.measure(song, 44100)).audio).max() <= 2.0**-16
    call = ["compare", "song.wav", "song.reconstructed.wav", "--measurements", "song.npz"]
    (record,) = cli(*call, "--json").records
    assert record["snr_db"] == pytest.approx(snr(song, found))
    assert f"{record['downsample_snr_db']:.2f} dB" in cli(*call).out
    assert "512: ratio 0.5" in cli("info", "song.npz").out


def test_the_same_input_gives_the_same_bytes(cli, measured):
    cli("measure", "song.wav", "--interval", 256, "-o", "again.npz", "--jobs", 1)
    assert Path("again.npz").read_bytes() == Path("song.npz").read_bytes()


def test_flags_and_configs_reach_the_file(cli, song):
    cli("measure", "song.wav", "--config", "paper", "--rate", "22.05kHz", "--ratio", "25%", "--mono", "--bits", 9)
    expected = {"chips": "wht", "hold": "zoh", "rate": 22050, "branches": 256, "channels": 1, "bits": 9}
    assert cli("info", "song.npz", "--json").records[0].items() >= expected.items()
    cli("reconstruct", "song.npz")
    outcome = cli("compare", "song.wav", "song.reconstructed.wav", "--measurements", "song.npz", "--json")
    assert outcome.records[0]["snr_db"] == pytest.approx(
        snr(song.mean(axis=1), soundfile.read("song.reconstructed.wav")[0])
    )
    assert not outcome.err


@pytest.mark.parametrize(
    ("frames", "channels", "rate"), [(1, 1, 44100), (100, 8, 48000), (700, 1, 1000), (9000, 2, 384000)]
)
@pytest.mark.parametrize("method", ["embedded", "filter", "joint"])
def test_output_has_the_sources_form(cli, frames, channels, rate, method):
    soundfile.write("a.wav", 3 * np.cos(np.arange(frames) / 40)[:, None] * np.ones(channels), rate, "FLOAT")
    assert cli("measure", "a.wav", "--interval", 128).code == 0
    outcome = cli("reconstruct", "a.npz", "--method", method)
    assert (outcome.code, outcome.err) == (0, "")
    info = soundfile.info("a.reconstructed.wav")
    assert (info.frames, info.channels, info.samplerate, info.subtype) == (frames, channels, rate, "FLOAT")
    assert frames == 1 or soundfile.read("a.reconstructed.wav")[0].max() > 2.9


def test_clipping_and_giving_up_are_reported(cli):
    soundfile.write("a.wav", 4 * music(0.1), 44100, "FLOAT")
    cli("measure", "a.wav")
    outcome = cli("reconstruct", "a.npz", "--subtype", "pcm_16", "--max-iter", 3, "--json")
    assert outcome.code == 0
    assert f"{outcome.records[0]['clipped']} samples were clipped" in outcome.err
    assert "6 of 6 intervals" in outcome.err


@pytest.mark.parametrize("method", ["embedded", "filter", "joint"])
def test_the_spline_file_is_the_model(cli, measured, method):
    call = ["reconstruct", "song.npz", "--method", method, "--raw", "--derivative", 1, "--sample-rate", "16k"]
    assert cli(*call, "--spline", "model.npz").code == 0
    with np.load("model.npz") as file:
        model = BSpline(file["t"], file["c"], file["k"])
    assert snr(model(np.arange(8000) / 16000, 1), soundfile.read("song.reconstructed.wav")[0]) > 130
    assert snr(measured, model(np.arange(22050) / 44100)) > 12


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".mat"])
def test_chips_go_out_and_recordings_come_back(cli, measured, suffix):
    cli("measure", "song.wav", "--mono", "--interval", 64, "--force")
    taken = rdcs.load("song.npz")
    assert cli("chips", "song.npz", "-o", f"chips{suffix}").code == 0
    if suffix == ".csv":
        np.testing.assert_array_equal(np.loadtxt("chips.csv", delimiter=","), taken.chips[0])
        np.savetxt("y.csv", taken.y[:, 0], delimiter=",")
    else:
        chips = np.load("chips.npy") if suffix == ".npy" else scipy.io.loadmat("chips.mat")["chips"]
        np.testing.assert_array_equal(chips, taken.chips, strict=True)
        assert chips.dtype == np.int8
        np.save("y.npy", taken.y)
        scipy.io.savemat("y.mat", {"y": taken.y, "other": 1})
    source = ["--rate", "24k", "--sample-rate", 44100, "--frames", 22050]
    assert cli("assemble", f"y{suffix}", f"chips{suffix}", *source, "-o", "back.npz").code == 0
    np.testing.assert_array_equal(rdcs.reconstruct(rdcs.load("back.npz")).audio, rdcs.reconstruct(taken).audio)


def test_recordings_that_do_not_fit_are_refused(cli):
    np.save("y.npy", np.ones((3, 5)))
    np.save("chips.npy", np.ones((4, 8)))
    Path("chips.csv").write_text("a;b\n")
    assert cli("assemble", "y.npy", "chips.npy", "--rate", 100, "-o", "m.npz").refused(1, "(3, 5)", "(4, 8)")
    assert cli("assemble", "y.npy", "chips.csv", "--rate", 100, "-o", "m.npz").refused(
        1, "error: chips.csv: ", "commas"
    )


def test_compare_draws_or_says_what_to_install(cli, song, monkeypatch):
    call = ["compare", "song.wav", "song.wav", "--plot"]
    assert cli(*call, "a.png").code == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert cli(*call, "a.png").refused(1, "--force")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert cli(*call, "b.png").refused(1, "rdcs[plot]", "pip install")


@pytest.mark.parametrize(
    ("audio", "rate", "words"),
    [(music()[:99], 44100, "99"), (music(), 48000, "--sample-rate 44100"), (music(channels=3), 44100, "3 channels")],
)
def test_compare_refuses_what_does_not_match(cli, song, audio, rate, words):
    soundfile.write("other.wav", audio, rate)
    outcome = cli("compare", "song.wav", "other.wav", "--json")
    assert outcome.refused(1, "other.wav: ", words)
    assert outcome.records[0]["status"] == "failed"


@pytest.mark.parametrize("name", ["a b [1].v2.wav", "[bold red]x[%2Fbold].wav", "песня 歌.WAV", "-x.wav", "{0}:smile:"])
def test_names_are_used_and_printed_as_they_are(cli, song, name):
    shutil.copy("song.wav", name)
    stem = os.path.splitext(name)[0]
    assert cli("measure", "--interval", 64, "--", name).out.startswith(f"{name} -> {stem}.npz: ")
    assert cli("reconstruct", "--", f"{stem}.npz").code == 0
    assert Path(f"{stem}.reconstructed.wav").exists()
    assert cli("info", "--", f"no {name}").refused(1, f"no {name}: ")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("measure song.wav --ratio 2", "ratio cannot be '2'"),
        ("measure song.wav --ratio 0.5 --branches 3", "only one"),
        ("measure song.wav --jobs 0", "jobs"),
        ("measure song.wav --nonsense", "--nonsense"),
        ("measure song.wav --config nope", "paper"),
        ("measure", "AUDIO"),
        ("measure -", "-o"),
        ("measure song.wav -o - --json", "standard output"),
        ("measure song.wav song.npz -o x.npz", "--out-dir"),
        ("measure song.wav -o ./song.wav --force", "also the input"),
        ("reconstruct song.npz --spline song.npz --force", "also the input"),
        ("reconstruct song.npz -o x.xyz", ".wav"),
        ("reconstruct song.npz -o x.flac --subtype FLOAT", "PCM_24"),
        ("chips song.npz -o x.txt", ".npy"),
    ],
)
def test_wrong_calls_exit_2_and_write_nothing(cli, measured, call, words):
    assert cli(*call.split()).refused(2, words)
    assert sorted(os.listdir()) == ["song.npz", "song.wav"]


@pytest.mark.parametrize(
    "command", ["measure", "reconstruct", "compare", "info", "chips", "assemble", "sweep", "report", "calibrate"]
)
def test_help_has_examples(cli, command):
    outcome = cli(command, "--help")
    assert outcome.code == 0
    assert f"rdcs {command}" in outcome.out.split("╯")[-1]


def test_version(cli):
    assert cli("--version").out == f"rdcs {rdcs.__version__}\n"


def test_an_npz_under_another_kind_of_name_is_pointed_out(cli, song):
    assert "out.wav is an npz file" in cli("measure", "song.wav", "-o", "out.wav").err
    assert not cli("measure", "song.wav", "-o", "take.1").err


def test_help_fits_a_terminal_and_starts_with_what_a_student_needs(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    shown = cli("measure", "--help").out
    assert max(map(len, shown.splitlines())) <= 80
    places = [shown.index(f"│ {flag} ") for flag in ("--rate", "--ratio", "--budget", "--output", "--jitter")]
    assert places == sorted(places)
