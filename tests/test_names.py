"""The names that the manual shows are promised: its flags, and the functions and members of the Python interface."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import typer

import rdcs
from rdcs.cli.app import application

ROOT = Path(__file__).parents[1]
MANUAL = "".join(path.read_text(encoding="utf-8") for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
PROBE = np.random.default_rng(0).uniform(-0.5, 0.5, (8000, 1))


@pytest.fixture(scope="module")
def objects():
    taken = rdcs.measure(PROBE, 8000, interval=16)
    return {
        "Measurements": taken,
        "Reconstruction": rdcs.reconstruct(taken),
        "Scores": rdcs.compare(PROBE, PROBE / 2, 8000),
        "Problem": rdcs.problem(taken),
        "Calibration": rdcs.calibrate(PROBE, 8000, taken),
        "Sensing": rdcs.sensing(taken),
    }


def test_the_reference_shows_each_public_name():
    assert set(re.findall(r"\.\. auto\w+:: (\w+)", MANUAL)) == set(rdcs.__all__)
    assert set(re.findall(r"\brdcs\.(\w+)\(", MANUAL)) <= set(rdcs.__all__)


def test_each_member_that_is_shown_exists(objects):
    listed = dict(re.findall(r"autoclass:: (\w+)\(\)\n +:members: (.*)", MANUAL))
    for kind, instance in objects.items():
        lines = re.findall(r"^([\w, ]+) : ", inspect.getdoc(type(instance)), re.MULTILINE)
        names = ", ".join(filter(None, [*lines, listed.get(kind)])).split(", ")
        assert len(names) > 3 and all(hasattr(instance, name) for name in names), kind


def test_each_flag_of_a_command_in_the_manual_exists():
    commands = typer.main.get_command(application()).commands
    calls = re.findall(r"\brdcs (\w+) ([^|`\n#]*)", MANUAL)
    assert len(calls) > 50
    for name, words in calls:
        if name in commands:
            flags = {flag for option in commands[name].params for flag in option.opts + option.secondary_opts}
            assert set(re.findall(r"(?<= )--[a-z-]+", f" {words}")) <= flags | {"--help"}, (name, words)


@pytest.mark.parametrize("chips", ["scrambled", "serial"])
def test_a_calibrations_weights_and_constants_give_the_readings(chips):
    design = {"chips": chips, "interval": 16, "gain_error": 0.1, "offset": 0.02, "leak": 2}
    taken = rdcs.measure(PROBE, 8000, **design)
    calibration = rdcs.calibrate(PROBE, 8000, taken)
    s = rdcs.sensing(taken)
    x = s.samples(PROBE, 8000)[s.margin : -s.margin, 0].reshape(-1, 16)
    y = x @ (taken.chips[0] * calibration.weights(taken.header, 0)).T + calibration.constants(taken.header)[0]
    np.testing.assert_allclose(y[2:-2], taken.y[2:-2, 0], atol=0.02)
