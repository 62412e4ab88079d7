"""`Sensing.project` against a general solver, and its defining properties under every kind of device."""

import numpy as np
import pytest
from scipy.optimize import minimize

import rdcs
from rdcs.model.chips.design import DRAWN_FAMILIES
from tests.support import music

SOUND = music(0.05, 8000)
PROBE = np.random.default_rng(0).uniform(-0.5, 0.5, (8000, 2))
DEVICES = [
    *({"chips": chips} for chips in DRAWN_FAMILIES),
    *({"chips": chips, "kernel_degree": 2} for chips in ("scrambled", "markov", "serial")),
    {"chips": "lfsr", "mixers": 2},
    {"chips": "gaussian", "point_samples": True, "ratio": "7/8"},
]


def measured(sound, clipped=0, **settings):
    if clipped:
        settings["full_scale"] = float(np.quantile(np.abs(rdcs.measure(sound, 8000, **settings).y), 1 - clipped))
    return rdcs.measure(sound, 8000, **settings)


def is_a_projection(s, tolerance):
    rng = np.random.default_rng(0)
    x, *others = 0.3 * rng.normal(size=(6, s.n, len(s.operators)))
    before = x.copy()
    projected = s.project(x)
    assert np.array_equal(x, before) and projected.shape == x.shape
    assert s.meets_bounds(projected).all()
    assert np.linalg.norm(s.project(projected) - projected) < 1e-4 * np.linalg.norm(x)
    for feasible in map(s.project, others):  # the nearest point of a convex set makes an obtuse angle with all others
        step, side = x - projected, feasible - projected
        assert np.vdot(step, side) < tolerance * np.linalg.norm(step) * np.linalg.norm(side)


@pytest.mark.parametrize("device", DEVICES, ids=str)
@pytest.mark.parametrize(
    "converter", [{}, {"noise": 0.05}, {"bits": 4}, {"clipped": 0.2}, {"clipped": 0.2, "noise": 0.05}], ids=str
)
def test_it_is_a_projection_onto_the_bounds(device, converter):
    s = rdcs.sensing(measured(SOUND, interval=32, **device, **converter))
    is_a_projection(s, 0.02 if "kernel_degree" in device else 2e-3)


@pytest.mark.parametrize("chips", ["scrambled", "markov", "lfsr"])
def test_it_is_one_under_a_calibration(chips):
    device = {"chips": chips, "interval": 32, "gain_error": 0.1, "offset": 0.01, "leak": 3, "noise": 0.01}
    calibration = rdcs.calibrate(PROBE, 8000, rdcs.measure(PROBE, 8000, **device))
    is_a_projection(rdcs.sensing(rdcs.measure(SOUND, 8000, **device), calibration=calibration), 2e-3)


def test_a_lost_reading_does_not_bind_it():
    taken = rdcs.measure(SOUND[:, 0], 8000, chips="bernoulli", interval=32)
    y = taken.y.copy()
    y[3, 0, :5] = np.nan
    s = rdcs.sensing(rdcs.assemble(y, taken.chips, 8000, missing="nan", noise=0))
    matrix = s.operators[0] @ np.eye(s.n)
    np.testing.assert_allclose(s.project(np.zeros((s.n, 1)))[:, 0], np.linalg.pinv(matrix) @ s.y.ravel(), atol=1e-4)


@pytest.mark.parametrize("device", [{"chips": "markov"}, {"chips": "lfsr", "mixers": 2, "ratio": 0.25}, {}], ids=str)
def test_it_finds_the_point_that_a_general_solver_finds(device):
    s = rdcs.sensing(measured(SOUND[200:232, 0], 0.3, interval=32, noise=0.1, **device))
    x = np.random.default_rng(0).normal(size=(s.n, 1))
    room = {"type": "ineq", "fun": lambda z: s.bounds.item() ** 2 - np.sum(s.residuals(z[:, None]) ** 2)}
    projected = s.project(x)[:, 0]
    best = minimize(lambda z: np.sum((z - x[:, 0]) ** 2), projected, constraints=room, options={"maxiter": 300}).x
    assert np.linalg.norm(best - projected) < 2e-3 * np.linalg.norm(projected - x[:, 0])


@pytest.mark.parametrize("device", DEVICES, ids=str)
def test_the_norm_is_the_largest_singular_value(device):
    s = rdcs.sensing(rdcs.measure(SOUND, 8000, interval=32, **device))
    assert s.norm == pytest.approx(max(np.linalg.norm(a @ np.eye(s.n), 2) for a in s.operators), rel=2e-3)


def test_a_wrong_shape_is_named():
    s = rdcs.sensing(rdcs.measure(SOUND, 8000, interval=32))
    with pytest.raises(rdcs.RdcsError, match=rf"it must be \({s.n}, 2\)"):
        s.project(np.zeros(s.n))
