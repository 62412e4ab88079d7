"""The joint method and `--check` on sound that is not music, and on matrices that are not ours."""

import tracemalloc

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import chirp, lfilter

import rdcs
from rdcs.model.chips.design import DRAWN_FAMILIES
from rdcs.recovery.problem.inverse import InverseProblem
from rdcs.recovery.short_time.validation import Validation
from rdcs.settings.config import shipped
from tests.support import music, snr

BAT, BAT_RATE = soundfile.read(shipped("samples") / "bat.flac", frames=70000, always_2d=True)
GUITAR = soundfile.read(shipped("samples") / "guitar.flac", frames=22050)[0].mean(axis=1, keepdims=True)
TIME = np.arange(len(GUITAR))[:, None] / 44100
SOUNDS = {
    "guitar": GUITAR,
    "bells": soundfile.read(shipped("samples") / "bells.flac", frames=len(GUITAR))[0][:, :1],
    "tones": 0.4 * np.sin(2 * np.pi * 440 * TIME) + 0.3 * np.sin(2 * np.pi * 3100 * TIME),
}


def by_sequency(size):
    rows = scipy.linalg.hadamard(size)
    return rows[np.argsort(np.count_nonzero(np.diff(rows), axis=1))]


# Each takes a generator, M and N.
MATRICES = {
    "low Walsh": lambda rng, m, n: by_sequency(n)[:m],
    "high Walsh": lambda rng, m, n: by_sequency(n)[-m:],
    "natural Walsh": lambda rng, m, n: scipy.linalg.hadamard(n)[:m],
    "low cosines": lambda rng, m, n: scipy.fft.idct(np.eye(n)[:m]),
    "some cosines": lambda rng, m, n: scipy.fft.idct(rng.permutation(np.eye(n))[:m]),
    "decimating": lambda rng, m, n: np.eye(n)[:: n // m],
    "smoothing": lambda rng, m, n: np.exp(-(((np.arange(n) - n // m * np.arange(m)[:, None]) * m / n) ** 2)),
    "running sums": lambda rng, m, n: np.tri(n)[n // m - 1 :: n // m],
    "differences": lambda rng, m, n: np.diff(np.eye(n), axis=0)[:: n // m],
    "a gap": lambda rng, m, n: np.eye(n)[:m],
    "a mask": lambda rng, m, n: np.diag(rng.permutation(n) < m),
    "repeated": lambda rng, m, n: rng.choice([-1, 1], (m // 2, n)).repeat(2, axis=0),
    "negated": lambda rng, m, n: np.kron(rng.choice([-1, 1], (m // 2, n)), [[1], [-1]]),
    "held": lambda rng, m, n: rng.normal(size=(m // 2, n // 2)).repeat(2, axis=1),
    "0/1": lambda rng, m, n: rng.integers(0, 2, (m, n)),
    "Gaussian": lambda rng, m, n: rng.normal(size=(m, n)),
    "graded": lambda rng, m, n: rng.normal(size=(m, n)) * np.logspace(0, -4, m)[:, None],
    "circulant": lambda rng, m, n: scipy.linalg.circulant(rng.choice([-1, 1], n))[:m],
    "rank 1": lambda rng, m, n: np.outer(rng.normal(size=m), rng.normal(size=n)),
}


# The missing directions of these differ from their rows, so no held-out row can stand for them.
UNLIKE_WHAT_THEY_LACK = {
    *("low Walsh", "high Walsh", "natural Walsh", "low cosines", "decimating", "smoothing", "running sums"),
    *("differences", "a gap", "held", "rank 1", "some cosines", "a mask", "circulant"),
}


def generated(kind, seed, size, step, sound):
    return rdcs.measure(
        SOUNDS[sound], 44100, chips=1.0 * MATRICES[kind](np.random.default_rng(seed), size // step, size)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", MATRICES)
@settings(max_examples=4)
@given(st.integers(0, 99), st.sampled_from([64, 16, 128]), st.sampled_from([2, 4]), st.sampled_from([*SOUNDS]))
def test_on_any_matrix_joint_is_at_most_1_db_behind(kind, seed, size, step, sound):
    taken = generated(kind, seed, size, step, sound)
    joint, embedded = (snr(SOUNDS[sound], rdcs.reconstruct(taken, method=name).audio) for name in ("joint", "embedded"))
    assert joint > min(45, embedded - 1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("case", "bar"),
    [
        (("held", 0, 64, 4, "tones"), 42),
        (("low Walsh", 0, 16, 4, "tones"), 5.5),
        (("high Walsh", 0, 64, 2, "bells"), 20),
    ],
    ids=["the network's", "embedded", "linear"],
)
def test_the_guard_keeps_the_result_that_is_far_the_best(case, bar):
    """The guard was fitted to such sounds and matrices, so this shows only that its weights are in use."""
    assert snr(SOUNDS[case[-1]], rdcs.reconstruct(generated(*case), method="joint").audio) > bar


def vowel(seed):
    """A pulse train with vibrato through three formants, which is like nothing that the guard was fitted to."""
    rng = np.random.default_rng(seed)
    cycles = np.cumsum(rng.uniform(110, 220) * (1 + 0.03 * np.sin(2 * np.pi * 5 * TIME[:12000, 0]))) / 44100
    sound = np.diff(np.floor(cycles), prepend=0)
    for hertz in rng.uniform([300, 900, 2200], [800, 1900, 3200]):
        sound = lfilter([1], [1, -2 * 0.99 * np.cos(2 * np.pi * hertz / 44100), 0.99**2], sound)
    return 0.5 * sound[:, None] / np.abs(sound).max()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["low Walsh", "high Walsh", "decimating", "running sums", "differences", "held"])
def test_the_guard_holds_on_sound_that_it_was_not_fitted_to(kind):
    sound = vowel(len(kind))
    taken = rdcs.measure(sound, 44100, chips=1.0 * MATRICES[kind](np.random.default_rng(0), 32, 64))
    joint, *plain = (snr(sound, rdcs.reconstruct(taken, method=name).audio) for name in ("joint", "embedded", "linear"))
    assert joint > min(45, max(plain) - 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pattern"),
    [("tones", "110"), ("tones", "1110"), ("tones", "1100"), ("tones", "10110010"), ("sweep", "110")],
)
def test_samples_that_are_missing_in_a_regular_pattern_leave_no_alias(name, pattern):
    sound = SOUNDS["tones"][:, 0] if name == "tones" else chirp(TIME[:, 0], 200, 0.5, 13000)
    known = np.resize([mark == "1" for mark in pattern], len(sound))
    restored = rdcs.reconstruct(rdcs.assemble(sound[known], at=known, rate=44100), method="joint").audio[:, 0]
    assert snr(sound[500:-500], restored[500:-500]) > 45


@pytest.mark.parametrize("method", ["joint", "social", "gabor"])
def test_clicks_get_a_window_as_short_as_they_are(method):
    rng = np.random.default_rng(0)
    clicks = lfilter([0.1], [1, -1.6, 0.9], rng.normal(size=16000) * (rng.random(16000) < 0.001))
    taken = rdcs.measure(clicks, 44100, chips="bernoulli", interval=256, rate="full", point_samples=True)
    chosen, short = (rdcs.reconstruct(taken, method=method, window=size).audio[:, 0] for size in (None, 64))
    assert snr(clicks, chosen) > snr(clicks, short) - 0.5


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["joint", "linear", "gabor"])
@pytest.mark.parametrize("leak", [0, 0.01, 0.1])
def test_a_matrix_that_hardly_sees_a_constant_invents_no_offset(method, leak):
    row = np.random.default_rng(0).normal(size=(1, 128))
    taken = rdcs.measure(GUITAR[2000:12000], 44100, chips=(row - row.mean() + leak / 128).repeat(2, axis=0))
    assert abs(rdcs.reconstruct(taken, method=method).audio.mean()) < 0.2 * GUITAR.std()


@pytest.mark.slow
@pytest.mark.parametrize("kind", sorted(MATRICES.keys() - UNLIKE_WHAT_THEY_LACK))
@pytest.mark.parametrize("method", ["embedded", "joint", "linear"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:.*all 0 or 1")
def test_on_random_rows_the_check_is_within_4_db(kind, method, seed):
    result = rdcs.reconstruct(generated(kind, seed, 128, 2, "guitar"), method=method, check=True)
    assert result.estimated_snr_db == pytest.approx(snr(GUITAR, result.audio), abs=4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", sorted(UNLIKE_WHAT_THEY_LACK))
@pytest.mark.parametrize("method", ["embedded", "joint", "linear"])
def test_on_structured_rows_the_check_gives_no_wrong_figure(kind, method, recwarn):
    """Declining is the right answer here: low cosines, say, fit every held-out row and still lack the high band."""
    result = rdcs.reconstruct(generated(kind, 0, 128, 2, "guitar"), method=method, check=True)
    if result.estimated_snr_db is None:
        assert any("cannot see its error, as" in str(warning.message) for warning in recwarn)
    else:
        assert result.estimated_snr_db == pytest.approx(snr(GUITAR, result.audio), abs=5)


@pytest.mark.parametrize("method", ["embedded", "joint"])
@pytest.mark.parametrize("count", [48, 64])
@pytest.mark.filterwarnings("ignore:this design cannot see its error")
def test_a_row_that_repeats_another_changes_nothing(method, count):
    """The check may decline 48 rows, of which it holds out only two. It must then decline their pairs too."""
    rows = np.random.default_rng(0).choice([-1, 1], (count, 128))
    alone, paired = (
        rdcs.reconstruct(rdcs.measure(GUITAR, 44100, chips=chips), method=method, check=True)
        for chips in (rows, np.kron(rows, [[1], [-1]]))
    )
    assert snr(GUITAR, paired.audio) == pytest.approx(snr(GUITAR, alone.audio), abs=0.1)
    assert paired.estimated_snr_db == pytest.approx(alone.estimated_snr_db, abs=0.1)
    assert count == 48 or alone.estimated_snr_db is not None


def test_the_check_sees_through_a_method_that_makes_things_up():
    def loud(sensing):
        return np.random.default_rng(0).normal(size=(sensing.n, 1))

    with pytest.warns(UserWarning, match="miss their bound"):
        result = rdcs.reconstruct(rdcs.measure(GUITAR, 44100, chips="spread"), method=loud, check=True)
    assert result.estimated_snr_db == pytest.approx(snr(GUITAR, result.audio), abs=5)


def test_the_check_declines_where_the_samples_that_are_missing_form_gaps():
    kept = np.flatnonzero(np.arange(len(GUITAR)) % 3000 > 400)
    with pytest.warns(UserWarning, match="cannot see its error, as"):
        assert rdcs.reconstruct(rdcs.assemble(GUITAR[kept], at=kept, rate=44100), check=True).estimated_snr_db is None


@pytest.mark.slow
@pytest.mark.parametrize("chips", DRAWN_FAMILIES)
def test_an_offset_under_quiet_sound_costs_next_to_nothing(chips):
    quiet = 0.02 * music(0.4, channels=1)
    plain, raised = (
        snr(quiet, rdcs.reconstruct(rdcs.measure(quiet + offset, 44100, chips=chips), method="joint").audio - offset)
        for offset in (0, 0.5)
    )
    assert raised > plain - 1.5 > 25


@pytest.mark.parametrize("design", [{}, {"chips": "bernoulli", "interval": 1024}], ids=str)
def test_a_bat_comes_back_better_than_from_its_best_band(design):
    taken = rdcs.measure(BAT, BAT_RATE, config="wildlife", **design)
    assert (taken.header.rate, taken.header.ratio) == (BAT_RATE, 1 / 8)
    scores = rdcs.compare(BAT, rdcs.reconstruct(taken, config="wildlife").audio, BAT_RATE, taken)
    assert scores.downsample_snr_db < 0.1 and scores.snr_db > scores.bandpass_snr_db + 4


@pytest.mark.parametrize("seed", range(2))
def test_a_bat_comes_back_from_random_samples(seed):
    taken = rdcs.measure(BAT, BAT_RATE, config="wildlife", chips="random", seed=seed)
    joint, embedded = (snr(BAT, rdcs.reconstruct(taken, method=name).audio) for name in ("joint", "embedded"))
    assert joint > max(10, embedded + 8)


def test_the_window_that_is_chosen_is_nearly_the_best():
    taken = rdcs.measure(BAT, BAT_RATE, config="wildlife")
    chosen, *fixed = (
        snr(BAT, rdcs.reconstruct(taken, method="joint", window=n).audio) for n in (None, 128, 256, 512, 4096)
    )
    assert chosen > max(fixed) - 1 > fixed[-1]


def test_it_runs_until_the_estimate_settles():
    x = soundfile.read(shipped("samples") / "ensemble.flac", frames=44100)[0][:, :1]
    kept = np.random.default_rng(0).permutation(len(x))[: len(x) // 5]
    taken = rdcs.assemble(x[kept], at=kept, rate=44100, frames=len(x))
    settled, few, many = (snr(x, rdcs.reconstruct(taken, method="joint", rounds=n).audio) for n in (None, 2, 30))
    assert settled > max(few + 0.3, many - 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("chips", ["scrambled", "spread"])
def test_the_longest_interval_needs_no_dense_matrix(chips):
    rdcs.reconstruct(rdcs.measure(GUITAR, 44100, interval=64), method="joint", check=True)  # imports what is needed
    tracemalloc.start()
    taken = rdcs.measure(music(2, channels=1), 44100, chips=chips, interval=16384)
    result = rdcs.reconstruct(taken, method="joint", kappa="auto", check=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.estimated_snr_db > 25 and peak < 8192 * 16384  # less than the matrix in bytes


def test_sound_above_the_band_gets_its_own_rate_and_music_does_not(cli):
    samples = [shipped("samples") / f"{name}.flac" for name in ("bat", "bells", "ensemble")]
    bat, *music = cli("measure", *samples, "--out-dir", ".", "--json", "-j", 1).records
    assert bat["rate"] == bat["sample_rate"] and [record["rate"] for record in music] == [24000, 24000]
    assert not any(record["warnings"] for record in (bat, *music))
    assert "use --rate full" in cli("measure", samples[0], "--rate", "24k", "--force", "-o", "bat.npz").err


@pytest.mark.parametrize(("share", "rate"), [(0.2, 24000), (0.3, 44100)])
def test_the_rate_rises_once_a_quarter_of_the_energy_is_in_high_tones(share, rate):
    tones = np.sin(2 * np.pi * TIME * [900, 15000]) @ np.sqrt([1 - share, share])
    assert rdcs.measure(tones, 44100).header.rate == rate


@pytest.mark.parametrize(("step", "coherence"), [(1, 0), (2, 1), (4, 1)])
@pytest.mark.filterwarnings("ignore:.*all 0 or 1")
def test_decimation_makes_a_tone_wholly_coherent_with_its_alias(step, coherence):
    (rows,) = rdcs.sensing(rdcs.measure(GUITAR, 44100, chips=np.eye(64)[::step])).rows
    assert rows.coherence == pytest.approx(coherence, abs=1e-4)


@pytest.mark.parametrize("best", [128, 256, 512, 1024, 2048, 4096])
def test_the_search_finds_a_window_that_lies_between_those_it_starts_from(best):
    """The usual window, 4,096, is a second minimum of the trials' error."""
    random = np.random.default_rng(0)
    problem = InverseProblem(rdcs.sensing(rdcs.measure(random.normal(0, 0.1, 65536), 256000, rate="full")))

    def trial(part, window):
        error_db = 0.9 if window == 4096 != best else 1.2 * abs(np.log2(window / best))
        return np.random.default_rng(1).normal(0, 1000, (1, part.sensing.n)) * 10 ** (error_db / 20)

    assert Validation(problem).window(trial) == best
