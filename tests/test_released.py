"""What a release offered stays: its functions, the attributes and methods of what they return, and its flags."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import rdcs
from tests.surface import PROBE, objects, surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("fixtures/released-*.json")}


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_calls_attributes_and_flags_stay(release, today):
    released = RELEASES[release]
    for name, parameters in released["calls"].items():
        if "." in name:
            assert today["calls"][name][: len(parameters)] == parameters, name
            continue
        now = inspect.signature(getattr(rdcs, name)).parameters
        placed = [key for key in parameters if now[key].kind != inspect.Parameter.KEYWORD_ONLY]
        assert list(now)[: len(placed)] == placed == parameters[: len(placed)], name
    assert set(released["attributes"]) <= {*today["attributes"], "Device.shared"}  # that one was always callable
    for name, flags in released["flags"].items():
        assert {flag for flag in flags if flag[0] == "-"} <= set(today["flags"][name])


def test_a_new_member_is_in_the_manual_or_starts_with_an_underscore(today):
    released = {name for release in RELEASES.values() for name in (*release["calls"], *release["attributes"])}
    instances = objects()
    pages = "".join(path.read_text(encoding="utf-8") for path in Path(__file__).parents[1].glob("docs/*.md"))
    for name in {*today["calls"], *today["attributes"]} - released:
        kind, _, member = name.rpartition(".")
        assert f"`{member}" in pages or f"{member} :" in inspect.getdoc(instances[kind]), name


def test_the_loudest_stretch_is_that_of_one_channel():
    audio = 0.01 * np.hstack([PROBE, PROBE])
    audio[4096:4352, 1] *= 50
    loudest = rdcs.sensing(rdcs.measure(audio, 8000, interval=64)).loudest(256)
    assert (loudest.first, loudest.channels, loudest.y.shape) == (64, (1,), (4, 1, 32))


@pytest.mark.parametrize("chips", ["scrambled", "serial"])
def test_a_calibrations_weights_and_constants_give_the_readings(chips):
    design = {"chips": chips, "interval": 16, "gain_error": 0.1, "offset": 0.02, "leak": 2}
    taken = rdcs.measure(PROBE, 8000, **design)
    calibration = rdcs.calibrate(PROBE, 8000, taken)
    s = rdcs.sensing(taken)
    x = s.samples(PROBE, 8000)[s.margin : -s.margin, 0].reshape(-1, 16)
    y = x @ (taken.chips[0] * calibration.weights(taken.header, 0)).T + calibration.constants(taken.header)[0]
    np.testing.assert_allclose(y[2:-2], taken.y[2:-2, 0], atol=0.02)
