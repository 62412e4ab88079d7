"""What the command line says of flags that do nothing, and of measurements that cannot give sound."""

import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.support import rows, shell


@pytest.mark.parametrize(
    ("call", "flag"),
    [
        ("measure song.wav --chips wht --flip-rate 500", "--flip-rate"),
        ("measure song.wav --chips wht --taps 7,6", "--taps"),
        ("measure song.wav --mixers 2", "--mixers"),
        ("reconstruct song.npz --rounds 3", "--rounds"),
        ("reconstruct song.npz --wavelet db4", "--wavelet"),
        ("reconstruct song.npz --filter-form fir", "--filter-form"),
        ("reconstruct song.npz --method joint --rounds 1 --basis dft", "--basis"),
        ("reconstruct song.npz --method joint --rounds 1 --solver spgl1", "--solver"),
    ],
)
def test_a_flag_without_effect_is_named_and_is_no_error(cli, measured, call, flag):
    outcome = cli(*call.split(), "--force", "--json")
    (warning,) = outcome.records[0]["warnings"]
    assert outcome.code == 0 and warning.startswith(f"{flag} has no effect with") and warning in outcome.err


@pytest.mark.parametrize(
    "call",
    [
        "measure song.wav --chips markov --flip-rate 500",
        "measure song.wav --config wideband --chips wht --interval 64",
        "reconstruct song.npz --method filter --filter-form fir --basis wavelet --wavelet db4",
    ],
)
def test_flags_that_are_used_draw_no_warning(cli, measured, call):
    assert cli(*call.split(), "--force").err == ""


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--rate 44.1", "write 44.1k"), ("--noise 20", "for an SNR of 20 dB give 0.1"), ("--full-scale 0.001", "clipped")],
)
def test_a_likely_slip_is_named(cli, song, flags, words):
    outcome = cli("measure", "song.wav", *flags.split())
    assert outcome.code == 0 and words in outcome.err


def test_silence_is_said(cli, song):
    soundfile.write("none.wav", 0 * song, 44100)
    assert "all zeros" in cli("measure", "none.wav").err
    assert "the reference is silent" in cli("compare", "none.wav", "song.wav").err


def test_the_better_method_is_named_unless_one_was_chosen(cli, measured):
    assert cli("reconstruct", "song.npz").out.count("--method joint") == 1
    for more in ("--method embedded", "--config paper", "-q", "--json"):
        assert "--method joint" not in cli("reconstruct", "song.npz", "--force", *more.split()).out


def test_help_and_q(cli, song):
    assert cli("help").out == cli("--help").out
    assert cli("help", "measure").out == cli("measure", "--help").out
    assert cli("help", "mesure").refused(2, "mesure")
    for call in (["-q", "measure"], ["measure", "-q"]):
        assert vars(cli(*call, "song.wav", "--force")) == {"code": 0, "out": "", "err": ""}


def test_a_report_takes_a_method_and_is_a_page(cli, song):
    call = ["report", "song.wav", "--duration", 0.2, "--interval", 64]
    assert cli(*call, "-o", "page.pdf").refused(2, "page.pdf", ".html")
    versions = cli(*call, "--method", "filter", "--json").records[0]["versions"]
    assert any("--method filter" in line for own in versions for line in own["commands"])
    assert cli(*call, "--config", "wideband", "--force").code == 0
    assert "The default" not in Path("song.html").read_text(encoding="utf-8")


def test_a_sweep_runs_twins_once(cli, song):
    Path("study.toml").write_text(
        "[measure]\ninterval = 64\nchips = ['wht', 'markov']\nflip_rate = [500, 1000]\nduration = 0.1"
    )
    assert cli("sweep", "study.toml", "song.wav", "-j", 1).code == 0
    assert [(row["chips"], row["flip_rate"]) for row in rows()] == [("wht", ""), ("markov", "500"), ("markov", "1000")]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_a_header_that_claims_ten_megahertz_takes_little_memory():
    import resource

    soundfile.write("fast.wav", np.random.default_rng(0).normal(0, 0.1, 300_000), 9_999_991)
    limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))}
    ended = shell("report", "fast.wav", "--interval", 64, "-j", 1, **limited)
    assert ended.returncode == 0, ended.stderr
