"""What the readings alone say of their noise, and of a recovery's error."""

import numpy as np
import pytest
import soundfile

import rdcs
from rdcs.settings.config import shipped
from tests.support import snr

AUDIO = soundfile.read(shipped("samples") / "ensemble.flac", frames=66150)[0].mean(axis=1, keepdims=True)


def anonymous(taken, **settings):
    """As a capture, which says nothing of its noise."""
    running = {"chips_per_reading": 2} if taken.design.free_running else {}
    return rdcs.assemble(taken.y, taken.chips, 24000, sample_rate=44100, frames=len(AUDIO), **running, **settings)


@pytest.mark.parametrize(("chips", "noise"), [("scrambled", 0.1), ("markov", 0.01), ("wht", 0.3), ("lfsr", 0.2)])
def test_the_noise_is_found_and_serves_nearly_as_well_as_the_truth(chips, noise):
    taken = rdcs.measure(AUDIO, 44100, chips=chips, noise=noise, interval=512)
    found, told = (rdcs.reconstruct(own, method="joint") for own in (anonymous(taken), taken))
    assert found.estimated_noise == pytest.approx(noise, rel=0.3) and told.estimated_noise is None
    assert snr(AUDIO, found.audio) > snr(AUDIO, told.audio) - 0.5


def test_it_is_sought_only_where_it_is_asked_for_or_the_file_cannot_vouch():
    def sought(taken, method="joint", **settings):
        return rdcs.reconstruct(taken, method=method, tol=1, **settings).estimated_noise is not None

    clean, impaired = (rdcs.measure(AUDIO, 44100, interval=64, duration=0.1, **own) for own in ({}, {"jitter": 0.1}))
    captured = [rdcs.assemble(clean.y, clean.chips, 24000, **own) for own in ({}, {"noise": 0}, {"noise": 0.1})]
    assert [sought(own) for own in (clean, impaired, *captured)] == [False, True, True, False, False]
    assert not sought(impaired, kappa=0.1) and not sought(impaired, "embedded")
    assert all(sought(clean, method, kappa="auto") for method in ("embedded", "filter", "joint"))


def test_seeking_it_in_a_clean_file_costs_little():
    taken = rdcs.measure(AUDIO, 44100)
    found, told = (snr(AUDIO, rdcs.reconstruct(taken, method="joint", kappa=own).audio) for own in ("auto", None))
    assert found > told - 0.7


@pytest.mark.parametrize("method", ["embedded", "filter", "joint"])
@pytest.mark.parametrize("design", [{}, {"ratio": 0.25}, {"noise": 0.1}], ids=str)
@pytest.mark.filterwarnings("error")
def test_a_recovery_knows_its_error_and_still_uses_every_reading(method, design):
    taken = rdcs.measure(AUDIO, 44100, **design)
    checked = rdcs.reconstruct(taken, method=method, check=True)
    assert checked.estimated_snr_db == pytest.approx(snr(AUDIO, checked.audio), abs=3)
    np.testing.assert_array_equal(checked.audio, rdcs.reconstruct(taken, method=method).audio)


@pytest.mark.filterwarnings("ignore:this design cannot see its error well")
def test_the_estimate_does_not_hang_on_the_tones_that_one_row_meets():
    turns = 2 * np.pi * np.arange(16000)[:, None] / 16000
    audio = 0.3 * np.sin(300 * turns) + sum(
        0.004 * np.sin(hertz * turns) for hertz in np.random.default_rng(0).uniform(2000, 7000, 30)
    )
    results = [rdcs.reconstruct(rdcs.measure(audio, 16000, ratio=0.25, seed=seed), check=True) for seed in range(8)]
    assert np.std([own.estimated_snr_db - snr(audio, own.audio) for own in results]) < 1


@pytest.mark.parametrize("design", ["--interval 16", "--interval 64 --ratio 1"])
def test_a_design_that_cannot_see_its_error_says_so(cli, song, design):
    cli("measure", "song.wav", "--duration", 0.1, *design.split())
    (record,) = cli("reconstruct", "song.npz", "--check", "--json").records
    assert record["estimated_snr_db"] is None and "cannot see its error" in record["warnings"][0]


@pytest.mark.parametrize("chips", ["markov", "wht"])
def test_an_estimate_from_rows_that_are_unlike_the_missing_ones_is_doubted(chips):
    with pytest.warns(UserWarning, match="cannot see its error well"):
        assert rdcs.reconstruct(rdcs.measure(AUDIO, 44100, chips=chips, ratio=0.25), check=True).estimated_snr_db


@pytest.mark.slow
@pytest.mark.parametrize("chips", ["scrambled", "bernoulli", "markov"])
@pytest.mark.filterwarnings("ignore:the readings do not look like sound")
def test_the_offsets_of_a_captures_branches_cost_less_than_white_noise_of_their_size(chips):
    clean, offset = (rdcs.measure(AUDIO, 44100, chips=chips, offset=size) for size in (None, 0.003))
    noisy = rdcs.measure(AUDIO, 44100, chips=chips, noise=np.std(offset.y - clean.y) / np.std(clean.y))
    found, white = (rdcs.reconstruct(taken, method="joint") for taken in (anonymous(offset), noisy))
    assert snr(AUDIO, found.audio) > snr(AUDIO, white.audio)


@pytest.mark.slow
@pytest.mark.parametrize("chips", ["scrambled", "bernoulli"])
@pytest.mark.parametrize("harmonics", [1, 27])
def test_a_sound_that_repeats_in_every_interval_is_not_taken_for_offsets(chips, harmonics):
    t = np.arange(len(AUDIO))[:, None] / 44100
    sound = sum(0.2 / k * np.sin(2 * np.pi * 375 * k * t) for k in range(1, harmonics + 1))
    taken = anonymous(rdcs.measure(sound, 44100, chips=chips, noise=0.1))
    assert snr(sound, rdcs.reconstruct(taken, method="joint").audio) > 18
