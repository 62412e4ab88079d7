"""Whole scenes: passages beside each other, hiss, the background, and the joint method's guard."""

from itertools import combinations, pairwise
from unittest.mock import patch

import numpy as np
import pytest
import soundfile
from scipy.signal import chirp, lfilter, welch

import rdcs
from rdcs.recovery.methods.joint.guard import guarded
from rdcs.recovery.operators.stft import Stft
from rdcs.recovery.problem.inverse import InverseProblem
from rdcs.recovery.short_time import hiss
from rdcs.recovery.short_time.passages import partition, passages
from rdcs.settings.config import shipped
from tests.support import music, snr

BAT, BAT_RATE = soundfile.read(shipped("samples") / "bat.flac", frames=70000)
GUITAR = soundfile.read(shipped("samples") / "guitar.flac", frames=30000)[0][:, 0]
SHORT_TIME = ["joint", "social", "gabor"]


def recovered(sound, rate, method="joint", **design):
    return rdcs.reconstruct(rdcs.measure(sound, rate, **design), method=method).audio[:, 0]


def test_the_partition_is_the_best_of_all():
    values = np.random.default_rng(0).normal(size=9) + np.repeat([0, 3, 1], 3)

    def total(edges):
        return sum(np.var(values[a:b]) * (b - a) + 1.5 for a, b in pairwise(edges))

    every = ([0, *cuts, 9] for count in range(9) for cuts in combinations(range(1, 9), count))
    edges = partition(np.column_stack([np.ones(9), values]), lambda sums: -(sums[:, 1] ** 2) / sums[:, 0], 1.5)
    assert edges == min(every, key=total)


@pytest.mark.parametrize("method", SHORT_TIME)
@pytest.mark.parametrize("loud_first", [True, False])
def test_a_quiet_passage_is_as_good_beside_a_loud_one(method, loud_first):
    quiet, loud = 1e-3 * GUITAR, music(0.7, channels=1)[:, 0]
    scores = []
    for gain in (0, 1):
        parts = [gain * loud, np.zeros(6000), quiet]
        result = recovered(np.concatenate(parts if loud_first else parts[::-1]), 44100, method)
        scores.append(snr(quiet, result[-len(quiet) :] if loud_first else result[: len(quiet)]))
    assert scores[1] > scores[0] - 2 > 15


@pytest.mark.parametrize("neighbour", ["thump", "hum in the other channel"])
def test_a_bat_is_as_good_beside_low_sound(neighbour):
    bat = 0.1 * BAT / np.abs(BAT).max()
    t = np.arange(len(bat)) / BAT_RATE
    scores = []
    for gain in (0, 0.8):
        if neighbour == "thump":
            thump = np.sin(2 * np.pi * 100 * t[: BAT_RATE // 25]) * np.hanning(BAT_RATE // 25)
            scene = np.r_[gain * thump, np.zeros(8192), bat]
        else:
            scene = np.column_stack([bat, gain * np.sin(2 * np.pi * 50 * t)])
        scores.append(snr(bat, recovered(scene, BAT_RATE, config="wildlife")[-len(bat) :]))
    assert scores[1] > scores[0] - 2 > 8


def loudest(sound, frames):
    start = np.argmax(np.convolve(sound**2, np.ones(frames), "valid"))
    return sound[start : start + frames] * np.hanning(frames) ** 0.25


@pytest.mark.parametrize(
    ("sound", "rate", "config", "seconds", "pause"),
    [(BAT, BAT_RATE, "wildlife", 0.03, 0.04), (GUITAR, 44100, None, 0.1, 0.05)],
    ids=["bat", "guitar"],
)
def test_a_short_faint_sound_is_as_good_between_loud_ones(sound, rate, config, seconds, pause):
    faint = 1e-3 * loudest(sound, int(seconds * rate))
    loud = 0.5 * np.sin(np.arange(rate // 4) * 0.3) * np.hanning(rate // 4) ** 0.1
    scores = []
    for gain in (0, 1):
        side = np.r_[gain * loud, np.zeros(int(pause * rate))]
        result = recovered(np.r_[side, faint, side[::-1]], rate, config=config)
        scores.append(snr(faint, result[len(side) : -len(side)]))
    assert scores[1] > scores[0] - 2 > 8


@pytest.mark.parametrize("seed", range(6))
def test_each_interval_of_each_channel_is_in_one_passage(seed):
    rng = np.random.default_rng(seed)
    levels = np.repeat(10 ** rng.uniform(-5, -1, (60, 2)), rng.integers(200, 2500, 60), axis=0)
    taken = rdcs.measure(levels * rng.normal(size=levels.shape), 24000, interval=[256, 1024][seed % 2])
    problem = InverseProblem(rdcs.sensing(taken))
    counts = np.zeros(problem.y.shape[:2], int)
    for passage in passages(problem, 3, seeks_hiss=True):
        assert len(passage.kept) and np.isin(passage.kept, passage.taken).all()
        counts[np.ix_(passage.channels, passage.kept)] += 1
    assert (counts == 1).all()


def test_steady_stereo_stays_one_passage():
    problem = InverseProblem(rdcs.sensing(rdcs.measure(music(1.5), 44100)))
    (passage,) = passages(problem, 3, seeks_hiss=False)
    assert passage.channels == [0, 1] and len(passage.kept) == len(problem.sensing.y)


def test_silence_after_an_offset_is_silence():
    result = recovered(np.r_[0.3 * GUITAR + 0.3, np.zeros(30000)], 44100)
    assert np.abs(result[35000:]).max() < 1e-9


def test_a_clean_sweep_is_not_taken_for_noise():
    sweep = 0.5 * chirp(np.arange(93 * 256) / 24000, 100, 1, 10000)
    signs = np.random.default_rng(0).choice([-1, 1], (128, 256))
    taken = rdcs.assemble(sweep.reshape(-1, 256) @ signs.T, signs, 24000, point_samples=True)
    result = rdcs.reconstruct(taken, method="joint")
    assert result.estimated_noise < 0.01 and snr(sweep, result.audio[:, 0]) > 70


def test_a_stated_jitter_gives_its_true_noise():
    clean, shaken = (rdcs.measure(GUITAR, 44100, jitter=jitter) for jitter in (None, 0.1))
    noise = np.std(shaken.y - clean.y) / np.std(clean.y)
    assert rdcs.reconstruct(shaken, method="joint").estimated_noise == pytest.approx(noise, rel=0.15)


def test_every_second_sample_comes_back_as_well_as_by_interpolation():
    taken = rdcs.assemble(GUITAR[::2], at=np.arange(0, len(GUITAR), 2), rate=44100, frames=len(GUITAR))
    joint, linear = (snr(GUITAR, rdcs.reconstruct(taken, method=name).audio[:, 0]) for name in ("joint", "linear"))
    assert joint > min(linear - 2, 45)


@pytest.mark.parametrize(("chips", "is_guarded"), [(np.eye(64)[::2], True), ("spread", False)], ids=["even", "spread"])
@pytest.mark.filterwarnings("ignore:.*all 0 or 1")
def test_the_guard_removes_an_alias_that_no_measurement_contradicts(chips, is_guarded):
    sensing = rdcs.sensing(rdcs.measure(GUITAR, 44100, chips=chips, rate="full", point_samples=True))
    problem = InverseProblem(sensing)
    truth = sensing.samples(GUITAR, 44100).T / problem.scales
    alias = (truth * (-1) ** np.arange(sensing.n)).astype(np.float32)
    result = guarded(problem, Stft(2048, sensing.n), alias.copy())
    assert snr(truth, result) > 20 if is_guarded else np.array_equal(result, alias)


def night(seconds=1.5):
    sound = 1e-3 * np.random.default_rng(0).normal(size=int(seconds * BAT_RATE))
    calls = slice(20000, 20000 + len(BAT))
    sound[calls] += 0.2 * BAT
    return sound, calls


def test_hiss_is_set_apart_and_no_call_is_in_it():
    sound, calls = night()
    problem = InverseProblem(rdcs.sensing(rdcs.measure(sound, BAT_RATE, config="wildlife")))
    steady = np.concatenate([passage.kept for passage in passages(problem, 2, seeks_hiss=True) if passage.is_steady])
    assert len(steady) > 0.5 * len(problem.sensing.y) and steady.min() * 4096 > calls.stop - 20000


@pytest.mark.parametrize("chips", ["lfsr", "spread", "scrambled"])
def test_a_dense_steady_chord_is_no_hiss(chips):
    rng = np.random.default_rng(0)
    chord = np.sin(np.outer(np.arange(40000), rng.uniform(0.02, 0.6, 40)) + rng.uniform(0, 6, 40)).sum(axis=1)
    with patch.object(hiss, "estimate", wraps=hiss.estimate) as linear:
        rdcs.reconstruct(rdcs.measure(0.02 * chord, 24000, chips=chips), method="joint")
        assert not linear.called
        rdcs.reconstruct(rdcs.measure(0.02 * rng.normal(size=40000), 24000, chips=chips), method="joint")
        assert linear.called


@pytest.mark.parametrize(
    ("rate", "low", "high", "config", "bar"),
    [(48000, 7000, 9500, None, 24), (300000, 52000, 64000, "wildlife", 40), (48000, 2000, 3500, "wildlife", 40)],
)
def test_a_steady_band_of_noise_is_no_hiss(rate, low, high, config, bar):
    hertz = np.fft.rfftfreq(60000, 1 / rate)
    band = np.fft.irfft(np.fft.rfft(np.random.default_rng(0).normal(size=60000)) * ((hertz > low) & (hertz < high)))
    assert snr(band, rdcs.reconstruct(rdcs.measure(band, rate, config=config), method="joint").audio[:, 0]) > bar


@pytest.mark.parametrize("rate", [2048, 16000])
def test_the_textbook_demodulator_recovers_five_tones(rate):
    scores = []
    for rng in map(np.random.default_rng, range(5)):
        tones = np.cos(np.outer(np.arange(2048), rng.uniform(0.05, 3.1, 5)) + rng.uniform(0, 6, 5)).sum(axis=1) / 6
        chips = rng.choice([-1, 1], 2048)
        y = (tones * chips).reshape(-1, 8).sum(axis=1)
        taken = rdcs.assemble(y, chips, rate, chips_per_reading=8, point_samples=True)
        scores.append(snr(tones, rdcs.reconstruct(taken, method="joint").audio[:, 0]))
    assert np.median(scores) > 20


def test_calls_among_hiss_are_as_good_as_alone():
    sound, calls = night()
    whole, alone = (recovered(part, BAT_RATE, config="wildlife") for part in (sound, sound[: calls.stop]))
    assert snr(sound[calls], whole[calls]) > snr(sound[calls], alone[calls]) - 0.5


@pytest.mark.slow
@pytest.mark.parametrize("method", ["joint", "embedded"])
def test_the_background_has_the_true_spectrum_and_follows_its_level(method):
    white = np.random.default_rng(0).normal(size=600_000)
    hiss = 1e-3 * lfilter([1], [1, -0.6], white) * np.repeat([1, 4], 300_000)
    taken = rdcs.measure(hiss, 256_000, config="recorder")
    once, again = (rdcs.reconstruct(taken, method=method, background=True, jobs=n).audio[:, 0] for n in (1, 2))
    np.testing.assert_array_equal(once, again)
    for part in (slice(150_000), slice(450_000, None)):
        true, restored = (welch(sound[part], nperseg=32)[1][1:13] for sound in (hiss, once))
        assert np.abs(10 * np.log10(restored / true)).max() < 3


def test_silence_gets_no_background():
    assert not rdcs.reconstruct(rdcs.measure(np.zeros(9000), 8000), background=True).audio.any()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gabor", "social"])
def test_each_short_time_method_chooses_nearly_its_best_window(method):
    taken = rdcs.measure(BAT, BAT_RATE, config="wildlife")
    windows = (None, 128, 256, 512, 4096)
    chosen, *fixed = (snr(BAT, rdcs.reconstruct(taken, method=method, window=n).audio[:, 0]) for n in windows)
    assert chosen > max(fixed) - 0.5 > fixed[-1]


@pytest.mark.parametrize("seed", range(3))
def test_sound_that_folded_over_the_band_is_not_removed_as_noise(seed):
    rng = np.random.default_rng(seed)
    bursts = lfilter([0.1], [1, -0.9], rng.normal(size=128 * 128)) * np.geomspace(1, 0.1, 128 * 128)
    means = np.eye(32).repeat(4, axis=1) / 4
    taken = rdcs.assemble(bursts.reshape(-1, 128) @ means.T, means, 44100, point_samples=True)
    joint, linear = (snr(bursts, rdcs.reconstruct(taken, method=name).audio[:, 0]) for name in ("joint", "linear"))
    assert joint > linear - 0.5
