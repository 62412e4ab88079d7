import numpy as np
import pytest
import scipy.ndimage
import soundfile

import rdcs
from rdcs.model.chips.design import DRAWN_FAMILIES
from rdcs.recovery.methods.joint.network import beside, in_bands, over_time, time_weights
from rdcs.settings.config import shipped
from rdcs.verbs.reconstruct import Recovering, reconstruct_file
from tests.support import integrate, music, snr


def scores(audio, rate=44100, **measure):
    """The SNR of the joint and of the embedded method."""
    taken = rdcs.measure(audio, rate, **{"interval": 256, **measure})
    return [snr(audio, rdcs.reconstruct(taken, method=method).audio) for method in ("joint", "embedded")]


def test_it_beats_the_embedded_method_and_plain_downsampling():
    audio = soundfile.read(shipped("samples") / "bells.flac", frames=66150)[0]
    taken = rdcs.measure(audio, 44100)
    joint, embedded = (
        rdcs.compare(audio, rdcs.reconstruct(taken, method=method).audio, 44100, taken)
        for method in ("joint", "embedded")
    )
    assert joint.snr_db > max(embedded.snr_db, joint.downsample_snr_db) + 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "measure",
    [
        *({"chips": chips} for chips in ("wht", "bernoulli", "markov", "serial")),
        *({"kernel_degree": degree} for degree in (1, 2, 3)),
        {"chips": "bernoulli", "prefilter": 3, "interval": 100},
        {"noise": 0.1},
        {"bits": 6},
        {"interval": 4},
        {"interval": 2048, "ratio": 0.3, "rate": 12000},
        {"rate": 96000, "ratio": 0.2},
        {"config": "best", "interval": None},
        {"config": "wideband", "interval": 512},
    ],
    ids=str,
)
def test_it_serves_every_kind_of_measurement(measure):
    joint, embedded = scores(music(), **measure)
    assert joint > embedded


@pytest.mark.parametrize("channels", [1, 3, 8])
def test_any_number_of_channels(channels):
    joint, embedded = scores(music(0.3, channels=channels))
    assert joint > embedded


@pytest.mark.parametrize("kernel", [0, 3])
@pytest.mark.parametrize("kappa", [0, 0.03])
def test_it_honours_kappa(kernel, kappa):
    taken = rdcs.measure(music(0.1, channels=1), 44100, interval=64, kernel_degree=kernel, noise=0.1)
    spline = rdcs.reconstruct(taken, method="joint", kappa=kappa).spline
    fitted = [integrate(lambda t: spline(t / 24000)[:, 0], taken.chips[0], kernel, k) for k in range(len(taken.y) - 1)]
    misses = np.linalg.norm(taken.y[:-1, 0] - fitted, axis=1) / np.linalg.norm(taken.y[:-1, 0], axis=1)
    assert kappa / 2 < misses.max() < kappa + 2e-4


def awkward_signals():
    mono, n = music(channels=1), np.arange(22050)[:, None]
    return {
        "identical channels": mono * [1, 1],
        "opposite channels": mono * [1, -1],
        "one silent channel": mono * [0, 1],
        "one faint channel": music() * [1, 1e-7],
        "silence, then sound": np.vstack([np.zeros((15000, 2)), music(0.2)]),
        "clicks": (n % 5000 == 100) * np.array([1.0, 0.5]),
        "a pure tone": np.sin(0.1425 * n) * [1, 1],
        "a high tone": np.sin(1.3 * n) * [1, 0.5],
        "a constant": np.ones((22050, 2)),
        "white noise": np.random.default_rng(0).normal(size=(22050, 2)),
        "shorter than a window": music()[5000:5300],
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", awkward_signals())
@pytest.mark.parametrize("measure", [{}, {"chips": "bernoulli", "kernel_degree": 2}], ids=str)
@pytest.mark.filterwarnings("ignore:.*lies above")
def test_it_never_diverges(name, measure):
    joint, embedded = scores(awkward_signals()[name], **measure)
    assert joint > min(embedded, 40) - 1.5


@pytest.mark.slow
@pytest.mark.parametrize("chips", DRAWN_FAMILIES)
@pytest.mark.parametrize("interval", [8, 16, 1024])
@pytest.mark.parametrize("sound", ["tones", "guitar"])
def test_it_never_collapses(chips, interval, sound):
    t = np.arange(16000)[:, None] / 44100
    audio = 0.4 * np.sin(2 * np.pi * 440 * t) + 0.3 * np.sin(2 * np.pi * 3100 * t)
    if sound == "guitar":
        audio = soundfile.read(shipped("samples") / "guitar.flac", frames=len(t))[0][:, :1]
    joint, embedded = scores(audio, chips=chips, interval=interval)
    assert joint > min(45, embedded - 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("interval", "chips", "bar"),
    [
        (16, "wht", 62.1),
        (8, "scrambled", 46.6),
        (8, "bernoulli", 61),
        (8, "serial", 53.8),
        (32, "wht", 51),
        (8, "wht", 42.6),
    ],
)
def test_two_tones_come_back_from_short_intervals(interval, chips, bar):
    t = np.arange(44100)[:, None] / 44100
    audio = 0.4 * np.sin(2 * np.pi * 440 * t) + 0.3 * np.sin(2 * np.pi * 3100 * t)
    taken = rdcs.measure(audio, 44100, chips=chips, interval=interval)
    result = rdcs.reconstruct(taken, method="joint").audio
    # Nearly all the error lies where the tones are cut on and off. The first release, whose window was shorter, had
    # 53.7 dB in all at 32 `wht` chips, but only 63 dB between those ends.
    assert snr(audio, result) > bar - 3
    assert snr(audio[2000:-2000], result[2000:-2000]) > 65


def test_a_silent_channel_stays_silent():
    taken = rdcs.measure(music(0.2) * [0, 1], 44100, interval=256)
    assert not rdcs.reconstruct(taken, method="joint").audio[:, 0].any()


def test_pieces_leave_no_seam_and_do_not_depend_on_jobs():
    t = np.arange(48_000) / 6000
    audio = np.sin(2 * np.pi * np.outer(t, [150, 410, 950, 1730])).sum(axis=1, keepdims=True)
    audio += 0.02 * np.random.default_rng(0).normal(size=audio.shape)
    taken = rdcs.measure(audio, 6000, interval=256)
    one, three = (rdcs.reconstruct(taken, method="joint", jobs=jobs).audio for jobs in (1, 3))
    np.testing.assert_array_equal(one, three)
    errors = np.sum((audio - one)[1000:-1000].reshape(-1, 200) ** 2, axis=1)
    assert errors.max() < 2.5 * np.median(errors)


def test_the_silence_after_the_source_is_used():
    audio = 0.3 + 0.4 * np.sin(2 * np.pi * 440 * np.arange(22050)[:, None] / 44100)
    taken = rdcs.measure(audio, 44100)
    assert snr(audio[-1300:], rdcs.reconstruct(taken, method="joint").audio[-1300:]) > 52
    # Hardware goes on hearing, wherever the output is cut.
    captured = rdcs.assemble(taken.y[:-1], taken.chips, 24000, sample_rate=44100, frames=19000)
    assert snr(audio[18000:19000], rdcs.reconstruct(captured, method="joint").audio[18000:]) > 52


def test_progress_moves_within_one_short_piece(measured):
    seen = []
    reconstruct_file("song.npz", "out.wav", 1, seen.append, Recovering.of(None, {"method": "joint", "rounds": 4}))
    assert seen == pytest.approx([0.25, 0.5, 0.75, 1])


def test_markov_chips_win_on_clean_sound_and_lose_in_noise():
    audio = soundfile.read(shipped("samples") / "ensemble.flac", frames=66150)[0]
    clean, noisy = (
        scores(audio, chips="markov", noise=noise, interval=1024)[0] - scores(audio, noise=noise, interval=1024)[0]
        for noise in (0, 0.1)
    )
    assert clean > 0 > noisy


@pytest.mark.parametrize(("bins", "apart"), [(33, 128), (65, 16), (1025, 16)])
def test_bands_are_triangular_means_interpolated_back(bins, apart):
    field, width = np.random.default_rng(0).random((2, 3, bins), np.float32), min(apart, bins - 1)
    places, centres = np.arange(bins), np.arange(0, bins, width)
    smooth = in_bands(field, apart)
    assert smooth.dtype == np.float32
    for row, found in zip(field.reshape(6, -1), smooth.reshape(6, -1), strict=True):
        means = [np.average(row, weights=np.maximum(0, width - abs(places - centre))) for centre in centres]
        np.testing.assert_allclose(found, np.interp(places, centres, means), rtol=1e-5)


@pytest.mark.parametrize("axis", range(3))
def test_neighbours_never_cross_an_end(axis):
    field = np.random.default_rng(0).random((2, 3, 5))
    expected = scipy.ndimage.convolve1d(field, [1, 0, 1], axis, mode="nearest")
    np.testing.assert_allclose(beside(field, axis), expected)


@pytest.mark.parametrize("frames", [2, 9, 150])
def test_the_mean_over_time_in_blocks_is_that_of_the_whole(frames):
    field = np.random.default_rng(0).random((4, frames, 5), np.float32)
    np.testing.assert_allclose(over_time(field), time_weights(frames) @ field, rtol=1e-5)
