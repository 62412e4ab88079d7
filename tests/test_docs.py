"""The examples in the manual run as written."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile

import rdcs
from rdcs.calibration.findings import findings
from rdcs.files.calibrations import load_calibration
from rdcs.model.chips.design import FAMILIES
from rdcs.settings.capture import Capture, Notation
from rdcs.settings.options import Acquisition, Recovery
from tests.support import music, rows, snr

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL)


def run(*command):
    if command[0] == "bash" and os.name != "posix":
        pytest.skip("needs a POSIX shell")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for folder in ("samples", "board"):
        shutil.copytree(ROOT / folder, folder, dirs_exist_ok=True)
    ended = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True, timeout=300)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def run_recipes(*recipes):
    return run("bash", "-euo", "pipefail", "-c", "\n".join(recipes))


@pytest.mark.slow
def test_tutorial(cli):
    Path("ista.py").write_text(*blocks("tutorial.md", "python"))
    run_recipes(*blocks("tutorial.md", "sh"))

    def lead(sample, output, baseline="downsample_snr_db"):
        scores = cli("compare", f"samples/{sample}.flac", output, "--measurements", f"{sample}.npz", "--json").records[
            0
        ]
        return scores["snr_db"] - scores[baseline]

    assert abs(lead("guitar", "embedded.wav")) < 3 < lead("guitar", "joint.wav")
    assert lead("piano", "piano.wav") < 0 < lead("bat", "bat.wav", "bandpass_snr_db") < lead("bat", "bat.wav")
    assert {row["solver"] for row in rows("race/summary.csv")} == {"admm", "omp", "ista:ista"}
    assert all(Path(name).exists() for name in ("guitar.png", "guitar.html", "race/snr_db.png"))


@pytest.mark.slow
def test_matrices_walk():
    run_recipes(*blocks("matrices.md", "sh"))
    guitar = soundfile.read("samples/guitar.flac", frames=44100)[0].mean(axis=1)
    assert snr(guitar[:256] @ np.load("phi.npy")[0].T, rdcs.load("y.npz").y[0, 0]) > 120
    assert snr(guitar, np.load("x.npy")[:, 0]) > 10
    assert snr(np.load("truth.npy").ravel(), np.load("exact.npy")[:, 0]) > 60
    assert snr(soundfile.read("samples/piano.flac", frames=40000)[0], soundfile.read("filled.wav")[0]) > 25


@pytest.mark.slow
@pytest.mark.parametrize("page", ["batches.md", "sweeps.md"])
def test_shell_recipes(page):
    recipes = [block for block in blocks(page, "sh") if "ffmpeg" not in block]
    assert re.search(r"SNR|snr_db", run_recipes(*recipes))


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_ffmpeg_recipe():
    (recipe,) = (block for block in blocks("batches.md", "sh") if "ffmpeg" in block)
    run_recipes(recipe)
    assert rdcs.load("m.npz").header.frames == 176400
    assert Path("m.m4a").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice") and not os.environ.get("CI"), reason="needs ngspice")
def test_hardware_walk():
    run_recipes(*blocks("hardware.md", "sh"))
    plain, calibrated, perfect = map(json.loads, Path("scores.jsonl").read_text().splitlines())
    assert plain["snr_db"] + 3 < calibrated["snr_db"] > perfect["snr_db"] - 3  # as for one mixer on the bench
    assert calibrated["gain_db"] == pytest.approx(0, abs=0.1)
    assert calibrated["delay_seconds"] == pytest.approx(0.01, abs=2e-5)
    assert calibrated["drift_ppm"] == pytest.approx(50, abs=1)
    found = findings(load_calibration("device.npz"))
    corners = [1 / (2 * np.pi * ohms * farads) for ohms, farads in [(8e3, 1e-6), (1e3, 10e-9)]]
    assert [found["coupling_hz"], found["low_pass_hz"], found["reset_ns"]] == pytest.approx([*corners, 6000], rel=0.1)


@pytest.mark.slow
def test_payoff_recipe():
    assert re.search(
        r"At snr_db = 15 .* fewer measurements than plain converters on", run_recipes(*blocks("payoff.md", "sh"))
    )
    assert {"best", "one mixer", "downsampling"} <= {row["entry"] for row in rows("noisy/needed.csv")}


@pytest.mark.slow
def test_report_recipe():
    assert "13 versions" in run_recipes(*blocks("report.md", "sh"))


@pytest.mark.slow
def test_solver_walk():
    plugin, script, *_ = blocks("solvers.md", "python")
    Path("mine.py").write_text(plugin)
    run_recipes(blocks("solvers.md", "sh")[0])
    guitar = soundfile.read("samples/guitar.flac", frames=44100)[0]
    default = snr(guitar, rdcs.reconstruct(rdcs.load("song.npz")).audio.reshape(guitar.shape))
    assert snr(guitar, soundfile.read("song.reconstructed.wav")[0]) == pytest.approx(default, abs=1)
    assert "mine:omp" in Path("guitar.html").read_text(encoding="utf-8")
    called, by_hand = map(float, run(sys.executable, "-c", script).split())
    assert called == pytest.approx(by_hand)


@pytest.mark.slow
def test_method_walk():
    Path("whole.py").write_text(blocks("solvers.md", "python")[2])
    run_recipes(blocks("solvers.md", "sh")[1])
    snrs = {(row["method"], row["options.steps"]): float(row["snr_db"]) for row in rows("methods/summary.csv")}
    assert sorted(snrs, key=snrs.get) == [("whole:loop", "2"), ("embedded", ""), ("whole:loop", "40"), ("joint", "")]
    assert Path("methods/peak_error.png").exists()


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("chips", [name for name in FAMILIES if name in Acquisition.declarations()["chips"].help])
def test_the_manuals_method_is_near_gabor_on_every_family(chips, noise):
    exec(blocks("solvers.md", "python")[2], whole := {})
    sound = music(0.5, 16000, 1)
    taken = rdcs.measure(sound, 16000, chips=chips, noise=noise, interval=256)
    own, gabor = (snr(sound, rdcs.reconstruct(taken, method=method).audio) for method in (whole["loop"], "gabor"))
    assert own > min(gabor, 25) - 3


def test_dictionary_walk():
    Path("learn.py").write_text(blocks("solvers.md", "python")[3])
    run_recipes(blocks("solvers.md", "sh")[2])
    dct, learned = rows("bases/summary.csv")
    assert float(learned["snr_diff_db"]) == pytest.approx(float(learned["snr_db"]) - float(dct["snr_db"]), abs=1e-6)
    assert float(learned["snr_diff_db"]) > -3


def test_damage_walk():
    run_recipes(*blocks("damage.md", "sh"))
    piano = soundfile.read("samples/piano.flac", frames=60000)[0]
    for name in ("dropout", "clipped"):
        damaged, restored = (soundfile.read(f"{name}{ending}.wav")[0] for ending in ("", ".reconstructed"))
        assert snr(piano, restored) > snr(piano, damaged) + 10


def test_wildlife_walk():
    run_recipes(*blocks("wildlife.md", "sh"))
    assert soundfile.info("recovered/site1/bat.reconstructed.wav").frames == soundfile.info("samples/bat.flac").frames


def test_torch_recipe():
    torch = pytest.importorskip("torch")
    recipe, physics = blocks("torch.md", "python")
    exec(recipe, names := {})
    forward, x = names["forward"], names["x"]
    assert snr(names["sensing"].y.ravel(), forward(x).detach().ravel()) > 100
    assert torch.autograd.gradcheck(forward, x, fast_mode=True)
    if find_spec("deepinv"):
        exec(physics, names)
        assert snr(forward(x).detach(), forward(names["least_norm"])) > 60


def test_python_example():
    assert float(run(sys.executable, "-c", *blocks("python.md", "python")).split()[0]) > 15


def test_config_example(cli, song):
    Path("mine.toml").write_text(*blocks("commands.md", "toml"))
    assert cli("measure", "song.wav", "--config", "mine.toml", "--json").records[0]["rate"] == 32000


@pytest.mark.skipif(not (shutil.which("octave") and shutil.which("zip")), reason="needs Octave and zip")
def test_matlab_writer():
    taken = rdcs.measure(music(0.05), 44100, interval=64)
    scipy.io.savemat("in.mat", {"y": taken.y, "bank": taken.chips})
    Path("write_rdcs.m").write_text(*blocks("format.md", "matlab"))
    run("octave", "--no-gui", "--eval", "load in.mat; write_rdcs('out.npz', y, bank, 24000, 44100)")
    np.testing.assert_array_equal(rdcs.load("out.npz").y, taken.y)
    np.testing.assert_array_equal(rdcs.load("out.npz").chips, taken.chips)


@pytest.mark.parametrize("name", Acquisition.names() + Capture.names() + Notation.names() + Recovery.names())
def test_every_setting_is_documented(name):
    assert f"`--{name.replace('_', '-').replace('options', 'option')}`" in PAGES["flags.md"].read_text(encoding="utf-8")


def test_the_page_of_flags_is_up_to_date():
    assert PAGES["flags.md"].read_text(encoding="utf-8") == runpy.run_path(ROOT / "docs" / "flags.py")["page"]()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text(encoding="utf-8")):
        path = PAGES[page].parent / (target or page)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
