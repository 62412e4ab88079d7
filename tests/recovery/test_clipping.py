import numpy as np
import pytest
import soundfile
from scipy.optimize import linprog

import rdcs
from rdcs.settings.config import shipped
from tests.support import admm, music, snr

AUDIO = music(0.4)


def clipped_at(share, **settings):
    settings = {"interval": 256, **settings}
    return rdcs.measure(
        AUDIO, 44100, full_scale=share * np.abs(rdcs.measure(AUDIO, 44100, **settings).y).max(), **settings
    )


def test_admm_finds_the_linear_programs_optimum_with_inequalities():
    rng = np.random.default_rng(0)
    matrix, y = rng.normal(size=(20, 50)), rng.normal(size=(6, 20))
    sides = np.sign(y) * (np.abs(y) > 1)
    y = np.clip(y, -1, 1)
    x = admm(matrix, y, np.zeros(6), 1e-4, 20_000, sides).x
    both = np.hstack([matrix, -matrix])
    for found, own, side in zip(x, y, sides, strict=True):
        free = side != 0
        best = linprog(np.ones(100), -side[free, None] * both[free], -np.ones(free.sum()), both[~free], own[~free])
        assert np.abs(found).sum() == pytest.approx(best.fun, rel=2e-3)
        np.testing.assert_allclose(np.clip(matrix @ found, -1, 1), own, atol=1e-4)


@pytest.mark.parametrize("method", ["embedded", "filter", "joint"])
@pytest.mark.parametrize(
    "settings", [{}, {"chips": "markov"}, {"bits": 12}, {"kernel_degree": 0, "chips": "lfsr"}], ids=str
)
def test_a_clipped_reading_is_no_value(method, settings):
    taken = clipped_at(0.5, **settings)
    unaware = rdcs.Measurements(
        rdcs.measure(AUDIO, 44100, interval=256, **settings).header, taken.design, taken.readings
    )
    result = rdcs.reconstruct(taken, method=method)
    assert result.clipped_readings == np.count_nonzero(np.abs(taken.y) == np.abs(taken.y).max()) > 10
    assert snr(AUDIO, result.audio) > snr(AUDIO, rdcs.reconstruct(unaware, method=method).audio) + 0.3


def test_it_is_no_worse_than_leaving_those_readings_out_with_any_solver():
    taken = clipped_at(0.5, interval=64)
    p = rdcs.problem(taken)
    x = np.zeros((*p.bounds.shape, 68))
    for k, c in np.ndindex(p.bounds.shape):
        kept = p.clipped[k, c] == 0
        x[k, c] = admm(p.theta[c][kept], p.y[None, k, c, kept], np.zeros(1)).x
    with pytest.warns(UserWarning, match="miss their bound"):
        left_out = snr(AUDIO, p.reconstruct(x).audio)
    for solver in ("admm", lambda theta, y, bounds: admm(theta, y, bounds).x):
        assert snr(AUDIO, rdcs.reconstruct(taken, solver=solver).audio) > left_out


def test_assemble_knows_both_ends_of_a_converters_codes():
    codes, chips = np.array([[0, 1, 254, 255], [128, 130, 90, 7]]), np.random.default_rng(0).choice([-1, 1], (4, 16))
    taken = rdcs.assemble(codes, chips, 8000, zero=128, scale=1 / 64, full_scale=2)
    assert rdcs.problem(taken).clipped[:, 0].tolist() == [[-1, 0, 0, 1], [0, 0, 0, 0]]


@pytest.mark.slow
@pytest.mark.parametrize("chips", ["scrambled", "markov", "bernoulli", "lfsr"])
@pytest.mark.parametrize("share", [0.2, 0.45])
@pytest.mark.filterwarnings("ignore:.*did not converge")  # the embedded method's, here and there
def test_under_heavy_clipping_joint_is_not_behind(chips, share):
    design = {"chips": chips, "interval": 128}
    level = np.quantile(np.abs(rdcs.measure(AUDIO, 44100, **design).y), 1 - share)
    taken = rdcs.measure(AUDIO, 44100, full_scale=float(level), **design)
    joint = rdcs.reconstruct(taken, method="joint")
    assert snr(AUDIO, joint.audio) > max(0, snr(AUDIO, rdcs.reconstruct(taken).audio) - 0.5)
    assert not joint.unconverged


def clipped_share(share, chips):
    level = np.quantile(np.abs(rdcs.measure(AUDIO, 44100, chips=chips, interval=256).y), 1 - share)
    return rdcs.measure(AUDIO, 44100, chips=chips, interval=256, full_scale=float(level))


def scores(taken, *methods):
    return [snr(AUDIO, rdcs.reconstruct(taken, method=method).audio) for method in methods]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gabor", "social"])
@pytest.mark.parametrize("chips", ["scrambled", "markov", "bernoulli", "lfsr"])
def test_the_short_time_rivals_keep_up_under_clipping_with_any_rows(method, chips):
    rival, embedded = scores(clipped_share(0.2, chips), method, "embedded")
    assert rival > embedded - 1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "share"), [("guitar", 0.3), ("ensemble", 0.3), ("piano", 0.1)])
@pytest.mark.parametrize("design", [{"chips": "lfsr"}, {"noise": 0.03}], ids=str)
def test_joint_keeps_up_with_social_when_the_converter_clips(name, share, design):
    audio = soundfile.read(shipped("samples") / f"{name}.flac", frames=30000, always_2d=True)[0][:, :1]
    level = np.quantile(np.abs(rdcs.measure(audio, 44100, **design).y), 1 - share)
    taken = rdcs.measure(audio, 44100, full_scale=float(level), **design)
    joint, social = (snr(audio, rdcs.reconstruct(taken, method=method).audio) for method in ("joint", "social"))
    assert joint > social - 2


@pytest.mark.parametrize("interval", [256, 1280])
def test_rows_that_resemble_each_other_do_not_stop_the_default_solver_early(interval):
    """Nearly square Gaussian rows are ill-conditioned, and the slack variables must still reach their places."""
    design = {"chips": "gaussian", "ratio": "7/8", "noise": 0.03, "interval": interval}
    sound = AUDIO[:6000, :1]
    level = float(np.quantile(np.abs(rdcs.measure(sound, 44100, **design).y), 0.6))
    taken = rdcs.measure(sound, 44100, full_scale=level, **design)
    default, optimum = (snr(sound, rdcs.reconstruct(taken, tol=tol).audio) for tol in (None, 1e-3))
    assert default > optimum - 0.5
