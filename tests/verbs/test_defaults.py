"""What the user left unstated, rdcs chooses well, and says so. What they stated is obeyed."""

import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, lfilter, resample_poly

import rdcs
from tests.support import music, snr

RATE = 16000
SOUND = music(1, RATE, 1)[:, 0]
SOUND /= np.abs(SOUND).max()


def test_a_users_config_travels_as_data_and_without_its_names(cli, song):
    Path("secret").mkdir()
    Path("secret/mine.toml").write_text("[measure]\ninterval = 64\n[reconstruct]\nmethod = 'gabor'\ndegree = 1")
    cli("measure", "song.wav", "--config", "secret/mine.toml", "--duration", 0.1)
    (record,) = cli("reconstruct", "song.npz", "--json").records
    assert (record["method"], record["degree"]) == ("gabor", 1)
    assert rdcs.reconstruct(rdcs.load("song.npz")).method == "gabor"
    Path("secret/mine.toml").write_text("[reconstruct]\nmethod = 'mine:loop'\nbasis = 'secret/atoms.npy'")
    cli("measure", "song.wav", "--config", "secret/mine.toml", "--force")
    assert not any("mine" in str(value) or "secret" in str(value) for value in np.load("song.npz").values())


@pytest.mark.parametrize(("bits", "quantizer"), [(2, "rms"), (8, "peak")])
def test_the_quantizer_with_clearly_less_error_is_taken(bits, quantizer):
    design = {"chips": "spread", "interval": 1024}
    exact = rdcs.measure(SOUND, RATE, **design).y
    chosen = rdcs.measure(SOUND, RATE, bits=bits, **design)
    assert (chosen.header.quantizer or "peak") == quantizer and snr(exact, chosen.y) > 4 * bits


@pytest.mark.parametrize(("name", "subtype"), [("x.wav", "FLOAT"), ("x.flac", "PCM_16")])
def test_peaks_that_clipped_at_full_scale_survive(cli, name, subtype):
    soundfile.write("hot.wav", np.clip(1.6 * SOUND, -1, 1), RATE, "PCM_16")
    cli("assemble", "hot.wav", "--full-scale", "auto")
    (record,) = cli("reconstruct", "hot.npz", "-o", name, "--json").records
    restored = soundfile.read(name)[0] / 10 ** ((record["gain_db"] or 0) / 20)
    assert (record["method"], record["subtype"], record["clipped"]) == ("joint", subtype, 0)
    assert snr(1.6 * SOUND, restored) > snr(1.6 * SOUND, soundfile.read("hot.wav")[0]) + 10


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT"])
@pytest.mark.parametrize("level", [0.9, 0.01, 2e-4])
def test_an_undamaged_recording_comes_back_bit_for_bit(cli, subtype, level):
    noise = np.random.default_rng(0).normal(0, 0.01, len(SOUND))
    soundfile.write("a.wav", np.rint(level * (SOUND + noise) * 2**15) / 2**15, RATE, subtype)
    cli("assemble", "a.wav", "--missing", 0, "--full-scale", "auto"), cli("reconstruct", "a.npz")
    np.testing.assert_array_equal(soundfile.read("a.wav")[0], soundfile.read("a.reconstructed.wav")[0])


def test_scattered_zeros_are_still_repaired():
    damaged = np.where(np.random.default_rng(0).random(len(SOUND)) < 0.05, 0, SOUND)
    assert snr(SOUND, rdcs.reconstruct(rdcs.assemble(damaged, rate=RATE, missing=0)).audio[:, 0]) > 40


AFTER_CLIPPING = {
    "a high-pass": lambda x: lfilter(*butter(1, 20, "highpass", fs=RATE), x),
    "resampling": lambda x: resample_poly(x, 3, 1),
}


@pytest.mark.parametrize("name", AFTER_CLIPPING)
def test_clipping_is_found_after(name):
    truth, damaged = (AFTER_CLIPPING[name](x) for x in (SOUND, np.clip(SOUND, -0.3, 0.3)))
    taken = rdcs.assemble(damaged, rate=RATE * len(truth) // len(SOUND), full_scale="auto")
    assert snr(truth, rdcs.reconstruct(taken).audio[:, 0]) > snr(truth, damaged) + 6


def test_assemble_takes_several_recordings_and_folders(cli):
    Path("takes").mkdir()
    for name in ("a.wav", "b.flac", "takes/c.wav"):
        soundfile.write(name, np.clip(SOUND, -0.3, 0.3), RATE)
    assert cli("assemble", "a.wav", "b.flac", "takes", "--full-scale", "auto", "--out-dir", "out", "-j", 1).code == 0
    assert sorted(name for _, _, names in os.walk("out") for name in names) == ["a.npz", "b.npz", "c.npz"]


def test_a_mix_that_cancels_draws_a_warning():
    with pytest.warns(UserWarning, match="channels cancel, so --mono loses 40 dB"):
        rdcs.measure(np.c_[SOUND, -0.98 * SOUND], RATE, mono=True)


@pytest.mark.parametrize("kernel_degree", [1, 2, 3])
def test_social_keeps_a_constant_under_any_kernel(kernel_degree):
    taken = rdcs.measure(np.full(24000, 0.5), 24000, kernel_degree=kernel_degree)
    assert np.abs(rdcs.reconstruct(taken, method="social").audio).max() < 0.52


def test_omp_that_runs_out_of_atoms_has_not_converged():
    taken = rdcs.measure(SOUND, RATE, interval=256)
    assert rdcs.reconstruct(taken, solver="omp").unconverged == 0
    with pytest.warns(UserWarning, match="--atoms"):
        assert rdcs.reconstruct(taken, solver="omp", atoms=2).unconverged > 20


def test_the_true_samples_explain_measurements_behind_a_high_pass():
    sensing = rdcs.sensing(rdcs.measure(SOUND, RATE, high_pass=500, interval=256))
    assert snr(sensing.y.ravel(), sensing.operators[0] @ sensing.samples(SOUND, RATE)[:, 0]) > 60


@pytest.mark.parametrize("seed", range(8))
def test_a_steady_tone_is_aligned_by_its_smallest_delay(seed):
    rng = np.random.default_rng(seed)
    period, noise, frames = rng.uniform(8, 150), 10 ** rng.uniform(-4, -1), np.arange(8000)
    delay = rng.uniform(-0.2, 0.2) * period
    early, late = (np.sin(2 * np.pi * (frames - lag) / period) for lag in (0, delay))
    scores = rdcs.compare(early, late + noise * rng.normal(size=len(frames)), RATE, align=True)
    assert (scores.delay_seconds * RATE, scores.inverted) == (pytest.approx(delay, abs=0.1), False)
