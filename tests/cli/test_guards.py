"""Captures that would give wrong sound in silence, advice that can be pasted, and outputs that outlive a failure."""

import re
import shlex
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import soundfile

import rdcs
from rdcs.settings.config import shipped
from tests.support import music, snr

GUITAR = soundfile.read(shipped("samples") / "guitar.flac", frames=33075)[0].mean(axis=1, keepdims=True)
DESIGNS = [{"chips": "lfsr"}, {"chips": "lfsr", "ratio": 0.25}, {}, {"chips": "bernoulli", "interval": 128}]
ROWS = np.random.default_rng(0).normal(0, 0.3, (40, 2)).round(3)


def capture(taken, y=None, chips=None, **settings):
    each = taken.header.interval // taken.header.branches if taken.design.free_running else None
    y, chips = taken.y if y is None else y, taken.chips if chips is None else chips
    return rdcs.assemble(y, chips, taken.header.rate, chips_per_reading=each, **settings)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize("rail", [1.65, -0.9, 2.5])
def test_readings_around_a_mid_rail_name_their_zero(design, rail, recwarn):
    taken = rdcs.measure(GUITAR, 44100, **design)
    volts = taken.y / np.abs(taken.y).max() + rail
    with pytest.warns(UserWarning) as caught:
        capture(taken, volts)
    (zero,) = (float(found[1]) for each in caught if (found := re.search(r"--zero (-?[\d.]*\d)", str(each.message))))
    assert zero == pytest.approx(rail, abs=0.011)
    capture(taken, volts, zero=rail)
    capture(rdcs.measure(GUITAR + 0.3, 44100, **design))  # an offset in the sound is no such thing
    assert not len(recwarn)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize("slip", ["reversed", "others"])
@pytest.mark.parametrize("method", ["embedded", "joint"])
def test_readings_under_the_wrong_chips_are_doubted(design, slip, method):
    taken = rdcs.measure(GUITAR, 44100, **design)
    chips = taken.chips[..., ::-1] if slip == "reversed" else rdcs.measure(GUITAR, 44100, seed=1, **design).chips
    with pytest.warns(UserWarning, match="do not look like sound under these chips"):
        rdcs.reconstruct(capture(taken, chips=chips, phase=0), method=method, max_iter=2 if method == "joint" else None)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize("sound", ["guitar", "bat", "noise"])
@pytest.mark.filterwarnings("error")
def test_good_captures_are_not(design, sound):
    audio = soundfile.read(shipped("samples") / "bat.flac", frames=40000)[0] if sound == "bat" else GUITAR
    audio = np.random.default_rng(0).normal(0, 0.1, 20000) if sound == "noise" else audio
    assert rdcs.reconstruct(capture(rdcs.measure(audio, 44100, rate="full", **design))).audio.any()


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (music(0.75, channels=1, seed=3), "only weakly"),
        (GUITAR[9000:12300], "10% of the reference"),
        (np.pad(GUITAR, ((60000, 0), (0, 0))), None),
        (np.pad(GUITAR, ((9000, 0), (0, 0)))[: len(GUITAR)], None),
    ],
    ids=["unrelated", "a tenth", "late", "late and cut"],
)
def test_align_reports_its_overlap_and_doubts_a_poor_match(cli, estimate, words):
    soundfile.write("a.wav", GUITAR, 44100, "FLOAT"), soundfile.write("b.wav", estimate, 44100, "FLOAT")
    (record,) = cli("compare", "a.wav", "b.wav", "--align", "--json").records
    assert words in record["warnings"][0] if words else not record["warnings"]
    assert record["overlap"] == pytest.approx(record["overlap_seconds"] / 0.75) and 0 < record["overlap"] <= 1


@pytest.fixture
def assemble(cli):
    np.savetxt("chips.csv", [[1, 1, 1, 1], [1, -1, 1, -1]], "%d", ",")
    return lambda *words: cli("assemble", words[0], "chips.csv", "--rate", "8k", "-o", "m.npz", "--force", *words[1:])


@pytest.mark.parametrize("value", ["9.9E+37", "-9.9e37", "+9.91000000E+37"])
def test_an_overload_is_named_with_its_place(assemble, value):
    Path("y.csv").write_text(f"a,b\n0.1,0.2\n0.3,{value}\n0.5,0.1\n")
    np.save("y.npy", np.array([[0.1, 0.2], [0.3, float(value)]], np.float32))
    assert assemble("y.csv").refused(1, "line 3, column 2", "overload")
    assert assemble("y.npy").refused(1, "row 2, column 2", "overload")


def test_a_matrix_with_more_rows_than_chips_is_called_that(cli, song):
    tall = np.vstack([scipy.linalg.hadamard(8), -scipy.linalg.hadamard(8)])
    np.savetxt("tall.csv", tall, "%d", ",")
    assert "as 8 branches of 16 chips" in cli("measure", "song.wav", "--chips-from", "tall.csv").err
    for intervals in (8, 16, 30):
        np.save("y.npy", y := np.random.default_rng(0).normal(size=(intervals, 8)) @ tall.T)
        assert cli("assemble", "y.npy", "tall.csv", "--rate", "8k").refused(1, "more rows than chips")
        with pytest.raises(rdcs.RdcsError, match="more rows than chips"):
            rdcs.assemble(y, tall, 8000)


def lines(form, rows=ROWS):
    return "".join(form.format(*row) + "\n" for row in rows)


CODES = np.random.default_rng(0).integers(0, 2**8, (40, 2))
ADVICE = {
    "a separator": (lines("{}~{}"), ROWS),
    "a separator under a heading": ("a:b\n" + lines("{}:{}", ROWS[:5]), ROWS[:5]),
    "a row cut short at the top": ("0.5\n" + lines("{},{}"), ROWS),
    "a row cut short at the end": (lines("{},{}") + "0.5,0.1x\n", ROWS),
    "a row of another label": (lines("adc,{},{}") + "sum,4,5\n", ROWS),
    "binary codes": (lines("{:08b},{:08b}", CODES), CODES),
    "thousands": (lines("{:,};{:,}", CODES * 7 + 1001), CODES * 7 + 1001),
}


@pytest.mark.parametrize("name", ADVICE)
def test_the_advice_can_be_pasted(assemble, name):
    text, expected = ADVICE[name]
    Path("y.csv").write_text(text)
    said = [line for line in assemble("y.csv").err.splitlines() if not line.startswith("note")]
    flags = re.search(r"(?:add|with) (--(?:separator|decimal|radix|skip-lines|last-line) .*?)(?:, or .*)?$", said[0])[1]
    assert assemble("y.csv", *(word.strip('"') for word in shlex.split(flags)), "--zero", 0).code == 0
    np.testing.assert_allclose(rdcs.load("m.npz").y[:, 0], expected, rtol=1e-6)


def test_the_advice_about_codes_can_be_pasted(cli):
    taken = rdcs.measure(GUITAR, 44100, chips="bernoulli", interval=64)
    codes = np.rint(taken.y[:, 0] / np.abs(taken.y).max() * 2000).astype(int)
    np.save("chips.npy", taken.chips)
    for written in (codes + 2048, codes % 4096):
        np.save("y.npy", written)
        call = ["assemble", "y.npy", "chips.npy", "--rate", "24k", "--force"]
        call += re.search(r"--(zero|signed-bits) \d+", cli(*call).err)[0].split()
        call += re.search(r"--scale [\d.e-]+", cli(*call).err)[0].split()
        assert not cli(*call).err and snr(codes * float(call[-1]), rdcs.load("y.npz").y[:, 0]) > 100


def test_one_variable_of_a_mat_file_costs_only_itself(assemble):
    others = {"big": np.zeros((3000, 3000)), "box": {"more": np.zeros((3000, 3000))}}
    scipy.io.savemat("run.mat", others | {"small": ROWS}, do_compression=True)
    assemble("run.mat:small")  # imports what is needed
    tracemalloc.start()
    assert assemble("run.mat:small").code == 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # of 144 MB


def test_an_object_in_a_mat_file_is_passed_over(assemble):
    """MATLAB stores a string as a matrix of the opaque class 17, with three names and no dimensions."""
    scipy.io.savemat("run.mat", {"y": ROWS})
    body = np.array([6, 8, 17, 0], "=i4").tobytes() + b"".join(
        np.array([1, len(name)], "=i4").tobytes() + name.ljust(8, b"\0") for name in (b"label", b"MCOS", b"string")
    )
    body += np.array([14, 0], "=i4").tobytes()
    plain = Path("run.mat").read_bytes()
    Path("run.mat").write_bytes(plain[:128] + np.array([14, len(body)], "=i4").tobytes() + body + plain[128:])
    assert assemble("run.mat:y").code == assemble("run.mat").code == 0
    np.testing.assert_allclose(rdcs.load("m.npz").y[:, 0], ROWS, rtol=1e-6)


def test_empty_rows_before_a_far_note_are_not_kept(assemble, monkeypatch):
    import openpyxl

    from rdcs.files.tables import workbook

    book = openpyxl.Workbook()
    for row in ROWS.tolist():
        book.active.append(row)
    book.active["A200000"] = "a note"
    book.save("y.xlsx")
    made, row = [], workbook.Row
    monkeypatch.setattr(workbook, "Row", lambda *parts: made.append(1) or row(*parts))
    assert assemble("y.xlsx").code == 0 and len(made) < 200
    np.testing.assert_allclose(rdcs.load("m.npz").y[:, 0], ROWS, rtol=1e-6)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize(("chips", "branches"), [("scrambled", 512), ("gaussian", 40)])
def test_ngspice_reads_the_waveforms_of_a_wide_bank(cli, chips, branches):
    rdcs.save(taken := rdcs.measure([0.1], 24000, chips=chips, branches=branches, interval=512), "m.npz")
    names = cli("chips", "m.npz", "-o", "wide.pwl", "--json").records[0]["outputs"]
    assert len(names) > 1 and max(len(line) for name in names for line in Path(name).read_bytes().splitlines()) < 511
    read = []
    for name in names:
        count = np.loadtxt(name).shape[1] - 1
        nodes = " ".join(f"n{k}" for k in range(count))
        Path("read.cir").write_text(
            f'wide\na1 %v([{nodes}]) source\n.model source filesource (file="{name}" amploffset=[{" 0" * count}] '
            f"amplscale=[{' 1' * count}])\n"
            f".control\nset wr_singlescale\ntran 4u 1m\nwrdata out.txt {nodes}\n.endc\n.end\n"
        )
        subprocess.run(["ngspice", "-b", "read.cir"], capture_output=True)
        times, *volts = np.loadtxt("out.txt").T
        read += [np.interp((np.arange(20) + 0.5) / 24000, times, node) for node in volts]
    np.testing.assert_allclose(read, taken.chips[0, :, :20], atol=1e-4)


def test_a_calibration_that_would_take_gigabytes_is_refused_at_once(cli, song):
    cli("measure", "song.wav", "--interval", 8192)
    assert cli("calibrate", "song.wav", "song.npz", "-o", "device.npz").refused(1, "song.npz", "--interval 2048")


def fail(*_):
    raise MemoryError


def test_the_sound_outlives_a_failed_check(cli, measured, monkeypatch):
    monkeypatch.setattr("rdcs.recovery.diagnostics.check.estimate_snr", fail)
    assert cli("reconstruct", "song.npz", "--check").refused(1, "--check failed", "the audio was recovered")
    assert snr(measured, soundfile.read("song.reconstructed.wav")[0]) > 15
    with pytest.warns(UserWarning, match="--check failed"):
        assert snr(measured, rdcs.reconstruct(rdcs.load("song.npz"), check=True).audio) > 15


def test_the_main_output_outlives_a_failed_score_or_plot(cli, song, monkeypatch):
    Path("mine.py").write_text("def bad(x, y, rate):\n    return None")
    scoring = ["--plugin", "mine.py", "--score", "mine:bad"]
    assert cli("report", "song.wav", "--interval", 64, "--duration", 0.1, *scoring).refused(1, "the page was written")
    assert "Joint" in Path("song.html").read_text(encoding="utf-8")
    Path("study.toml").write_text("[measure]\ninterval = 64")
    assert cli("sweep", "study.toml", "song.wav", *scoring).refused(1, "the trial is kept")
    assert len(Path("study/results.csv").read_text().splitlines()) == 2
    monkeypatch.setattr("rdcs.verbs.compare.save_picture", fail)
    monkeypatch.setattr("rdcs.verbs.calibrate.save_picture", fail)
    (record,) = cli("compare", "song.wav", "song.wav", "--plot", "p.png", "--json").records
    assert (record["snr_db"], record["status"]) == (300, "failed") and "the scores stand" in record["error"]
    cli("probe", "-o", "probe.wav", "--duration", 0.3), cli("measure", "probe.wav", "--interval", 16)
    assert cli("calibrate", "probe.wav", "probe.npz", "-o", "d.npz", "--plot", "d.png").refused(1, "d.npz was written")
    assert isinstance(rdcs.load("d.npz"), rdcs.Calibration)
