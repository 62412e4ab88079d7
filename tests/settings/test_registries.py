"""A family, a method, a solver or a score is one new file. The files here are those of docs/architecture.md."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rdcs
from rdcs.settings.entries import FAMILIES, METHODS, SCORES, SOLVERS
from tests.support import rows

PACKAGE = Path(rdcs.__file__).parent
SWEEP = """
[measure]
interval = 64
chips = "sparse"
density = [0.2, 0.5]
[reconstruct]
solver = ["admm", "least_norm"]
"""


def run(*words):
    """In the copy of the package that stands in the current folder."""
    ended = subprocess.run([sys.executable, "-Xutf8", *words], capture_output=True, text=True, encoding="utf-8")
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def test_the_recipes_of_the_manual_reach_flags_configs_sweeps_files_and_the_api(song):
    shutil.copytree(PACKAGE, "rdcs", ignore=shutil.ignore_patterns("__pycache__"))
    manual = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    recipes = re.findall(r"```python\n# (rdcs/\S+)\n(.*?)```", manual, re.DOTALL)
    assert len(recipes) == 4
    for path, source in recipes:
        Path(path).write_text(source, encoding="utf-8")
    helped = run("-c", "import sys, rdcs.cli.app as m; m.run(['measure', '--help']); sys.exit('numpy' in sys.modules)")
    assert "--density" in helped and "sparse" in helped

    run("-m", "rdcs", "measure", "song.wav", "--chips", "sparse", "--density", "10%", "--interval", "64")
    assert np.mean(np.load("song.npz")["bank"] != 0) == pytest.approx(0.1, abs=0.02)
    run("-m", "rdcs", "reconstruct", "song.npz", "--method", "backprojection")
    scores = json.loads(run("-m", "rdcs", "compare", "song.wav", "song.reconstructed.wav", "--score", "peak", "--json"))
    assert scores["snr_db"] > 1 and 0 < scores["peak"] < 1
    Path("study.toml").write_text(SWEEP)
    run("-m", "rdcs", "sweep", "study.toml", "song.wav", "--score", "peak", "--jobs", "1")
    assert [row["density"] for row in rows()] == ["0.2", "0.2", "0.5", "0.5"]
    call = "import rdcs; print((rdcs.measure([1.0], 8000, chips='sparse', density=0.3).chips != 0).mean())"
    assert float(run("-c", call)) == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("registry", [FAMILIES, METHODS, SOLVERS, SCORES], ids=lambda registry: registry.kind)
def test_an_unknown_name_is_an_error(registry):
    with pytest.raises(rdcs.RdcsError, match=f"unknown {registry.kind} 'nothing'; use one of"):
        registry["nothing"]


def test_a_file_of_an_unknown_family_is_refused(cli, measured):
    np.savez("other.npz", **(dict(np.load("song.npz")) | {"chips": "chirps"}))
    assert cli("reconstruct", "other.npz").refused(1, "other.npz", "chirps")
