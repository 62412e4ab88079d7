"""The quantizers, their bytes, the filter before the chips, and the codec beside them."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.stats import truncnorm

import rdcs
from rdcs.evaluation.converters import through_opus
from rdcs.model.converter import relative_error
from rdcs.recovery.problem.equalities import Cells, _truncated_moments
from tests.support import music, snr

NOISE = np.random.default_rng(0).normal(0, 0.1, 200_000)
DESIGN = {"rate": "full", "chips": "spread", "interval": 4096}
SOUND = music(1, 16000, 1)


@pytest.mark.parametrize(("bits", "error"), [(1, 0.3634), (2, 0.1188), (3, 0.03744), (4, 0.01154)])
def test_rms_has_the_error_that_max_gives(bits, error):
    exact, coded = (rdcs.measure(NOISE, 48000, **DESIGN, **more) for more in ({}, {"bits": bits, "quantizer": "rms"}))
    assert len(np.unique(coded.readings.values)) == 2**bits
    assert np.mean((coded.y - exact.y) ** 2) / np.mean(exact.y**2) == pytest.approx(error, rel=0.03)
    assert relative_error(bits) == pytest.approx(error, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*above that of --quantizer rms")
@pytest.mark.parametrize("bits", [1, 2, 3, 7, 8, 9, 12, 16, 17, 24])
@pytest.mark.parametrize("quantizer", [None, "rms"])
def test_a_file_is_as_small_as_its_bits_and_keeps_its_codes(bits, quantizer):
    taken = rdcs.measure(NOISE, 48000, bits=bits, quantizer=quantizer, **DESIGN | {"branches": 2047})
    rdcs.save(taken, "m.npz")
    np.testing.assert_array_equal(rdcs.load("m.npz").readings.values, taken.readings.values, strict=True)
    assert Path("m.npz").stat().st_size < 1.01 * taken.header.bits_per_second * taken.header.seconds / 8 + 12_000


def test_the_packed_layout_is_that_of_the_manual():
    taken = rdcs.measure(NOISE[:64], 8000, interval=64, chips="spread", bits=3, quantizer="rms")
    rdcs.save(taken, "m.npz")
    stored = np.load("m.npz")
    numbers = np.unpackbits(stored["packed"][0, 0]).reshape(-1, 3) @ [4, 2, 1]
    np.testing.assert_allclose((2 * numbers - 7) * stored["steps"][0, 0], taken.y[0, 0], rtol=1e-6)


@pytest.mark.parametrize("edges", [(-1, 2), (3, 3.1), (-60, -8), (5, 60)])
def test_truncated_moments(edges):
    mean, variance = _truncated_moments(*np.array(edges, float)[:, None])
    assert [mean[0], variance[0]] == pytest.approx(truncnorm.stats(*edges), rel=1e-4)


def test_cells_do_better_than_noise(monkeypatch):
    taken = rdcs.measure(SOUND, 16000, bits=2, quantizer="rms", **DESIGN)
    with_cells = snr(SOUND, rdcs.reconstruct(taken, method="joint").audio)
    monkeypatch.setattr(Cells, "of", lambda problem: None)
    assert with_cells > snr(SOUND, rdcs.reconstruct(taken, method="joint").audio) + 0.5


def test_one_bit_gives_sound_at_its_true_level():
    result = rdcs.reconstruct(rdcs.measure(SOUND, 16000, bits=1, **DESIGN), method="joint").audio
    assert snr(SOUND, result) > 10


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_an_overloaded_rms_quantizer_draws_a_warning(bits, recwarn):
    hum = np.sin(0.01 * np.arange(9000))
    rdcs.measure(hum, 16000, bits=bits, quantizer="rms", chips="spread", noise=0.5)
    assert not recwarn
    with pytest.warns(UserWarning, match="overload the rms quantizer"):
        rdcs.measure(hum, 16000, bits=bits, quantizer="rms")


@pytest.mark.filterwarnings("ignore:.*above that of --quantizer rms")
@pytest.mark.parametrize("quantizer", ["rms", "peak"])
def test_the_silence_of_a_triggered_recording_stays_silent(quantizer):
    burst = 0.3 * np.sin(0.9 * np.arange(6000))
    triggered = np.r_[burst, np.zeros(9000), burst]
    for high_pass, most in ((0, 1e-6), ("1k", 1e-3)):  # a high-pass rings on for some milliseconds
        settings = {"quantizer": quantizer, "interval": 1024, "high_pass": high_pass}
        result = rdcs.reconstruct(rdcs.measure(triggered, 256000, config="recorder", **settings)).audio[:, 0]
        assert snr(triggered, result) > 5 and np.abs(result[7500:13500]).max() < most


@pytest.mark.parametrize("bits", [1, 2])
def test_assemble_notices_few_levels(bits):
    taken = rdcs.measure(SOUND, 16000, bits=bits, quantizer="rms", chips="spread", interval=256)
    for y in (taken.y, 0.1 * taken.readings.values):
        with pytest.warns(UserWarning, match=f"only {2**bits} levels"):
            noise = rdcs.assemble(y, taken.chips, 16000).header.noise
        assert noise == pytest.approx((1 / (1 - relative_error(bits)) - 1) ** 0.5, rel=0.3)


def test_the_high_pass_has_butterworths_gain_and_no_phase(cli):
    t = np.arange(150_000) / 48000
    tones = np.sin(2 * np.pi * np.outer([500, 6000, 9000], t))
    gains = (1 + (6000 / np.array([500, 6000, 9000])) ** 16) ** -0.5
    filtered = rdcs.measure(tones.sum(axis=0), 48000, high_pass="6k", **DESIGN)
    assert snr(rdcs.measure(gains @ tones, 48000, **DESIGN).y[1:-1], filtered.y[1:-1]) > 100
    rdcs.save(filtered, "m.npz")
    assert "6000 Hz" in cli("info", "m.npz").out
    with pytest.raises(rdcs.RdcsError, match="below 4000 Hz"):
        rdcs.measure(NOISE, 8000, high_pass=4000)


def test_the_noise_varies_while_the_matrix_stays():
    one, other = (rdcs.measure(SOUND, 16000, noise=0.1, noise_seed=seed) for seed in (1, 2))
    assert np.array_equal(one.chips, other.chips) and not np.array_equal(one.y, other.y)


def test_opus_keeps_to_the_bytes_and_only_quantized_measurements_meet_it(cli, monkeypatch):
    sizes, read = [], soundfile.read
    monkeypatch.setattr(
        soundfile, "read", lambda file, *a, **k: sizes.append(len(file.getvalue())) or read(file, *a, **k)
    )
    assert snr(SOUND.T, *through_opus([SOUND.T], 16000, 32000)) > 10
    assert 3400 < sizes[0] - 900 < 4050  # of which 900 are headers
    coded, exact = (rdcs.compare(SOUND, SOUND, 16000, rdcs.measure(SOUND, 16000, bits=bits)) for bits in (8, None))
    assert coded.codec_snr_db > 10 and exact.codec_snr_db is None
    assert (coded.bits_per_second, exact.bits_per_second) == (8 * 8000 + 32 * 16000 / 1024, 32 * 8000)


@pytest.mark.filterwarnings("ignore:.*above that of --quantizer rms")
@pytest.mark.parametrize("chips", ["serial", "lfsr"])
@pytest.mark.parametrize("rounds", [None, 4, 25])
def test_joint_does_not_run_away_under_three_levels(chips, rounds):
    t = np.arange(12000) / 24000
    horn = sum(np.sin(2 * np.pi * 466 * k * t + k**2) / k for k in range(1, 9)) * np.sin(2 * np.pi * 3 * t) ** 4 / 3
    taken = rdcs.measure(horn, 24000, chips=chips, bits=2, quantizer="peak", seed=2)
    result = rdcs.reconstruct(taken, method="joint", rounds=rounds).audio[:, 0]
    assert snr(horn, result) > 4 and np.abs(result).max() < 1.5 * np.abs(horn).max()


@pytest.mark.filterwarnings("ignore:.*slow sound")
@pytest.mark.parametrize("bits", [1, 2])
def test_a_quantized_offset_is_no_comb_of_tones(bits):
    sound = 0.5 + 0.05 * SOUND
    taken = rdcs.measure(sound, 16000, chips="spread", bits=bits, quantizer="rms")
    joint, social = (snr(sound, rdcs.reconstruct(taken, method=method).audio) for method in ("joint", "social"))
    assert joint > social - 1 > snr(sound, np.full_like(sound, 0.5)) - 5
