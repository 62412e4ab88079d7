"""Damage as it arrives: clipping at unknown levels, dithered dropouts, true silence, and gaps named by their times."""

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import rdcs
from tests.support import music, snr

RATE = 16000
SOUND = music(0.6, RATE, 1)[:, 0]
GAP = slice(4800, 4900)


def dither(steps):
    return np.random.default_rng(0).triangular(-1, 0, 1, len(SOUND)) * steps / 2**15


def repaired(cli, damaged, *flags, subtype="PCM_16"):
    soundfile.write("a.wav", damaged, RATE, subtype)
    (record,) = cli("assemble", "a.wav", *flags, "--json", "--force").records
    assert cli("reconstruct", "a.npz", "--method", "joint", "--force").code == 0
    return record, soundfile.read("a.reconstructed.wav")[0]


@pytest.mark.parametrize(("low", "high", "steps"), [(-0.25, 0.25, 0), (-0.3, 0.18, 0), (-0.2, 0.3, 2), (-1, 0.2, 0)])
def test_found_levels_repair_as_well_as_the_true_ones(cli, low, high, steps):
    damaged = SOUND.clip(low, high) + dither(steps)
    record, found = repaired(cli, damaged, "--full-scale", "auto")
    ((lower, upper),) = rdcs.load("a.npz").header.levels
    assert upper == pytest.approx(high, abs=1e-3) and (lower or -1) == pytest.approx(low, abs=1e-3)
    assert f"{np.mean((low > SOUND) | (high < SOUND)):.1%}"[:2] in " ".join(record["notes"])
    margin = 1.5 * steps / 2**15
    _, by_hand = repaired(cli, damaged, "--full-scale", f"{low + margin},{high - margin}")
    assert snr(SOUND, found) > max(snr(SOUND, by_hand) - 3, snr(SOUND, damaged) + 10)


def test_each_channel_has_its_own_levels_also_after_resampling(cli):
    sound = music(0.6, 3 * RATE) * np.cos(np.arange(2))
    sound = resample_poly(resample_poly(sound, 1, 8), 8, 1)
    damaged = resample_poly(sound.clip(-(levels := 0.5 * np.abs(sound).max(axis=0)), levels), 1, 3)
    _, found = repaired(cli, damaged, "--full-scale", "auto")
    np.testing.assert_allclose(rdcs.load("a.npz").header.levels, np.outer(levels, [-1, 1]), rtol=0.1)
    assert snr(truth := resample_poly(sound, 1, 3), found) > snr(truth, damaged) + 6


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize("sound", [SOUND, 0.9 * np.sin(0.05 * np.arange(9600))], ids=["music", "tone"])
def test_a_recording_that_is_whole_comes_back_as_it_was(cli, sound, subtype):
    _, result = repaired(cli, sound, "--full-scale", "auto", "--missing", 0, subtype=subtype)
    np.testing.assert_allclose(result, soundfile.read("a.wav")[0], rtol=0, atol=1e-9)  # under a step of 24 bits


def test_a_wrong_level_is_not_answered_with_the_peak(cli):
    soundfile.write("a.wav", SOUND.clip(-0.2, 0.3), RATE)
    assert "--full-scale auto" in cli("assemble", "a.wav", "--full-scale", 0.5).err


@pytest.mark.parametrize("steps", [0, 1, 4])
def test_a_dithered_dropout_is_filled_and_silence_is_left(cli, steps):
    sound = np.r_[SOUND[:-1600] * np.minimum(1, np.arange(8000)[::-1] / 800), np.zeros(1600)]
    damaged = sound.copy()
    damaged[GAP] = 0
    damaged[:8000] += dither(steps)[:8000]
    record, result = repaired(cli, damaged, "--missing", 0)
    assert snr(sound[GAP], result[GAP]) > 20 and not result[8000:].any()
    assert "-0.6 s were taken as silence" in " ".join(record["warnings"])


@pytest.mark.parametrize("flags", [("--gap", "0.3-0.303", "--gap", "0.303-0.30625"), ("--at", "mask.npy")])
def test_a_named_gap_is_filled_and_the_rest_stays_bit_for_bit(cli, flags):
    known = np.ones(len(SOUND), bool)
    known[GAP] = False
    np.save("mask.npy", known)
    _, result = repaired(cli, np.where(known, SOUND, 0.01) + dither(3), *flags, subtype="PCM_24")
    np.testing.assert_array_equal(result[known], soundfile.read("a.wav")[0][known])
    assert snr(SOUND[GAP], result[GAP]) > 20


def test_a_gap_outside_the_recording_is_refused(cli):
    soundfile.write("a.wav", SOUND, RATE)
    assert cli("assemble", "a.wav", "--gap", "4800-4900").refused(1, "a.wav", "seconds")
    assert cli("assemble", "a.wav", "--gap", "0.3-0.2").refused(2, "gap cannot be")
