"""Whether it pays: the baselines under every score, designs by name, and the budget that reaches a target."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread

import rdcs
from tests.support import music, rows

RATE = 8000
TIME = np.arange(RATE) / RATE
CASES = "[[case]]\nname = 'plain'\n[[case]]\nname = 'wide'\nconfig = 'wideband'\nmeasure.interval = 128\n"


def tone(hertz, amplitude):
    return amplitude * np.sin(2 * np.pi * hertz * TIME) * np.hanning(RATE)


def sweep(cli, config, *more):
    Path("study.toml").write_text(config, encoding="utf-8")
    outcome = cli("sweep", "study.toml", *more, "-j", 1)
    assert outcome.code == 0, outcome
    return outcome


@pytest.fixture
def folder():
    """Noise whose power falls with frequency, so that each score grows steadily with the budget."""
    Path("clips").mkdir()
    for seed in range(3):
        spectra = (
            np.fft.rfft(np.random.default_rng(seed).normal(size=(2, 2000))) / (np.arange(1001) + 40 + 10 * seed) ** 2
        )
        mid, side = np.fft.irfft(spectra) * np.hanning(2000) * [[600], [150]]
        soundfile.write(f"clips/{seed}.wav", np.c_[mid + side, mid - side], RATE, "FLOAT")
    return "clips"


def test_each_baseline_loses_the_tones_outside_its_bands(cli):
    """At 2,000 a second, downsampling keeps 1 kHz, and mid and side keep 1,333 and 667 Hz."""
    mids, sides = {300: 0.3, 1200: 0.1, 1700: 0.2, 3500: 0.01}, {100: 0.1, 800: 0.03}
    mid, side = (sum(tone(*pair) for pair in tones.items()) for tones in (mids, sides))
    soundfile.write("a.wav", np.c_[mid + side, mid - side], RATE, "FLOAT")
    cli("measure", "a.wav", "--budget", 2000, "--interval", 64)
    (record,) = cli("compare", "a.wav", "a.wav", "--measurements", "a.npz", "--json").records
    lost = {
        "downsampling": [0.1, 0.2, 0.01],
        "mid_side": [0.2, 0.01, 0.03],
        "best_split": [0.01, 0.03],
        "bandpass": [0.2, 0.01, 0.1],
    }
    energy = np.sum(np.square([*mids.values(), *sides.values()]))
    assert {name: scores["snr_db"] for name, scores in record["baselines"].items()} == pytest.approx(
        {name: 10 * np.log10(energy / np.sum(np.square(amplitudes))) for name, amplitudes in lost.items()}, abs=0.05
    )
    assert record["downsample_snr_db"] == record["baselines"]["downsampling"]["snr_db"]


def test_a_baseline_has_every_score_and_the_verdict_needs_no_hindsight(cli, folder):
    Path("own.py").write_text("def loudness(x, y, rate):\n    return float((y**2).sum())")
    cli("measure", "clips/0.wav", "-o", "a.npz", "--interval", 64, "--bits", 12), cli("reconstruct", "a.npz")
    call = "compare", "clips/0.wav", "a.reconstructed.wav", "--measurements", "a.npz"
    (record,) = cli(*call, "--plugin", "own.py", "--score", "own:loudness", "--json").records
    assert {*record["baselines"]} >= {"downsampling", "mid_side", "best_split", "bandpass"}
    for scores in record["baselines"].values():
        assert {"snr_db", "segmental_snr_db", "loudness"} <= {*scores} <= {*record}
        assert scores["loudness"] == pytest.approx(record["loudness"], rel=0.1)
    best = max(("downsampling", "mid_side"), key=lambda name: record["baselines"][name]["snr_db"])
    assert f"wins by {record['baselines'][best]['snr_db'] - record['snr_db']:.2f} dB" in cli(*call).out


def test_mono_has_no_split_and_a_repair_no_baseline(cli):
    soundfile.write("a.wav", music(0.2, RATE, 1), RATE)
    cli("measure", "a.wav", "--interval", 64), cli("assemble", "a.wav", "--gap", "0.1-0.101", "-o", "b.npz")
    measured, repaired = (
        cli("compare", "a.wav", "a.wav", "--measurements", n, "--json").records[0] for n in ("a.npz", "b.npz")
    )
    assert {*measured["baselines"]} == {"downsampling", "bandpass"}
    assert not repaired["baselines"] and repaired["downsample_snr_db"] is None


@pytest.mark.slow
@pytest.mark.parametrize(("score", "target"), [("snr_db", 20), ("log_spectral_distance_db", 9)])
def test_the_needs_are_those_of_a_fine_search(cli, folder, score, target):
    config = "[measure]\ninterval = 256\nbudget = [250, 1000, 4000, 7500]"
    outcome = sweep(cli, config, folder, "--target", f"{score}={target}")
    needs = {row["entry"]: row for row in rows("study/needed.csv") if row["input"].endswith("1.wav")}
    audio, sign = soundfile.read("clips/1.wav")[0], 1 if score == "snr_db" else -1

    def margin(entry, budget):
        taken = rdcs.measure(audio, RATE, interval=256, budget=budget)
        scores = rdcs.compare(audio, rdcs.reconstruct(taken).audio, RATE, taken)
        return sign * ((vars(scores) if entry == "rdcs" else scores.baselines[entry])[score] - target)

    for entry in ("rdcs", "downsampling", "mid_side", "best_split"):
        need = float(needs[entry]["measurements_per_second"])
        assert margin(entry, need / 1.1) < 0 < margin(entry, need * 1.1)
    assert re.search(r"fewer measurements than plain converters on \d of 3 inputs", outcome.out)
    assert Path("study/needed.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("target", "status"), [(200, "never reached"), (-5, "passed at the lowest budget")])
def test_the_search_leaves_the_grid_and_extrapolates_nothing(cli, folder, target, status):
    sweep(cli, "[measure]\ninterval = 64\nratio = [0.25, 0.5]", folder, "--target", f"snr_db={target}")
    ours = [row for row in rows("study/needed.csv") if row["entry"] == "rdcs"]
    assert len(ours) == 3 and {(row["measurements_per_second"], row["status"]) for row in ours} == {("", status)}
    tried, end = ("highest_tried", RATE) if target > 0 else ("lowest_tried", RATE / 64)
    assert {float(row[tried]) for row in ours} == {end}


def test_named_cases_race_and_any_lead_can_be_a_target(cli, folder):
    config = "[sweep]\ny = 'lead_over_downsampling_db'\n[measure]\ninterval = 64\nbudget = [1000, 2000]\n" + CASES
    sweep(cli, config, "clips/0.wav", "--target", "lead_over_downsampling_db=-1")
    assert {(row["name"], row["chips"], row["interval"]) for row in rows()} == {
        ("plain", "scrambled", "64"),
        ("wide", "markov", "128"),
    }
    summary = {(row["name"], row["budget"]): row for row in rows("study/summary.csv")}
    difference = float(summary["wide", "2000"]["snr_db"]) - float(summary["plain", "2000"]["snr_db"])
    assert float(summary["wide", "2000"]["snr_diff_db"]) == pytest.approx(difference, abs=1e-6)
    assert [row["entry"] for row in rows("study/needed.csv")] == ["plain", "wide"]
    assert Path("study/lead_over_downsampling_db.png").exists()


def test_a_budget_beyond_the_rate_is_labelled_and_an_exact_match_is_in_no_mean(cli, folder):
    outcome = sweep(cli, "[measure]\ninterval = 64\nbudget = ['4k', '12k']", folder)
    assert "8000 was used" in outcome.err and "left out of the means" in outcome.out
    half, full = rows("study/summary.csv")
    assert (half["measurements_per_second"], full["measurements_per_second"]) == ("4000", "8000")
    assert half["lead_over_downsampling_db"] and not full["lead_over_downsampling_db"]


@pytest.mark.slow
def test_the_shipped_config_answers_in_one_sentence(cli, folder):
    outcome = cli("sweep", "payoff", "clips/0.wav", "--duration", 0.2, "--target", "snr_db=40", "-j", 1)
    assert outcome.code == 0 and re.search("At snr_db = 40 .* of 1 input.*too few inputs", outcome.out)
    assert {row["entry"] for row in rows("payoff/needed.csv")} >= {"default", "joint", "wideband", "mid_side"}


def test_a_map_of_one_ratio_shows_its_cells_and_what_was_not_measured(cli):
    measure = "[measure]\ninterval = 64\nratio = 0.5\npoint_samples = true\nchips = 'gaussian'\n"
    signal = (
        "[reconstruct]\nmethod = 'filter'\n[signal]\norigin = 'random'\nintervals = 4\nrelative_sparsity = [0.1, 0.9]"
    )
    sweep(cli, f"[sweep]\nphase_map = true\n{measure}{signal}")
    plot = imread("study/exact_share.png")[:, :500, :3]  # without the colour bar
    assert np.mean(np.ptp(plot, axis=2) > 0.2) > 0.005  # the dark blue of a failure
    assert np.mean(np.abs(plot - 0.8).max(axis=2) < 0.01) > 0.1  # grey


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdfLaTeX")
@pytest.mark.parametrize("across", ["", "across = 'ratio'"])
def test_the_summary_compiles_and_fits_an_article(cli, folder, across):
    study = f"[sweep]\ntitle = 'Φ, μ ≤ 5% of Mésange 鳥 ~_^'\n{across}\n[measure]\ninterval = 32\nbits = 12\n"
    sweep(
        cli,
        study + "ratio = [0.125, 0.25, 0.5, 0.75]\n[reconstruct]\nmethod = ['embedded', 'filter']\ndegree = [1, 3]",
        folder,
    )
    Path("a.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{study/summary}\end{document}"
    )
    compiled = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], capture_output=True, stdin=subprocess.DEVNULL)
    assert compiled.returncode == 0 and b"Overfull" not in compiled.stdout and b"too large" not in compiled.stdout


@pytest.mark.slow
def test_a_sweep_warns_of_a_case_by_name_and_not_of_the_budgets_that_it_chose(cli, folder):
    config = "[measure]\ninterval = 64\n[[case]]\nname = 'slow'\nmeasure.rate = 500"
    outcome = sweep(cli, config, "clips/0.wav", "--target", "snr_db=3")
    assert "in the case slow, at a rate of 500 Hz" in outcome.err and "--budget" not in outcome.err
    outcome = sweep(cli, config, "clips/0.wav", "--budget", "2k", "-o", "stated")
    assert "in the case slow, --budget 2000 is more" in outcome.err
