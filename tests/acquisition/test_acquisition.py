import numpy as np
import pytest

import rdcs
from rdcs.acquisition.demodulator import Demodulators
from rdcs.model.measurements import Readings
from rdcs.model.signals.audio import Sound
from rdcs.running.threads import threads
from rdcs.settings.options import Acquisition
from tests.support import integrate, music, snr

RATES = [
    (44100, 24000),
    (96000, 24000),
    (16000, 16000),
    (8000, 22050),
    (44100, 12345.678),
    (44101, 9973),
    (384000, 900),
]


@pytest.mark.parametrize(("sample_rate", "rate"), RATES)
@pytest.mark.parametrize("fraction", [0.013, 0.21, 0.33, 0.4])
@pytest.mark.filterwarnings("ignore:.*lies above", "ignore:at a rate of")
def test_tones_agree_with_the_closed_form(sample_rate, rate, fraction):
    frames = int(12 * 128 * sample_rate / rate)
    taken = rdcs.measure(np.cos(2 * np.pi * fraction * np.arange(frames) + 0.7), sample_rate, rate=rate, interval=128)
    cycles = fraction * sample_rate / rate
    centres = np.arange(128, 11 * 128).reshape(-1, 128) + 0.5
    expected = np.sinc(cycles) * np.cos(2 * np.pi * cycles * centres + 0.7) @ taken.chips[0].T
    assert snr(expected, taken.y[1:11, 0]) > 90


@pytest.mark.parametrize("kernel", range(4))
@pytest.mark.parametrize(("sample_rate", "rate"), [(44100, 24000), (44101, 30011), (8000, 12000)])
@pytest.mark.filterwarnings("ignore:.*lies above")
def test_cut_kernels_agree_with_quadrature(kernel, sample_rate, rate):
    def signal(frames):
        return np.sin(0.3 * frames) + np.cos(2.4 * frames + 1)

    taken = rdcs.measure(signal(np.arange(900)), sample_rate, rate=rate, interval=32, kernel_degree=kernel)
    for k in (4, 9):
        expected = integrate(lambda t: signal(t * sample_rate / rate), taken.chips[0], kernel, k)
        assert snr(expected, taken.y[k, 0]) > 100


@pytest.mark.parametrize("kernel", range(4))
def test_zoh_holds_each_frame_until_the_next(kernel):
    x = np.random.default_rng(0).normal(size=70)
    taken = rdcs.measure(x, 30000, rate=20000, interval=16, kernel_degree=kernel, hold="zoh")
    padded = np.pad(x, (0, 9))
    for k in range(3):
        expected = integrate(lambda t: padded[(1.5 * t).astype(int)], taken.chips[0], kernel, k, cell=1 / 6)
        assert snr(expected, taken.y[k, 0]) > 120


@pytest.mark.parametrize("settings", [{}, {"kernel_degree": 3, "noise": 0.1, "bits": 12}, {"rate": 23456.789}])
def test_neither_blocks_nor_threads_change_the_result(settings):
    audio = music(4)
    sound = Sound(lambda is_bounded: np.array_split(audio.T, 37, axis=1), 44100, 2, None)
    demodulators = Demodulators(Acquisition(interval=64, **settings), sound)
    with threads(3) as pool:
        found = Readings.joined(demodulators.run(pool))
    np.testing.assert_array_equal(found.y, rdcs.measure(audio, 44100, interval=64, jobs=1, **settings).y)
    assert demodulators.header.frames == len(audio)


def test_a_long_tone_stays_exact_across_pieces():
    taken = rdcs.measure(np.sin(0.9 * np.arange(900_000)), 44100, interval=64, rate=23456.789)
    cycles = 0.9 / (2 * np.pi) * 44100 / 23456.789
    centres = np.arange(64 * len(taken.y)).reshape(-1, 64) + 0.5
    expected = np.sinc(cycles) * np.sin(2 * np.pi * cycles * centres) @ taken.chips[0].T
    assert np.abs(expected - taken.y[:, 0])[1:-2].max() < 1e-4


@pytest.mark.parametrize(("frames", "intervals"), [(1, 1), (128, 1), (129, 2)])
def test_intervals_just_cover_the_audio(frames, intervals):
    assert rdcs.measure(np.ones((frames, 3)), 48000, interval=64).y.shape == (intervals, 3, 32)


def test_noise_follows_each_intervals_deviation():
    audio = music() * np.geomspace(1, 1e-4, 22050)[:, None]
    clean, noisy = (rdcs.measure(audio, 44100, noise=noise).y for noise in (0, 0.1))
    np.testing.assert_allclose((noisy - clean).std(axis=2) / clean.std(axis=2), 0.1, rtol=0.12)


@pytest.mark.filterwarnings("ignore:.*above that of --quantizer rms")
@pytest.mark.parametrize("bits", [2, 8, 12, 24])
def test_quantization_rounds_to_so_many_bits(bits):
    clean = rdcs.measure(music(), 44100, interval=64).y
    codes, steps = rdcs.measure(music(), 44100, interval=64, bits=bits, quantizer="peak").readings
    assert np.abs(codes.astype(int)).max() == 2 ** (bits - 1) - 1
    rounding = 2.0**-22 * np.abs(clean).max(axis=2)
    assert (np.abs(codes * steps[..., None].astype(float) - clean).max(axis=2) <= steps / 2 + rounding).all()


def test_mono_measures_the_mean_and_integers_are_pcm():
    codes = (music() * 32768).astype(np.int16)
    expected = rdcs.measure(codes.mean(axis=1) / 32768, 44100).y
    np.testing.assert_allclose(rdcs.measure(codes, 44100, mono=True).y, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("audio", "word"),
    [
        ([], "shape"),
        ([0, np.nan], "frame 1 is NaN"),
        (np.ones((2, 500)), "transpose"),
        (np.ones((600, 500)), "500 channels"),
        (np.full(99, 1e38), "large"),
    ],
)
def test_unusable_arrays_are_refused(audio, word):
    with pytest.raises(rdcs.RdcsError, match=word):
        rdcs.measure(audio, 8000)
