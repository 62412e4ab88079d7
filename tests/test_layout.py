"""The rules of docs/architecture.md."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import rdcs

PACKAGE = Path(rdcs.__file__).parent
CORE = {"common", "running", "settings", "model"}
WORK = CORE | {"acquisition", "recovery", "calibration", "evaluation", "files"}
MAY_IMPORT = {
    "common": set(),
    "running": {"common", "settings"},
    "settings": {"common", "model"},
    "model": CORE,
    **dict.fromkeys(WORK - CORE, CORE),
    "verbs": WORK,
    "studies": WORK | {"verbs"},
    "cli": WORK | {"verbs", "studies"},
}
ONLY_IN = {"typer": {"cli"}, "rich": {"cli"}, "soundfile": {"files", "evaluation", "studies"}}


def imports():
    """Each module's, wherever in it they stand. The root's two files are only doors to `verbs` and `cli`."""
    paths = {".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items() if not name.startswith("rdcs.__")}
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level and node.module != "rdcs", name
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                found[name] |= {own if own in paths else node.module for own in named}
    return found


def test_imports_flow_one_way():
    found = imports()
    assert {name.split(".")[1] for name in found} == set(MAY_IMPORT)
    for name, imported in found.items():
        layer = name.split(".")[1]
        for package, *inner in (own.split(".") for own in imported):
            assert package != "rdcs" or {*inner[:1]} <= MAY_IMPORT[layer] | {layer}, (name, inner)
            assert layer in ONLY_IN.get(package, {layer}), (name, package)


def test_no_import_goes_in_a_circle():
    """A module also imports the package of each module that it names, unless it stands in that package."""
    found = imports()
    for name, imported in found.items():
        imported |= {package for own in imported if not name.startswith(package := own.rpartition(".")[0])}
    assert list(TopologicalSorter(found).static_order())


@pytest.mark.parametrize(
    ("call", "heavy"),
    [
        ("measure song.wav --force", "scipy"),
        ("measure song.wav --force", "bs4"),
        ("reconstruct song.npz", "bs4"),
        ("measure song.wav --force", "av"),
        ("info song.npz", "scipy"),
        ("reconstruct song.npz", "scipy"),
    ],
)
def test_start_up_imports_only_what_it_needs(measured, call, heavy):
    script = f"import sys, rdcs.cli.app as m; sys.exit(m.run({call.split()}) or {heavy!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
