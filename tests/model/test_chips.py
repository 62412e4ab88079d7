import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hadamard
from scipy.stats import kstest

import rdcs
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.chips.walsh import level_counts, level_sizes, walsh_rows
from rdcs.model.signals.splines import cross_correlation


def chips(family, channels=2, **settings):
    return rdcs.measure(np.ones((8, channels)), 8000, chips=family, **{"interval": 64, **settings}).chips


def test_walsh_rows_are_hadamard_rows_by_sign_changes():
    matrix = hadamard(64)
    by_sequency = matrix[np.argsort(np.count_nonzero(np.diff(matrix), axis=1))]
    np.testing.assert_array_equal(walsh_rows(np.arange(64), 64), by_sequency)


def test_the_papers_share():
    assert level_counts(1024, 512) == [2, 2, 4, 8, 16, 32, 64, 128, 205, 51]


@given(st.integers(2, 14), st.floats(0, 1))
def test_the_share_hands_out_exactly_the_branches(power, ratio):
    interval = 2**power
    branches = max(1, round(ratio * interval))
    counts = level_counts(interval, branches)
    assert sum(counts) == branches
    assert all(0 <= count <= size for count, size in zip(counts, level_sizes(interval), strict=True))


@pytest.mark.parametrize("family", ["wht", "scrambled"])
def test_multilevel_rows_are_orthogonal_signs(family):
    for bank in chips(family).astype(int):
        assert set(np.unique(bank)) == {-1, 1}
        np.testing.assert_array_equal(bank @ bank.T, 64 * np.eye(32))


def test_scrambled_rows_stay_in_their_octave_but_spread_over_it():
    plain, scrambled = (
        chips(family)[0].astype(int) @ walsh_rows(np.arange(64), 64).T for family in ("wht", "scrambled")
    )
    for sequency, spread in zip(np.abs(plain).argmax(axis=1), scrambled, strict=True):
        assert {int(n).bit_length() for n in np.flatnonzero(spread)} == {int(sequency).bit_length()}
    assert np.count_nonzero(scrambled[-1]) > 8


def test_serial_chips_are_one_sequence_dumped_in_turn():
    bank = chips("serial", interval=50, branches=7)[0]
    np.testing.assert_array_equal(np.abs(bank).sum(axis=0), 1)
    assert (np.diff(np.abs(bank).argmax(axis=0)) >= 0).all()
    assert set(np.abs(bank).sum(axis=1)) == {7, 8}


def test_bernoulli_chips_are_fair_and_independent():
    bank = chips("bernoulli", interval=1001, branches=100)[0].astype(float)
    assert abs(bank.mean()) < 0.01
    assert np.abs(bank @ bank.T / 1001 - np.eye(100)).max() < 0.16


@pytest.mark.parametrize("family", ["wht", "scrambled", "bernoulli", "serial"])
def test_each_channel_and_seed_draws_its_own_bank(family):
    first = chips(family)
    assert (first[0] != first[1]).any()
    assert (first != chips(family, seed=1)).any()
    np.testing.assert_array_equal(first, chips(family, channels=3)[:2])


def test_prefiltered_chips_cancel_the_cross_correlation():
    taps, filtered = cross_correlation(1, 2), chips("bernoulli", kernel_degree=1, prefilter=2)
    undone = sum(tap * np.roll(filtered, lag - len(taps) // 2, axis=2) for lag, tap in enumerate(taps))
    np.testing.assert_allclose(undone, chips("bernoulli"), atol=1e-12)


def test_normal_values_are_normal_and_can_be_skipped_to():
    values = Stream(0, Purpose.NOISE).normal(20000)
    assert kstest(values, "norm").pvalue > 0.01
    np.testing.assert_allclose(Stream(0, Purpose.NOISE, skip=123).normal(5), values[123:128])


@pytest.mark.filterwarnings("ignore:--flip-rate 1e.06 is more than .* so 12000 was used")
@pytest.mark.parametrize(("given", "flips"), [({}, 1200), ({"flip_rate": 480}, 480), ({"flip_rate": "1000k"}, 12000)])
def test_markov_rows_flip_at_their_rate(given, flips):
    taken = rdcs.measure(np.zeros((9, 2)), 48000, chips="markov", interval=1000, **given)
    rdcs.save(taken, "m.npz")
    chips = rdcs.load("m.npz").chips
    assert (set(np.unique(chips)), rdcs.load("m.npz").header.flip_rate) == ({-1, 1}, flips)
    changes = np.diff(chips) != 0
    assert changes.mean() * 24000 == pytest.approx(flips, rel=0.03)
    assert (changes[..., 1:] & changes[..., :-1]).mean() == pytest.approx(changes.mean() ** 2, rel=0.2)
    assert abs(chips[..., 0].mean()) < 0.1
    assert (chips[0] != chips[1]).any()
