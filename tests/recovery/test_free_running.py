"""Chips that do not repeat: the shift register, its captures, and their recovery."""

from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile
from scipy.optimize import linprog

import rdcs
from rdcs.model.chips import shift_register as lfsr
from rdcs.recovery.by_interval.batches import Batch
from rdcs.recovery.by_interval.theta import Dictionary
from rdcs.recovery.solvers import spgl1
from rdcs.settings.config import shipped
from tests import bench
from tests.support import adjoint, music, quadrature, snr


def register(taps, state, count):
    """The hardware, one clock at a time."""
    degree, out = max(taps), []
    for _ in range(count):
        out.append(2 * (state >> degree - 1) - 1)
        state = (state << 1) % 2**degree | sum(state >> tap - 1 & 1 for tap in taps) % 2
    return np.array(out)


@pytest.mark.parametrize("taps", [[2, 1], [7, 6], [7, 1], [16, 15, 13, 4], [31, 28], [32, 22, 2, 1]], ids=str)
def test_the_sequence_is_the_registers_from_any_place(taps):
    assert lfsr.is_maximal(taps)
    expected = register(taps, 3, 3000)
    for start, count in [(0, 3000), (1234, 1), (77, 999)]:
        np.testing.assert_array_equal(lfsr.chips(taps, 3, start, count), expected[start : start + count])


def test_maximal_taps_are_those_that_reach_every_state():
    for taps in ([6, tap] for tap in range(1, 6)):
        windows = np.lib.stride_tricks.sliding_window_view(register(taps, 1, 68), 6)
        assert lfsr.is_maximal(taps) == (len(np.unique(windows, axis=0)) == 63)
    ours = rdcs.measure([0.0], 8000, chips="lfsr", taps="9,5", state="0x1ff").chips[0]
    np.testing.assert_array_equal(ours, 2 * scipy.signal.max_len_seq(9, taps=[4])[0] - 1)


def test_wrong_registers_are_refused(cli, song):
    call = ["measure", "song.wav", "--chips", "lfsr"]
    assert cli(*call, "--taps", "8,4").refused(1, "maximal-length")
    assert cli(*call, "--taps", "7,6", "--state", 128).refused(2, "7 bits")
    assert cli(*call, "--kernel-degree", 1).refused(2, "box kernel")


def test_readings_are_integrals_over_a_sequence_that_runs_on():
    taken = rdcs.measure(
        np.sin(0.3 * np.arange(900)), 8000, chips="lfsr", taps="7,6", state=5, interval=48, ratio=1 / 3
    )
    t, weights = quadrature(96, 816, 1)
    expected = (register([7, 6], 5, 816)[t.astype(int)] * np.sin(0.3 * t) * weights).reshape(-1, 24).sum(axis=1)
    assert snr(expected, taken.y[2:17].ravel()) > 100


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("branches", [5, 12, 24])
def test_the_banded_factors_whiten_each_matrix(degree, branches):
    rng = np.random.default_rng(0)
    pattern = np.abs(rdcs.measure([0.0], 8000, chips="serial", interval=24, branches=branches).chips[0])
    taken = rdcs.measure(np.ones(72), 8000, chips="lfsr", interval=24, branches=branches)
    signs = taken.chips[0, :72].reshape(3, 24)
    dictionary = Dictionary(0, degree, 24, "dct")
    whitened = Batch(rdcs.sensing(taken), dictionary).theta()
    x, offset = rng.normal(size=(3, whitened.columns)), rng.normal(size=(3, branches))
    thetas = np.stack([dictionary.theta(pattern * row) for row in signs])
    np.testing.assert_allclose(whitened.apply(x), whitened.rows.whiten(np.vecdot(thetas, x[:, None])))
    np.testing.assert_allclose(whitened.apply(whitened.adjoint(offset)), offset)
    assert adjoint(whitened.apply, whitened.adjoint, x.shape)
    columns = [whitened.apply(np.tile(unit, (3, 1))) for unit in np.eye(whitened.columns)]
    np.testing.assert_allclose(np.linalg.norm(np.stack(columns, axis=2), 2, axis=(1, 2)), 1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["embedded", "filter", "joint"])
@pytest.mark.parametrize("settings", [{}, {"ratio": 0.3, "interval": 500}, {"noise": 0.03}], ids=str)
def test_it_recovers_as_well_as_serial_chips(method, settings):
    audio = soundfile.read(shipped("samples") / "guitar.flac", frames=40_000)[0]
    running, serial = (
        snr(audio, rdcs.reconstruct(rdcs.measure(audio, 44100, chips=chips, **settings), method=method).audio)
        for chips in ("lfsr", "serial")
    )
    assert running > serial - 1.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*did not converge")  # at this tolerance a few give up
def test_other_solvers_get_each_intervals_own_matrix():
    def exact(theta, y, _):
        parts = [linprog(np.ones(2 * theta.shape[1]), A_eq=np.hstack([theta, -theta]), b_eq=row).x for row in y]
        return np.subtract(*np.split(np.array(parts), 2, axis=1))

    taken = rdcs.measure(music(0.02), 44100, chips="lfsr", interval=64)
    optimum = rdcs.reconstruct(taken, solver=exact).audio
    assert snr(optimum, rdcs.reconstruct(taken, tol=1e-6, max_iter=20000).audio) > 60

    # With a bound of 0, spgl1 overshoots the least l1 norm by up to 0.6% and stops at the first point that fits,
    # however tight its tolerance. The norm is so flat there that such a point is 14 to 32 dB from the optimum. So it
    # is held to the norm and the fit, and rdcs to what spgl1 gives on each interval's matrix.
    def by_spgl1(theta, y, bounds):
        x = spgl1.solve_matrix(theta, y, bounds).x
        assert np.abs(x).sum() < 1.01 * np.abs(exact(theta, y, bounds)).sum()
        assert snr(y, x @ theta.T) > 60
        return x

    found = rdcs.reconstruct(taken, solver="spgl1").audio
    assert snr(rdcs.reconstruct(taken, solver=by_spgl1).audio, found) > 25
    assert snr(optimum, found) > 20
    with pytest.raises(rdcs.RdcsError, match="its own theta"):
        rdcs.problem(taken)


@pytest.mark.parametrize("channels", [1, 2])
def test_the_sequence_goes_out_and_one_column_comes_back(cli, channels):
    audio = music(channels=channels)
    soundfile.write("a.wav", audio, 44100, "FLOAT")
    cli("measure", "a.wav", "--chips", "lfsr", "--taps", "9,5")
    assert cli("chips", "a.npz", "-o", "sequence.csv", "--json").records[0]["shape"] == [channels, 511]
    taken = rdcs.load("a.npz")
    column = taken.y.swapaxes(1, 2).reshape(-1, channels)
    call = ["assemble", "y.csv", "sequence.csv", "--chips-per-reading", 2, "--rate", "24k", "--sample-rate", 44100]
    np.savetxt("y.csv", column[:5555], delimiter=",")
    assert cli(*call, "-o", "b.npz", "--json").records[0]["frames"] == 5555 * 2 * 44100 // 24000
    # A user's own chips are solved to the optimum by default, and drawn ones less far. So only the latter needs a flag.
    found = rdcs.reconstruct(rdcs.load("b.npz")).audio[:18000]
    whole = rdcs.reconstruct(taken, converge=True).audio[:18000]
    assert snr(whole, found) > 100


def test_a_sequence_of_bits_and_readings_with_decimal_commas(cli):
    Path("y.csv").write_text("1,5\n-0,25\n2,5\n0,5\n1\n")
    Path("bits.csv").write_text("1\n0\n0\n1\n1\n1\n0\n")
    call = ["assemble", "y.csv", "bits.csv", "--chips-per-reading", 3, "--rate", 8000, "-o", "a.npz"]
    assert cli(*call).refused(1, "bits.csv: ", "--bipolar")
    assert cli(*call, "--bipolar").code == 0
    taken = rdcs.load("a.npz")
    assert (taken.y.ravel()[:6].tolist(), taken.header.frames) == ([1.5, -0.25, 2.5, 0.5, 1, 0], 15)
    assert taken.chips.tolist() == [[1, -1, -1, 1, 1, 1, -1]]


def test_several_mixers_each_integrate_their_own_sequence():
    taken = rdcs.measure(
        np.sin(0.3 * np.arange(900)), 8000, chips="lfsr", taps="9,5", mixers=3, interval=48, branches=18
    )
    t, weights = quadrature(96, 816, 1)
    products = taken.chips[0][:, t.astype(int) % 511] * np.sin(0.3 * t) * weights
    assert snr(products.reshape(3, 90, -1).sum(axis=2).T, taken.y[2:17].reshape(90, 3)) > 100
    assert len(np.unique(taken.chips[0], axis=0)) == 3


@pytest.mark.parametrize("method", ["embedded", "filter", "joint"])
def test_four_mixers_do_about_as_well_as_one(method):
    audio = soundfile.read(shipped("samples") / "guitar.flac", frames=40_000)[0]
    four, one = (
        snr(audio, rdcs.reconstruct(rdcs.measure(audio, 44100, chips="lfsr", mixers=mixers), method=method).audio)
        for mixers in (4, 1)
    )
    assert four > one - 1.5


def test_several_mixers_go_out_and_come_back_as_columns(cli, song):
    cli("measure", "song.wav", "--mono", "--chips", "lfsr", "--taps", "9,5", "--mixers", 4)
    cli("chips", "song.npz", "-o", "sequences.csv")
    taken = rdcs.load("song.npz")
    np.savetxt("y.csv", taken.y.reshape(-1, 4), delimiter=",")
    call = ["assemble", "y.csv", "sequences.csv", "--chips-per-reading", 8, "--rate", "24k", "--sample-rate", 44100]
    assert cli(*call, "--mixers", 4, "-o", "b.npz").err.count("warning") == 0
    assert snr(*(rdcs.reconstruct(own).audio[:18000] for own in (taken, rdcs.load("b.npz")))) > 100


@pytest.mark.parametrize(("mixers", "phase"), [(1, 5), (1, 30001), (4, 777)])
def test_the_first_chip_is_stated_or_found_and_never_quietly_wrong(mixers, phase):
    device, audio = bench.Device(chips="lfsr", mixers=mixers), music(1, channels=1)[:, 0]
    with pytest.warns(UserWarning, match=f"start on chip {phase}, so --phase {phase} was taken"):
        assert device.capture(audio, 44100, phase=phase).header.phase == phase
    for stated in (phase, "auto"):
        taken = device.capture(audio, 44100, stated, phase=phase)
        assert taken.header.phase == phase
    assert snr(audio[:40000, None], rdcs.reconstruct(taken).audio[:40000]) > 20


def test_no_phase_is_made_up():
    y, sequence = np.random.default_rng(0).normal(size=20000), 2 * scipy.signal.max_len_seq(12)[0] - 1
    with pytest.raises(rdcs.RdcsError, match="--phase N"):
        rdcs.assemble(y / 10, sequence, 24000, chips_per_reading=2, phase="auto")
