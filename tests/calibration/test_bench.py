"""Calibration on a bench with a drifting clock, filters and slow switches, which rdcs did not simulate."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import rdcs
from rdcs.calibration.findings import findings
from rdcs.calibration.probe import white_probe
from rdcs.settings.config import shipped
from tests.bench import IMPAIRMENTS, Device
from tests.support import music, snr

FIXTURES = Path(__file__).parents[1] / "fixtures"
PROBE = white_probe(24000, 48000, 72000, 0.5, 0)
GUITAR = soundfile.read(shipped("samples") / "guitar.flac", frames=35_000)[0].mean(axis=1)
ALL = IMPAIRMENTS["all of these"]
BANK, ONE, FOUR = {"chips": "wht", "interval": 32}, {"chips": "lfsr"}, {"chips": "lfsr", "mixers": 4}


def calibrated(device, **impairments):
    return rdcs.calibrate(PROBE, 48000, device.capture(PROBE, 48000, late=0.0123, **impairments))


def score(taken, **settings):
    return rdcs.compare(GUITAR, rdcs.reconstruct(taken, method="joint", **settings).audio, 44100, align=True).snr_db


@pytest.mark.slow
@pytest.mark.parametrize(("design", "most_db"), [(BANK, 2), (ONE, 3), (FOUR, 3)], ids=["bank", "one", "four"])
def test_every_flaw_at_once_is_named_and_undone(design, most_db):
    device = Device(**design)
    calibration = calibrated(device, **ALL)
    found = findings(calibration)
    assert found["drift_ppm"] == pytest.approx(50, abs=0.1)
    assert (found["coupling_hz"], found["low_pass_hz"]) == pytest.approx((20, 9000), rel=0.1)
    assert found["feed_through_db"] == pytest.approx(20 * np.log10(0.02), abs=1.5)
    assert found["reset_ns"] == pytest.approx(0.25e9 / 24000, rel=0.3)
    assert found["unexplained_db"] < -35 and not found["warnings"]
    perfect, impaired = (device.capture(GUITAR, 44100, late=0.02, **changes) for changes in ({}, ALL))
    assert score(impaired) + 5 < score(impaired, calibration=calibration) > score(perfect) - most_db


@pytest.mark.slow
@pytest.mark.parametrize("design", [BANK, ONE], ids=["bank", "one"])
def test_a_perfect_device_is_given_no_flaw_and_loses_nothing(design):
    device = Device(**design)
    calibration, taken = calibrated(device), device.capture(GUITAR, 44100, late=0.02)
    assert {findings(calibration)[key] for key in ("coupling_hz", "low_pass_hz", "skew_ns", "reset_ns")} == {None}
    assert score(taken, calibration=calibration) > score(taken) - 0.3


def test_a_skew_alone_is_given_in_nanoseconds():
    assert findings(calibrated(Device(**ONE), skew=0.15))["skew_ns"] == pytest.approx(0.15e9 / 24000, rel=0.2)


@pytest.mark.filterwarnings("ignore:.*point at a start")
@pytest.mark.parametrize(("design", "phase", "ppm"), [(BANK, 5, -500), (ONE, 12345, 500)], ids=["bank", "one"])
def test_the_first_chip_and_the_largest_drift_are_found(design, phase, ppm):
    found = calibrated(Device(**design), phase=phase, drift=ppm / 1e6)
    assert (found.phase, found.drift_ppm) == (phase, pytest.approx(ppm, abs=0.1))
    assert found.delay_seconds == pytest.approx(0.0123, abs=1e-6)


def test_a_band_that_a_filter_removed_is_named_and_stays_quiet():
    device, impairments = Device(**BANK), {"low_pass": 1500, "noise": 0.003}
    with pytest.warns(UserWarning, match="a filter has removed"):
        calibration = calibrated(device, **impairments)
    ((low, high),) = findings(calibration)["lost_hz"]
    assert (low, high) == pytest.approx((1500 * 99**0.25, 12000), rel=0.03)
    sound = rdcs.reconstruct(device.capture(GUITAR, 44100, **impairments), calibration=calibration).audio[:34000, 0]
    above = np.fft.rfftfreq(len(sound), 1 / 44100) > 7000
    ours, theirs = (np.sum(np.abs(np.fft.rfft(changes)[above]) ** 2) for changes in (sound, GUITAR[:34000]))
    assert ours < 3 * theirs


def test_a_capture_at_another_rate_is_not_blamed_on_the_probe(cli):
    device = Device(**BANK)
    taken = device.capture(PROBE, 48000)
    soundfile.write("probe.wav", PROBE, 48000, "FLOAT")
    rdcs.save(rdcs.assemble(taken.y, device.chips, 24100), "probe.npz")
    assert cli("calibrate", "probe.wav", "probe.npz", "-o", "device.npz").refused(1, "probe.npz: ", "--rate")


@pytest.mark.slow
def test_a_whole_calibration_survives_its_file(cli):
    device = Device(8000, chips="wht", interval=16)
    cli("probe", "--rate", "8k", "--duration", 1, "-o", "probe.wav")
    probe, rate = soundfile.read("probe.wav")
    power, hertz = np.abs(np.fft.rfft(probe)) ** 2, np.fft.rfftfreq(len(probe), 1 / rate)
    assert power[hertz > 4000].sum() < 1e-4 * power.sum() and np.abs(probe).max() == pytest.approx(0.5, abs=1e-6)
    rdcs.save(taken := device.capture(probe, rate, coupling=30, reset=0.25, skew=0.1), "probe.npz")
    shown = cli("calibrate", "probe.wav", "probe.npz", "-o", "device.npz", "--plot", "device.svg").out
    assert all(words in shown for words in ("-3 dB at 30 Hz", "ns of each reading", "worst branch"))
    in_memory = rdcs.calibrate(probe, rate, taken)
    kept, fresh = (rdcs.reconstruct(taken, calibration=changes) for changes in ("device.npz", in_memory))
    assert snr(fresh.audio, kept.audio) > 100


@pytest.mark.parametrize("chips", ["scrambled", "lfsr"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_calibration_of_each_format_means_what_it_meant(version, chips):
    impairments = {"gain_error": 0.1, "offset": 0.02, "leak": 2}
    taken = rdcs.measure(music(0.05, 8000, 1), 8000, chips=chips, interval=32, **impairments)
    stored = FIXTURES / f"calibration{version}-{chips}.npz"
    found = rdcs.reconstruct(taken, calibration=stored, tol=1e-6, max_iter=50000)
    assert snr(np.load(stored.with_suffix(".npy")), found.audio) > 60
