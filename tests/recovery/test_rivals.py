"""The solvers and methods that are built in to be raced."""

import numpy as np
import pytest
import scipy.fft
import soundfile

import rdcs
from rdcs.common import errors
from rdcs.settings.config import shipped
from tests.support import music, snr

RIVALS = [*({"solver": name} for name in ("omp", "fista", "iht")), {"method": "linear"}, {"method": "gabor"}]
each_rival = pytest.mark.parametrize("rival", RIVALS, ids=lambda rival: next(iter(rival.values())))


@each_rival
@pytest.mark.filterwarnings("error")
def test_on_music_none_is_far_behind(rival):
    audio = soundfile.read(shipped("samples") / "ensemble.flac", frames=22050)[0]
    taken = rdcs.measure(audio, 44100)
    assert snr(audio, rdcs.reconstruct(taken, **rival).audio) > snr(audio, rdcs.reconstruct(taken).audio) - 4


@pytest.mark.slow
@each_rival
@pytest.mark.parametrize(
    "design",
    [
        *({"chips": chips} for chips in ("gaussian", "random", "spread", "markov", "lfsr")),
        *({"kernel_degree": 2}, {"noise": 0.1}, {"full_scale": 3}, {"interval": 2048, "ratio": 0.3}),
    ],
    ids=str,
)
def test_each_serves_every_kind_of_measurement(rival, design):
    audio = np.pad(music(0.2), ((3000, 0), (0, 0))) * [1, 0]
    taken = rdcs.measure(audio, 44100, **{"interval": 128, **design})
    found = rdcs.reconstruct(taken, **rival).audio
    behind = 10 if rival.get("method") == "linear" else 6  # a dozen partials are as sparse as sound gets
    assert snr(audio, found) > snr(audio, rdcs.reconstruct(taken).audio) - behind and not found[:, 1].any()


@pytest.mark.parametrize(("solver", "least"), [("omp", 100), ("iht", 60), ("fista", 45)])
def test_sparse_frames_come_back(solver, least):
    rng = np.random.default_rng(0)
    x = scipy.fft.idct(rng.permuted(np.pad(rng.normal(size=(6, 10)), ((0, 0), (0, 246))), axis=1), norm="ortho")
    phi = rng.normal(size=(100, 256))
    taken = rdcs.assemble(x @ phi.T, phi, 8000, point_samples=True)
    assert snr(x.ravel(), rdcs.reconstruct(taken, method="filter", solver=solver).audio[:, 0]) > least


def test_omp_keeps_to_its_atoms():
    taken = rdcs.measure(music(0.1, 8000, 1), 8000, interval=100, chips="gaussian", point_samples=True)
    frames = rdcs.reconstruct(taken, method="filter", solver="omp", atoms=7).audio.reshape(-1, 100)
    assert (np.abs(scipy.fft.dct(frames)) > 1e-6).sum(axis=1).tolist() == [7] * 8


def test_gabor_finds_a_signal_that_is_sparse_in_its_frame():
    t = np.arange(8000) / 8000
    audio = np.sin(2 * np.pi * 2900 * t) * np.sin(np.pi * t) ** 2
    taken = rdcs.measure(audio, 8000, chips="random", ratio=0.1)
    gabor, linear = (snr(audio, rdcs.reconstruct(taken, method=name).audio[:, 0]) for name in ("gabor", "linear"))
    assert gabor > 20 and linear < 0


def test_a_missing_library_is_named(cli, measured, monkeypatch):
    monkeypatch.setattr(errors, "installed", lambda module: False)
    assert cli("reconstruct", "song.npz", "--solver", "omp").refused(2, "scikit-learn", "rdcs[rivals]")
    assert cli("compare", "song.wav", "song.wav", "--score", "stoi").refused(2, "pystoi", "rdcs[rivals]")


def test_stoi_is_pystois_and_says_when_the_sound_is_too_short(cli, song):
    from pystoi import stoi

    soundfile.write("noisy.wav", noisy := song + np.random.default_rng(0).normal(0, 0.05, song.shape), 44100, "DOUBLE")
    (record,) = cli("compare", "song.wav", "noisy.wav", "--score", "stoi", "--json").records
    assert record["stoi"] == pytest.approx(np.mean([stoi(song[:, c], noisy[:, c], 44100) for c in (0, 1)]))
    assert record["mse"] == pytest.approx(np.mean((song - noisy) ** 2))
    soundfile.write("short.wav", song[:5000], 44100)
    outcome = cli("compare", "short.wav", "short.wav", "--score", "stoi")
    assert outcome.refused(1, "STOI needs 0.4 s") and "SNR" in outcome.out


def test_the_best_band_is_found_in_hindsight():
    t = np.arange(200_000) / 48000
    audio = np.sin(2 * np.pi * np.outer(t, [500, 15000, 17000, 21000])) @ [1, 3, 2, 1]
    scores = rdcs.compare(audio, audio, 48000, rdcs.measure(audio, 48000, rate="full", budget=6000))
    assert [scores.downsample_snr_db, scores.bandpass_snr_db] == pytest.approx(
        10 * np.log10([15 / 14, 15 / 2]), abs=0.02
    )


@pytest.mark.slow
def test_the_race_prints_entries_against_ratios(cli, song):
    outcome = cli("sweep", "rivals", "song.wav", "--duration", 0.03, "--jobs", 1)
    heading, _, *body = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in outcome.out.splitlines() if "|" in line
    )
    assert (outcome.code, heading) == (0, ["chips", "method", "solver", "ratio 0.125", "ratio 0.25", "ratio 0.5"])
    assert {row[2] for row in body} == {"admm", "omp", "fista", "iht", "spgl1", ""} and len(body) == 30
    assert all(cell.endswith(")") for row in body[:-2] for cell in row[3:])
    assert [row[0] for row in body[-2:]] == ["plain downsampling", "the best single band"]
