"""Gaps, clipped samples and lost readings, in each way that a user can mark them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile

import rdcs
from rdcs.settings.entries import METHODS
from tests.support import adjoint, music, snr

SOUND = music(1, 16000, 1)[:, 0]
GAPS = np.r_[4000:4032, 9000:9320]
KNOWN = np.isin(np.arange(len(SOUND)), GAPS, invert=True)
WITH_NAN = np.where(KNOWN, SOUND, np.nan)


def restored(taken, **settings):
    return rdcs.reconstruct(taken, **{"method": "joint", **settings}).audio


def write_markings():
    np.savetxt("nan.csv", WITH_NAN)
    Path("empty.csv").write_text(
        "time,left\n" + "".join(f"{n},{x:.9f}\n" for n, x in enumerate(WITH_NAN)).replace("nan", "")
    )
    np.save("marker.npy", np.where(KNOWN, SOUND, -999))
    soundfile.write("nan.wav", WITH_NAN, 16000, "FLOAT")
    soundfile.write("zeros.flac", SOUND * KNOWN, 16000, "PCM_24")
    np.save("mask.npy", KNOWN)
    np.save("survivors.npy", SOUND[KNOWN])
    scipy.io.savemat("one.mat", {"b": SOUND[KNOWN], "k": np.flatnonzero(KNOWN) + 1.0})


@pytest.mark.parametrize(
    "call",
    [
        "nan.csv --missing nan --rate 16k",
        "empty.csv --missing nan --rate 16k",
        "marker.npy --missing -999 --rate 16k",
        "nan.wav --missing nan",
        "zeros.flac --missing 0",
        "survivors.npy --at mask.npy --rate 16k",
        "nan.csv --at mask.npy --rate 16k",
        "one.mat:b --at one.mat:k --index-from 1 --rate 16k",
    ],
)
def test_each_marking_of_gaps_is_filled(cli, call):
    write_markings()
    outcome = cli("assemble", *call.split(), "-o", "m.npz", "--json")
    assert (outcome.code, outcome.records[0]["warnings"]) == (0, [])
    result = restored(rdcs.load("m.npz"))[:, 0]
    kept = KNOWN & (SOUND != 0)  # a true zero may count as missing
    assert snr(SOUND[GAPS], result[GAPS]) > 25 and snr(SOUND[kept], result[kept]) > 100


def test_a_packet_that_is_lost_at_regular_places_leaves_no_sidebands():
    time = np.arange(16000) / 16000
    vibrato = 0.4 * np.sin(2 * np.pi * 1500 * time + 5 * np.sin(2 * np.pi * 6 * time)) * np.sin(3 * np.pi * time) ** 2
    damaged = np.where(np.arange(len(time)) % 128 < 96, vibrato, np.nan)
    assert snr(vibrato, restored(rdcs.assemble(damaged, rate=16000, missing="nan"))[:, 0]) > 45


@pytest.mark.parametrize(("flags", "method"), [("", "joint"), ("--method embedded", "embedded")])
def test_a_damaged_recording_is_repaired_by_joint_unless_told_otherwise(cli, flags, method):
    rdcs.save(rdcs.assemble(WITH_NAN, rate=16000, missing="nan"), "m.npz")
    (record,) = cli("reconstruct", "m.npz", *flags.split(), "--json").records
    assert record["method"] == method and not record["warnings"]


def test_indices_that_seem_to_count_from_1_draw_a_warning(cli):
    write_markings()
    assert "--index-from 1" in cli("assemble", "one.mat:b", "--at", "one.mat:k", "--rate", "16k").err


@pytest.mark.parametrize(("unit", "factor"), [("microseconds", 1e6), ("milliseconds", 1e3), ("seconds", 1)])
def test_times_get_the_factor_of_their_unit(unit, factor):
    with pytest.raises(rdcs.RdcsError, match=f"times in {unit} multiplied by {16000 / factor:g}$"):
        rdcs.assemble(np.ones(4), at=np.array([0, 3, 5, 10]) / 16000 * factor, rate=16000)


def test_rounded_microseconds_draw_a_warning():
    with pytest.warns(UserWarning, match="times in microseconds"):
        rdcs.assemble(SOUND[:99], at=np.rint(np.arange(99) * 62.5), rate=16000)


def test_channels_may_have_their_own_gaps():
    stereo = np.column_stack([SOUND, SOUND[::-1]])
    mask = np.column_stack([KNOWN, np.arange(len(SOUND)) // 50 != 140])
    assert snr(stereo[~mask], restored(rdcs.assemble(stereo, at=mask, rate=16000))[~mask]) > 25


def test_a_gap_is_filled_across_the_cut_between_pieces_for_any_jobs():
    sound = music(10, 16000, 1)[:, 0]
    gap = slice(52 * 1024 - 100, 52 * 1024 + 100)
    damaged = sound.copy()
    damaged[gap] = np.nan
    one, two = (restored(rdcs.assemble(damaged, rate=16000, missing="nan"), jobs=jobs)[:, 0] for jobs in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert snr(sound[gap], one[gap]) > 30


def test_a_clipped_recording_comes_back(cli):
    clipped = np.clip(SOUND, -0.15, 0.15)
    soundfile.write("take.wav", clipped, 16000, "PCM_16")
    outcome = cli("assemble", "take.wav", "--full-scale", 0.15, "--json")
    assert outcome.records[0]["clipped_readings"] >= np.sum(clipped != SOUND) and not outcome.err
    assert snr(SOUND, restored(rdcs.load("take.npz"))[:, 0]) > snr(SOUND, clipped) + 15
    assert "its peak is 0.15" in cli("assemble", "take.wav", "--full-scale", 0.5, "--force").err


def test_a_marker_must_mark_some_values_and_not_all():
    with pytest.warns(UserWarning, match="no value is 7"):
        rdcs.assemble(SOUND, rate=16000, missing=7)
    with pytest.raises(rdcs.RdcsError, match="marks every value"):
        rdcs.assemble(np.full(99, 0.5), rate=16000, missing=0.5)


def with_lost(chips, where, value=np.nan):
    taken = rdcs.measure(SOUND, 16000, chips=chips, interval=128)
    y = taken.y.copy()
    y[where] = value
    each = 2 if chips == "lfsr" else None
    return rdcs.assemble(y, taken.chips, 16000, chips_per_reading=each, missing="nan", noise=0, frames=len(SOUND))


@pytest.mark.parametrize("chips", ["scrambled", "bernoulli", "serial", "lfsr"])
def test_a_dropped_packet_of_readings_is_filled(chips):
    gap = slice(60 * 128, 62 * 128)
    taken = with_lost(chips, slice(60, 62))
    rdcs.save(taken, "m.npz")
    assert rdcs.load("m.npz").header.lost == 128
    assert snr(SOUND[gap], restored(rdcs.load("m.npz"))[gap, 0]) > 20
    with pytest.warns(UserWarning, match="inside of a gap"):
        assert rdcs.reconstruct(taken, check=True).estimated_snr_db is None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("chips", ["spread", "bernoulli", "lfsr"])
@pytest.mark.parametrize(
    "settings", [{"method": name} for name in METHODS] + [{"solver": "fista"}, {"solver": "omp"}], ids=str
)
def test_no_method_takes_a_lost_reading_for_zero(chips, settings):
    where = (slice(None, None, 4), slice(None), slice(5, 9))
    lost, zeroed, intact = (
        snr(SOUND, restored(with_lost(chips, *change), **{"method": "embedded"} | settings)[:, 0])
        for change in ((where, np.nan), (where, 0), (slice(0), 0))
    )
    assert lost > max(zeroed, (zeroed + intact) / 2)


def test_a_lost_reading_has_a_row_of_zeros_in_the_operator():
    (operator,) = rdcs.sensing(with_lost("scrambled", 3)).operators
    assert not (operator @ np.ones(operator.shape[1])).reshape(-1, 64)[3].any()
    assert adjoint(operator.matvec, operator.rmatvec, operator.shape[1])


@pytest.mark.parametrize("samples", [[], [[1.0, 2], [3]], np.ones((2, 2, 2)), ["a"], [np.inf, np.nan, 1]], ids=str)
def test_samples_that_are_no_recording_are_refused(samples):
    with pytest.raises(rdcs.RdcsError):
        rdcs.assemble(samples, rate=16000, missing="nan")


def test_a_capture_with_lost_readings_calibrates_nothing():
    with pytest.raises(rdcs.RdcsError, match="readings are lost"):
        rdcs.calibrate(SOUND, 16000, with_lost("scrambled", 3))
