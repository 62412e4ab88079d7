"""The device here is not rdcs's: it integrates sums of sines, in closed form."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import rdcs
from rdcs.settings.config import shipped
from tests.support import snr

RATE, N, M = 8000, 128, 48
RNG = np.random.default_rng(0)
CHIPS = RNG.choice([-1, 1], (M, N))
GAINS, OFFSETS, LEAKS = 3 * RNG.normal(1, 0.1, M), RNG.normal(0, 0.01, M), 1 / RNG.uniform(1, 20, M)
PROBE = np.fft.irfft(np.fft.rfft(RNG.normal(0, 0.2, 16000))[:7000], 16000)
BURSTS = np.arange(16000) % 4000 < 300
GUITAR = soundfile.read(shipped("samples") / "guitar.flac", frames=30_000)[0]


def board(sound, delay=0.0, gains=GAINS, count=100, noise=1e-3):
    """Readings of a periodic, band-limited sound at one sample a chip."""
    spectrum, angles = np.fft.rfft(sound), 2j * np.pi * np.fft.rfftfreq(len(sound))
    y = np.empty((count, M))
    for branch, leak in enumerate(LEAKS / N):
        chips = np.fft.irfft(spectrum * np.exp(-angles * delay) * np.expm1(angles + leak) / (angles + leak))
        y[:, branch] = chips[: count * N].reshape(count, N) @ (CHIPS[branch] * np.exp(leak * (np.arange(N) - N)))
    y = gains * y + OFFSETS * N + noise * np.random.default_rng(1).normal(size=y.shape)
    return rdcs.assemble(y / 10, CHIPS, RATE)


@pytest.mark.parametrize("delay", [0, 0.4, -7.3, 2500.25, -3000.6])
def test_it_finds_every_branch_and_the_delay(delay):
    found = rdcs.calibrate(PROBE, RATE, board(PROBE, delay))
    assert found.delay_seconds * RATE == pytest.approx(delay, abs=0.002)
    np.testing.assert_allclose(found.gain[0], GAINS / 10, rtol=0.002)
    np.testing.assert_allclose(found.offset[0], OFFSETS / 10, atol=1e-5)
    np.testing.assert_allclose(found.leak[0], LEAKS, atol=0.003)
    assert found.unexplained.max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        *({"chips": chips} for chips in ("scrambled", "wht", "bernoulli", "markov", "serial", "lfsr")),
        {"kernel_degree": 2},
        {"hold": "zoh", "mono": True},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*lies above")
def test_calibrated_recovery_is_that_of_a_perfect_device(design):
    design, impairments = {"interval": 256, "seed": 3, **design}, {"gain_error": 0.1, "offset": 0.02, "leak": 2}
    probe = np.random.default_rng(0).normal(0, 0.2, (44100, 2))
    found = rdcs.calibrate(probe[33:], 44100, rdcs.measure(probe[:40000], 44100, noise=0.001, **design, **impairments))
    perfect, impaired = (rdcs.measure(GUITAR, 44100, **design, **changes) for changes in ({}, impairments))

    def score(taken, **settings):
        return rdcs.compare(GUITAR, rdcs.reconstruct(taken, **settings).audio, 44100, taken).snr_db

    for method in ["embedded", "joint"] + ["filter"] * ("kernel_degree" not in design):
        assert score(impaired, method=method, calibration=found) > score(perfect, method=method) - 1
    assert score(impaired, method="joint") < score(perfect, method="joint") - 5


@pytest.mark.parametrize(("leak", "inverse"), [({}, 0), ({"leak": 0.5}, 2)])
def test_one_mixer_is_given_a_leak_only_if_it_shows_above_the_noise(leak, inverse):
    taken = rdcs.measure(PROBE, RATE, chips="lfsr", interval=256, noise=0.01, **leak)
    assert rdcs.calibrate(PROBE, RATE, taken).leak.item() == pytest.approx(inverse, rel=0.1)


def test_dead_and_inverted_branches_are_named_drawn_and_mended(cli):
    gains = GAINS * np.where(np.arange(M) == 5, 0, np.where(np.arange(M) == 9, -1, 1))
    sound = 0.3 * np.sin(2 * np.pi * 440 * np.arange(16000) / RATE)
    soundfile.write("probe.wav", PROBE, RATE, "FLOAT")
    rdcs.save(board(PROBE, 12.5, gains), "probe.npz")
    rdcs.save(board(sound, 31.25, gains), "take.npz")
    outcome = cli("calibrate", "probe.wav", "probe.npz", "-o", "device.npz", "--plot", "device.png", "--json")
    assert (outcome.records[0]["dead"], outcome.records[0]["inverted"]) == ([[0, 5]], [[0, 9]])
    assert "dead branches" in outcome.err and Path("device.png").read_bytes().startswith(b"\x89PNG")
    assert cli("reconstruct", "take.npz", "--calibration", "device.npz", "--method", "joint").code == 0
    late = 0.3 * np.sin(2 * np.pi * 440 * (np.arange(12800) - 31.25) / RATE)
    assert snr(late[200:-200], soundfile.read("take.reconstructed.wav")[0][200:-200]) > 40


@pytest.mark.filterwarnings("ignore:.*lies above")
def test_a_dead_branch_does_not_part_two_channels():
    probe, impairments = np.random.default_rng(0).normal(0, 0.2, 44100), {"interval": 256, "gain_error": 0.1}
    probed, taken = (
        rdcs.measure(changes, 44100, **impairments) for changes in (np.stack([probe, probe], axis=1), GUITAR)
    )
    whole = rdcs.reconstruct(taken, method="joint", calibration=rdcs.calibrate(probe, 44100, probed))
    for changes in (probed, taken):
        changes.y[:, 1, 120] = 0.25
    with pytest.warns(UserWarning, match="120 of channel 1"):
        found = rdcs.calibrate(probe, 44100, probed)
    assert (
        snr(GUITAR, rdcs.reconstruct(taken, method="joint", calibration=found).audio) > snr(GUITAR, whole.audio) - 0.5
    )


@pytest.mark.parametrize(
    ("probe", "captured", "count", "words"),
    [
        (PROBE[:900], PROBE, 100, "probe is too short"),
        (PROBE, PROBE, 5, "capture is too short"),
        (*[np.sin(np.pi / 4 * np.arange(16000))] * 2, 100, "too narrow"),
        (*[np.fft.irfft(np.fft.rfft(PROBE)[:1500], 16000)] * 2, 100, "too narrow"),
        (0 * PROBE, PROBE, 100, "silent"),
        (PROBE[::-1], PROBE, 100, "not the sound"),
        (PROBE[::-1], PROBE, 14, "not the sound"),
        (PROBE[::-1] * BURSTS, PROBE, 100, "not the sound"),
        (PROBE[::-1], PROBE * BURSTS, 100, "not the sound"),
        (PROBE, GUITAR[:16000].mean(axis=1), 100, "not the sound"),
        (np.stack([PROBE, PROBE], axis=1), PROBE, 100, "2 channels"),
    ],
    ids=range(11),
)
def test_probes_that_will_not_do_are_refused_by_cause(cli, probe, captured, count, words):
    soundfile.write("probe.wav", probe, RATE, "FLOAT")
    rdcs.save(board(captured, count=count), "probe.npz")
    assert cli("calibrate", "probe.wav", "probe.npz", "-o", "device.npz").refused(1, "probe.wav: ", words)
    assert not Path("device.npz").exists()


@pytest.mark.parametrize("start", range(0, 16000, 3200))
def test_another_sound_is_refused_wherever_its_pauses_fall(start):
    sound = PROBE[::-1] * (abs(np.arange(16000) - start - 400) < 300)
    with pytest.raises(rdcs.RdcsError, match="not the sound"):
        rdcs.calibrate(PROBE, RATE, rdcs.measure(sound, RATE, chips="wht", interval=32))


def test_an_offset_on_readings_of_unequal_length_does_not_pass_for_the_probe():
    taken = rdcs.measure(0.01 * PROBE[::-1], RATE, chips="lfsr", mixers=3, offset=0.1)
    with pytest.raises(rdcs.RdcsError, match="not the sound"):
        rdcs.calibrate(PROBE, RATE, taken)


def test_a_calibration_for_another_device_or_a_damaged_one_is_refused(cli):
    taken = board(PROBE)
    rdcs.save(rdcs.calibrate(PROBE, RATE, taken), "device.npz")
    for chips, rate, words in [(CHIPS[::-1], RATE, "other chips"), (CHIPS, 9000, "9000 Hz")]:
        rdcs.save(rdcs.assemble(taken.y, chips, rate), "take.npz")
        assert cli("reconstruct", "take.npz", "--calibration", "device.npz").refused(1, "take.npz: ", words)
    assert cli("reconstruct", "take.npz", "--calibration", "take.npz").refused(1, "not a calibration file")
    stored, page = dict(np.load("device.npz")), (Path(__file__).parents[2] / "docs" / "format.md").read_text()
    assert all(f"`{key}`" in page for key in stored)
    for change, words in [
        ({"calibration_version": 3}, "newer"),
        ({"gain": stored["gain"] * np.nan}, "impossible"),
        ({"leak": stored["leak"][:, 1:]}, "leak"),
        ({"rate": np.array([{}])}, "pickled"),
    ]:
        np.savez("bad.npz", **stored | change)
        assert cli("reconstruct", "take.npz", "--calibration", "bad.npz").refused(1, "bad.npz: ", words)
