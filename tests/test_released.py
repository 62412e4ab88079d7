"""What a release offered stays: its functions, the attributes and methods of what they return, and its flags."""

import inspect
import json
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import typer

import rdcs
from rdcs.cli.app import app

FIXTURES = Path(__file__).with_name("fixtures")
PROBE = np.random.default_rng(0).uniform(-0.5, 0.5, (8000, 1))


@pytest.fixture(params=sorted(FIXTURES.glob("released-*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_calls_and_attributes(released):
    taken = rdcs.measure(PROBE, 8000, interval=16)
    today = SimpleNamespace(
        **{name: getattr(rdcs, name) for name in rdcs.__all__ if name.islower()},
        Measurements=taken,
        Header=taken.header,
        Reconstruction=rdcs.reconstruct(taken),
        Scores=rdcs.compare(PROBE, PROBE / 2, 8000),
        Problem=rdcs.problem(taken),
        Calibration=rdcs.calibrate(PROBE, 8000, taken),
        Design=taken.design,
        Sensing=rdcs.sensing(taken),
        Device=rdcs.sensing(taken).device,
    )
    for name, parameters in released["calls"].items():
        assert list(inspect.signature(attrgetter(name)(today)).parameters)[: len(parameters)] == parameters, name
    assert not any(inspect.ismethod(attrgetter(name)(today)) for name in released["attributes"])


def test_flags(released):
    commands = typer.main.get_command(app).commands
    for name, flags in released["flags"].items():
        assert set(flags) <= {flag for option in commands[name].params for flag in option.opts + option.secondary_opts}


@pytest.mark.parametrize("chips", ["scrambled", "serial"])
def test_a_calibrations_weights_and_constants_give_the_readings(chips):
    design = {"chips": chips, "interval": 16, "gain_error": 0.1, "offset": 0.02, "leak": 2}
    taken = rdcs.measure(PROBE, 8000, **design)
    calibration = rdcs.calibrate(PROBE, 8000, taken)
    s = rdcs.sensing(taken)
    x = s.samples(PROBE, 8000)[s.margin : -s.margin, 0].reshape(-1, 16)
    y = x @ (taken.chips[0] * calibration.weights(taken.header, 0)).T + calibration.constants(taken.header)[0]
    np.testing.assert_allclose(y[2:-2], taken.y[2:-2, 0], atol=0.02)
