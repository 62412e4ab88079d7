"""The rules of docs/architecture.md, and the promise of the public names."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import rdcs

PACKAGE = Path(rdcs.__file__).parent
OUTER = ("typer", "rich", "soundfile", "rdcs.files", "rdcs.jobs", "rdcs.cli", "rdcs.sweep", "rdcs.report", "rdcs.api")
FORBIDDEN = {
    "model": (*OUTER, "rdcs.acquisition", "rdcs.recovery"),
    "acquisition": (*OUTER, "rdcs.recovery", "rdcs.calibration"),
    "calibration": (*OUTER, "rdcs.acquisition", "rdcs.recovery"),
    "recovery": (*OUTER, "rdcs.acquisition", "rdcs.calibration"),
    "evaluation": OUTER,
    "settings": (*OUTER, "numpy"),
    "files": ("typer", "rich", "rdcs.jobs", "rdcs.cli", "rdcs.sweep", "rdcs.acquisition", "rdcs.recovery"),
    "jobs": ("typer", "rich", "rdcs.cli", "rdcs.sweep", "rdcs.report"),
    "sweep": ("typer", "rich", "rdcs.cli", "rdcs.report"),
    "report": ("typer", "rich", "rdcs.cli", "rdcs.sweep", "matplotlib"),
}


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_flow_one_way(folder):
    nodes = [node for path in (PACKAGE / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert imported
    assert not [name for name in imported if name.startswith(FORBIDDEN[folder])]


@pytest.mark.parametrize(
    ("call", "heavy"),
    [
        ("--help", "numpy"),
        ("measure song.wav --force", "av"),
        ("info song.npz", "scipy"),
        ("reconstruct song.npz", "scipy"),
    ],
)
def test_start_up_imports_only_what_it_needs(measured, call, heavy):
    script = f"import sys, rdcs.cli.app as m; sys.exit(m.run({call.split()}) or {heavy!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_the_public_names():
    verbs = {"measure", "reconstruct", "compare", "load", "save", "assemble"}
    assert set(rdcs.__all__) >= verbs | {"Measurements", "Reconstruction", "Scores", "RdcsError"}
    assert all(callable(getattr(rdcs, name)) for name in rdcs.__all__)
