"""What a paper needs of a sweep: honest intervals, LaTeX and PDF, and the textbook's experiments."""

import csv
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.fft
import scipy.stats
import soundfile

import rdcs
from rdcs.studies.sweep.phase import donoho_tanner
from tests.support import music, rows

NOISY = """
[sweep]
title = "50% & $x_1^2$ {a} \\\\input"
trials = 3
{}
[measure]
interval = 64
noise = 0.1
[reconstruct]
method = ["embedded", "filter"]
"""


def sweep(cli, config, *more):
    Path("study.toml").write_text(config)
    outcome = cli("sweep", "study.toml", *more, "-j", 1)
    assert outcome.code == 0, outcome
    return outcome


def noisy(more=""):
    return NOISY.replace("{}", more)


@pytest.fixture
def clips():
    for seed in range(3):
        soundfile.write(f"{seed}.wav", music(0.1, 8000, 1, seed), 8000)
    return ["0.wav", "1.wav", "2.wav"]


def test_the_seeds_of_an_input_are_one_observation(cli, clips):
    assert "over 3 inputs" in sweep(cli, noisy(), *clips).out

    def means(method, score="snr_db"):
        trials = [[row for row in rows() if (row["input"], row["method"]) == (clip, method)] for clip in clips]
        return [np.mean([float(row[score]) for row in of_clip]) for of_clip in trials]

    summary = rows("study/summary.csv")[1]
    for stem, other in {
        "snr_diff": means("embedded"),
        "lead_over_downsampling": means("filter", "downsample_snr_db"),
    }.items():
        interval = scipy.stats.ttest_rel(means("filter"), other).confidence_interval()
        assert [float(summary[f"{stem}_{end}_db"]) for end in ("low", "high")] == pytest.approx(interval, abs=1e-6)


def test_a_single_input_says_what_its_interval_covers(cli, clips):
    assert "over seeds alone" in sweep(cli, noisy('across = "method"'), clips[0]).out
    assert "±" in Path("study/summary.md").read_text(encoding="utf-8")


def test_the_table_is_latex_with_the_title_as_text_and_the_plot_a_pdf(cli, clips):
    sweep(cli, noisy(), *clips)
    table = Path("study/summary.tex").read_text(encoding="utf-8")
    assert r"50\% \& \$x\_1\textasciicircum{}2\$ \{a\} \textbackslash{}input" in table and r"\toprule" in table
    assert Path("study/snr_db.pdf").read_bytes().startswith(b"%PDF")
    if shutil.which("pdflatex"):
        Path("a.tex").write_text(
            r"\documentclass{article}\usepackage{booktabs}\begin{document}" + table + r"\end{document}"
        )
        subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], check=True, capture_output=True)


def test_inputs_get_their_own_noise_and_the_noise_may_vary_alone(cli, clips):
    soundfile.write("same.flac", *soundfile.read("0.wav"))
    sweep(cli, noisy('vary = "noise"'), "0.wav", "same.flac")
    assert len({row["snr_db"] for row in rows()}) == len(rows()) == 12
    assert {(row["seed"], row["noise_seed"]) for row in rows()} == {("0", "0"), ("0", "1"), ("0", "2")}


def test_a_folder_whose_inputs_shared_their_noise_goes_on_so(cli, clips, monkeypatch):
    soundfile.write("same.flac", *soundfile.read("0.wav"))
    with monkeypatch.context() as patch:
        patch.setattr("rdcs.studies.sweep.earlier.shares_noise", lambda path: True)
        sweep(cli, noisy(), "0.wav", "--trials", 1)
    earlier = [{key: value for key, value in row.items() if not key.startswith("noise_")} for row in rows()]
    with open("study/results.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([earlier[0], *(row.values() for row in earlier)])
    assert "2 of 4 trials are done" in sweep(cli, noisy(), "0.wav", "same.flac", "--trials", 1).err
    assert len({row["snr_db"] for row in rows()}) == 2


SPARSE = """
[sweep]
y = "exact_share"
{}
[measure]
point_samples = true
chips = "gaussian"
{}
[reconstruct]
method = "filter"
[signal]
origin = "random"
intervals = 20
{}
"""


def test_the_textbooks_experiment_is_exact_as_written(cli):
    sweep(cli, SPARSE.format("", "interval = 64\nbranches = 56", "sparsity = 4"))
    assert [row["exact_share"] for row in rows()] == ["1"]


def test_the_gaussian_map_follows_the_curve_of_donoho_and_tanner(cli):
    assert donoho_tanner([0.1, 0.5]) == pytest.approx([0.189, 0.385], abs=0.002)  # as they give them
    shares = "relative_sparsity = [0.15, 0.27, 0.39, 0.51, 0.63]"
    sweep(cli, SPARSE.format("phase_map = true", "interval = 256\nratio = [0.25, 0.5, 0.75]", shares))
    for row in rows():
        above = float(row["relative_sparsity"]) - donoho_tanner(float(row["ratio"]))
        assert abs(above) < 0.08 or float(row["exact_share"]) == pytest.approx(float(above < 0), abs=0.15)
    assert Path("study/exact_share.pdf").exists()


@pytest.mark.parametrize("chips", ["gaussian", "scrambled", "serial", "lfsr", "random"])
def test_the_figures_of_a_matrix_are_those_of_numpy(cli, chips):
    taken = rdcs.measure(np.ones(64), 8000, chips=chips, interval=64, branches=24)
    rdcs.save(taken, "m.npz")
    (operator,) = (sensing := rdcs.sensing(taken)).operators
    phi = (operator @ np.eye(sensing.n))[:, sensing.margin : -sensing.margin]
    theta = scipy.fft.dct(phi, norm="ortho")
    theta = theta[:, np.linalg.norm(theta, axis=0) > 1e-6]
    cosines = (theta.T @ theta) / np.outer(*[np.linalg.norm(theta, axis=0)] * 2)
    (record,) = cli("info", "m.npz", "--matrix", "--json").records
    expected = [24, np.linalg.cond(phi), np.abs(np.triu(cosines, 1)).max(), (40 / 24 / 63) ** 0.5]
    assert [record[key] for key in ("rank", "condition_number", "coherence", "welch_bound")] == pytest.approx(expected)
