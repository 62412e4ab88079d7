"""Each flaw against quadrature of the continuous signal. Time is in chips."""

import numpy as np
import pytest

import rdcs
from rdcs.acquisition.impairments import Impairments
from tests.support import integrate, music, quadrature, scipy_bspline, snr

RATE, SAMPLE_RATE, N = 8000, 12000, 32
FRAMES = np.arange(1200)
SETTINGS = {"rate": RATE, "interval": N, "chips": "bernoulli"}


def tones(t):
    return np.sin(0.21 * t + 1) + 0.5 * np.cos(2.3 * t) + 0.2


def held(t):
    return tones(np.floor(t * 1.5) / 1.5)


def measure(audio=None, **settings):
    return rdcs.measure(tones(FRAMES / 1.5) if audio is None else audio, SAMPLE_RATE, **SETTINGS | settings)


@pytest.mark.parametrize("kernel", range(4))
@pytest.mark.parametrize(("hold", "signal"), [("sinc", tones), ("zoh", held)])
@pytest.mark.parametrize("leak", [10, 0.05])
def test_a_leak_forgets_exponentially(kernel, hold, signal, leak):
    taken = measure(leak=leak, kernel_degree=kernel, hold=hold)
    expected = integrate(lambda t: signal(t) * np.exp((t - 10 * N) / (leak * N)), taken.chips[0], kernel, 9, 1 / 6)
    assert snr(expected, taken.y[9, 0]) > 100


@pytest.mark.parametrize("chips", ["serial", "lfsr"])
def test_one_mixer_has_one_gain_and_offset_and_leaks_until_each_dump(chips):
    taken = measure(chips=chips, ratio=0.25, leak=0.1, gain_error=0.2, offset=0.3)
    signs = taken.chips[0].sum(axis=0) if chips == "serial" else taken.chips[0, 9 * N : 10 * N]
    t, weights = quadrature(0, N, 1)
    left = weights * np.exp((t % 4 - 4) / (0.1 * N))
    terms = np.stack([signs[t.astype(int)] * tones(t + 9 * N) * left, left]).reshape(2, 8, -1).sum(axis=2).T
    (gain, offset), *_ = np.linalg.lstsq(terms, taken.y[9, 0])
    assert snr(terms @ [gain, offset], taken.y[9, 0]) > 100
    assert abs(gain - 1) > 1e-3 < abs(offset)


@pytest.mark.parametrize(("hold", "signal", "least"), [("sinc", tones, 100), ("zoh", held, 60)])
def test_jitter_moves_every_edge(hold, signal, least):
    taken = measure(np.tile(tones(FRAMES / 1.5), (2, 1)).T, jitter=0.1, hold=hold)
    edges = 9 * N + np.arange(N + 1) + Impairments(taken.header).edge_shifts(9 * N, N + 1)
    t, weights = quadrature(0, 1, 0.002)
    samples = np.diff(edges) * (signal(edges[:-1, None] + np.diff(edges)[:, None] * t) @ weights)
    assert snr(taken.chips @ samples, taken.y[9]) > least


@pytest.mark.parametrize("kernel", [1, 2, 3])
def test_jitter_moves_the_ramps_of_a_wider_kernel(kernel):
    taken = measure(jitter=0.1, kernel_degree=kernel, seed=2)
    chips, shifts = taken.chips[0], Impairments(taken.header).edge_shifts(9 * N, N)
    smooth = (chips[:, -2:] == chips[:, :1]).all(axis=1) & (chips[:, 0] == chips[:, 1])  # no ramp is cut by the dump
    (t, weights), (u, shares) = quadrature(-2, 2, 0.5), quadrature(0, 1, 1)
    places = 9 * N + np.arange(N)[:, None, None] + shifts[:, None, None] * u[:, None] + t
    slivers = shifts * (tones(places) @ (weights * scipy_bspline(t, kernel - 1)) @ shares)
    expected = integrate(tones, chips, kernel, 9) - (chips - np.roll(chips, 1, axis=1)) @ slivers
    assert smooth.any()
    assert snr(expected[smooth], taken.y[9, 0, smooth]) > (100 if kernel < 3 else 70)


@pytest.mark.filterwarnings("ignore:.*lies above")
def test_the_deviations_are_those_given_and_the_device_is_the_seeds():
    settings, audio = (
        {"interval": 1024, "ratio": 1, "chips": "scrambled"},
        np.random.default_rng(0).normal(size=(4000, 2)),
    )
    gains = [
        measure(own, gain_error="5%", **settings).y / measure(own, **settings).y for own in (audio, audio[::-1] + 1)
    ]
    np.testing.assert_allclose(gains[0], gains[1], rtol=1e-5)
    np.testing.assert_allclose(gains[0][0], gains[0][1], rtol=1e-5)
    assert (gains[0].mean(), gains[0].std()) == pytest.approx((1, 0.05), abs=0.004)
    offsets = measure(0 * audio, offset=0.001, **settings).y
    assert offsets.std() == pytest.approx(1024 * 0.001, rel=0.05)
    assert (offsets[0] == offsets[1]).all() and (offsets[0, 0] != offsets[0, 1]).all()
    assert (offsets != measure(0 * audio, offset=0.001, seed=1, **settings).y).all()
    # A constant's integral over a chip is the chip's length.
    lengths = measure(np.ones(600_000), jitter="5%", **settings | {"chips": "serial"})
    lengths = (lengths.y[1:-1, 0] * lengths.chips[0].sum(axis=0)).ravel()
    assert np.cumsum(lengths - 1, dtype=float).std() == pytest.approx(0.05, rel=0.02)


@pytest.mark.filterwarnings("ignore:.*lies above", "ignore:.*readings are clipped")
def test_flaws_at_zero_change_nothing_and_the_file_holds_only_their_values():
    np.testing.assert_array_equal(measure(jitter=0, gain_error=0, offset=0).y, measure().y)
    impairments = {"jitter": 0.05, "gain_error": 0.02, "offset": 0.001, "leak": 10, "full_scale": 3}
    rdcs.save(measure(), "perfect.npz")
    rdcs.save(measure(**impairments), "impaired.npz")
    perfect, impaired = np.load("perfect.npz"), np.load("impaired.npz")
    assert {name: impaired[name].item() for name in {*impaired} - {*perfect}} == impairments
    np.testing.assert_array_equal(impaired["packed"], perfect["packed"])


@pytest.mark.filterwarnings("ignore:.*lies above", "ignore:.*readings are clipped", "ignore:slow sound")
def test_a_fixed_range_clips_and_gives_one_step():
    exact, taken = measure().y, measure(full_scale=3, bits=5)
    np.testing.assert_allclose(measure(full_scale=3).y, np.clip(exact, -3, 3))
    np.testing.assert_allclose(taken.y, np.clip(np.rint(exact / 0.2), -15, 15) * 0.2, atol=1e-6)


def test_the_commands_count_what_clipped(cli, song):
    exact = rdcs.measure(music(), 44100, interval=128).y
    count = np.count_nonzero(np.abs(exact) >= 9.1)
    assert f"{count} readings clipped" in cli("measure", "song.wav", "--interval", 128, "--full-scale", 9.1).out
    for command in ("info", "reconstruct"):
        assert cli(command, "song.npz", "--json").records[0]["clipped_readings"] == count > 10
