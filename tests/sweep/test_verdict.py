"""The verdict on simulated needs whose truth is known, and the converter that both of its sides share."""

import numpy as np
import pytest
from scipy.stats import binomtest

import rdcs
from rdcs.studies.sweep.needed import ALREADY, NEVER, REACHED, Need
from rdcs.studies.sweep.verdict import contests, median_interval, verdict
from tests.support import music

LEAST, MOST = 100, 44100


def need(clip, entry, amount):
    status = NEVER if amount > MOST else ALREADY if amount < LEAST else REACHED
    baseline = entry if entry == "downsampling" else ""
    return Need(str(clip), entry, amount if status == REACHED else None, status, LEAST, MOST, baseline, 0)


def said(plain, **designs):
    entries = designs | {"downsampling": plain}
    needs = [need(clip, entry, amount) for entry, amounts in entries.items() for clip, amount in enumerate(amounts)]
    return verdict(contests(needs)[0], "the target")


@pytest.mark.parametrize(("clips", "designs"), [(3, 1), (6, 1), (8, 4), (20, 4)])
@pytest.mark.parametrize(("share", "most"), [(1, 0.06), (1.3, 0.01)])
def test_a_design_that_is_no_better_is_seldom_said_to_pay(clips, designs, share, most):
    rng = np.random.default_rng(0)

    def pays():
        plain = 4000 * rng.lognormal(0, 2, clips)
        ours = {f"d{number}": share * plain * rng.lognormal(0, 0.4, clips) for number in range(designs)}
        return "it pays" in said(plain, **ours)

    assert np.mean([pays() for _ in range(300)]) <= most


def test_a_design_that_is_better_on_enough_inputs_pays():
    assert "it pays: a needs fewer measurements than plain converters on 8 of 8" in said([900] * 8, a=[50, 300] * 4)
    assert "it does not pay" in said([900] * 8, a=[2000, np.inf] * 4)


def test_a_miss_is_a_loss_and_few_inputs_claim_nothing():
    missed = said([900] * 4, a=[np.inf, np.inf, np.inf, 300])
    assert "on 1 of 4 inputs, and never reaches the target on 3" in missed and "pay" not in missed
    assert "on 3 of 3 inputs, with a median share of 33%; that is too few" in said([900] * 3, a=[300] * 3)


@pytest.mark.parametrize("count", range(1, 30, 3))
def test_the_interval_is_that_of_the_sign_test(count):
    kept = [below for below in range(count + 1) if binomtest(below, count).pvalue > 0.05]
    assert median_interval(range(count), 0.025) == ((kept[0] - 1, kept[-1]) if kept[0] else None)


@pytest.mark.parametrize(("device", "expected"), [({"noise": 0.1}, 20), ({"noise": 0.01}, 40), ({"bits": 1}, 4.4)])
def test_plain_converters_have_the_devices_noise_and_bits(device, expected):
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(0, 0.1, 48000))
    sound = np.fft.irfft(spectrum * (np.arange(len(spectrum)) < 11800)) * np.hanning(48000) ** 0.1
    taken = rdcs.measure(sound, 24000, chips="spread", **device)
    assert rdcs.compare(sound, sound, 24000, taken).downsample_snr_db == pytest.approx(expected, abs=0.7)


def test_calls_in_hiss_have_an_event_score_and_music_has_none():
    time = np.arange(96000) / 192000
    calls = 0.03 * np.sin(2 * np.pi * 45000 * time) * np.sin(np.pi * 10 * time) ** 200
    hiss = np.random.default_rng(0).normal(0, 0.01, len(time))
    heard, deaf = (rdcs.compare(calls + hiss, estimate, 192000) for estimate in (calls, hiss))
    assert heard.snr_db < deaf.snr_db and heard.event_snr_db > 8 > 1 > deaf.event_snr_db
    assert rdcs.compare(music(2), 0.9 * music(2), 44100).event_snr_db is None
