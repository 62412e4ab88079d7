import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.fft

import rdcs
from rdcs.model.signals.bases import basis
from rdcs.running.plugins import Plugins
from rdcs.studies.sweep import sparse
from rdcs.studies.sweep.grid import read_grid
from tests.support import SMALL_SWEEP, on_terminal, posix_only, rows, snr

SPARSE = """
[signal]
sparsity = 10
intervals = 5
origin = "{origin}"
[measure]
interval = 128
chips = "bernoulli"
branches = [14, 70]
kernel_degree = 1
[reconstruct]
degree = [0, 2]
tol = 1e-6
"""


@pytest.fixture
def sweep(cli, song):
    Path("study.toml").write_text(SMALL_SWEEP)
    return lambda *more: cli("sweep", "study.toml", "song.wav", "--jobs", 1, *more)


def test_a_row_a_trial_with_the_apis_score(sweep, song):
    outcome = sweep()
    assert (outcome.code, outcome.err) == (0, "")
    assert len(rows()) == 8
    last = rows()[-1]
    assert (last["seed"], last["ratio"], last["degree"], last["input"]) == ("1", "0.5", "3", "song.wav")
    expected = snr(song, rdcs.reconstruct(rdcs.measure(song, 44100, interval=64, seed=1)).audio)
    assert float(last["snr_db"]) == pytest.approx(expected)
    mean = (float(rows()[3]["snr_db"]) + expected) / 2
    assert float(rows("study/summary.csv")[-1]["snr_db"]) == pytest.approx(mean)
    assert f"{mean:.2f}" in outcome.out
    assert Path("study/snr_db.png").read_bytes().startswith(b"\x89PNG")


def test_it_resumes_after_a_torn_row(sweep):
    sweep()
    before, path = rows(), Path("study/results.csv")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:4]) + lines[4][:30])
    assert "3 of 8 trials are done" in sweep("--jobs", 2).err
    assert rows()[:3] == before[:3]
    assert [row["snr_db"] for row in rows()] == [row["snr_db"] for row in before]


def test_trials_cuts_short_and_loses_nothing(sweep):
    sweep("--trials", 1)
    assert len(rows()) == 4
    sweep()
    sweep("--trials", 1)
    assert len(rows()) == 8


def test_results_of_another_sweep_are_kept_unless_forced(sweep):
    sweep("--trials", 1)
    Path("study.toml").write_text(SMALL_SWEEP.replace("64", "32"))
    assert sweep().refused(1, "results.csv", "--force")
    assert {row["interval"] for row in rows()} == {"64"}
    assert sweep("--force").code == 0
    assert {row["interval"] for row in rows()} == {"32"}


@pytest.mark.parametrize("origin", ["random", "audio"])
def test_sparse_signals_are_exact_with_enough_branches(cli, origin):
    Path("study.toml").write_text(SPARSE.format(origin=origin))
    outcome = cli("sweep", "study.toml", "--json", "--jobs", 1)
    assert [record["exact_share"] for record in outcome.records] == [0, 0, 1, 1]


def test_overlapping_windows_are_all_sparse():
    x = sparse.random_coefficients(6, 68, 12, seed=0)
    d = sparse.join_sparse(x, 64, basis("dct"))
    for k in range(6):
        found = scipy.fft.dct(d[64 * k : 64 * k + 68], norm="ortho")
        np.testing.assert_array_equal(np.abs(found) > 1e-9, x[k] != 0)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("fig5", 24),
        ("table3", 36),
        ("fig6", 84),
        ("table4", 36),
        ("fig7", 80),
        ("ratios", 18),
        ("chips", 22),
        ("tolerances", 6 * 22 + 2),
    ],
)
def test_shipped_sweeps(name, cells):
    assert len(read_grid(name, {}, Plugins([]), {}, lambda: [1000, 2000, 4000, 8000, 16000]).cells) == cells


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[measure]\nratio = [0.5, 3]", "ratio cannot be 3"),
        ("[measure]\nratio = []", "empty"),
        ("[sweep]\nx = 'ration'", "'ratio'"),
        ("[signal]\nsparsty = 3", "'sparsity'"),
        ("[measure]\nkernel_degree = [0, 1]\n[reconstruct]\nmethod = 'filter'", "embedded"),
    ],
)
def test_bad_grids_are_refused_before_any_work(cli, text, words):
    Path("study.toml").write_text(text)
    assert cli("sweep", "study.toml").refused(2, "study.toml: ", words)
    assert not Path("study").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1.wav", "'=1+1.wav"),
        ("@a.wav", "'@a.wav"),
        ("'+a.wav", "''+a.wav"),
        ("$x^^_{$.wav", "$x^^_{$.wav"),
        pytest.param("$\\x_{$.wav", "$\\x_{$.wav", marks=posix_only("the file names")),
        pytest.param("caf\udce9.wav", "café.wav", marks=posix_only("the byte names")),
    ],
    ids=range(6),
)
def test_names_and_titles_stay_text(cli, song, name, cell):
    shutil.copy("song.wav", name)
    Path("study.toml").write_text("[sweep]\ntitle = '$a_$ 5\xa0kHz'\n[measure]\ninterval = 64", encoding="utf-8")
    for trials in (1, 2):
        outcome = cli("sweep", "study.toml", name, "--jobs", 1, "--trials", trials, "--quiet")
        assert (outcome.code, outcome.err) == (0, "")
    assert [row["input"] for row in rows()] == [cell, cell]


def test_a_character_that_no_font_has_is_pointed_out(cli, song):
    shutil.copy("song.wav", "\U0003134a.wav")
    Path("study.toml").write_text("[measure]\ninterval = 64")
    assert "install one" in cli("sweep", "study.toml", "\U0003134a.wav", "--jobs", 1).err


def test_a_damaged_input_is_reported_once(sweep):
    Path("song.wav").write_bytes(Path("song.wav").read_bytes()[:50000])
    assert sweep().err.count("cut short") == 1


def test_a_sweep_of_the_first_release_resumes(cli):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "sweep1", ".", dirs_exist_ok=True)
    Path("tone.wav").rename("=tone.wav")
    before = rows()
    outcome = cli("sweep", "study.toml", "=tone.wav", "--jobs", 1, "--trials", 2)
    assert "4 of 8 trials are done" in outcome.err
    assert "another release" in outcome.err
    assert [row["seconds"] for row in rows()[:4]] == [row["seconds"] for row in before]
    assert {row["input"] for row in rows()} == {"'=tone.wav"}


@pytest.mark.parametrize("columns", [200, 70])
def test_the_summary_fits_the_terminal(song, columns):
    Path("study.toml").write_text("[measure]\ninterval = 64\nchips = ['scrambled', 'wht']\nkernel_degree = [0, 1]")
    shown = on_terminal("sweep", "study.toml", "song.wav", "-j", 1, columns=columns)
    *table, _ = shown.split("\x1b[2K")[-1].splitlines()
    assert max(map(len, table)) <= columns
    assert all(f"{float(row['raw_snr_db']):.2f}" in "".join(table) for row in rows())


def test_a_budget_is_an_axis_across_rates(cli, song):
    Path("study.toml").write_text("[measure]\ninterval = 64\nbudget = ['6k', '12k']\nrate = ['24k', 'source']")
    records = cli("sweep", "study.toml", "song.wav", "--jobs", 1, "--json").records
    assert [(record["budget"], record["rate"]) for record in records][:2] == [("6000", "24000"), ("6000", "source")]
    assert [row["branches"] for row in rows()] == ["16", "8", "32", "17"]
