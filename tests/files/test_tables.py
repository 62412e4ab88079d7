import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import rdcs
from rdcs.files.tables import read_table
from rdcs.settings import limits

Y = np.random.default_rng(0).normal(size=(6, 4)).round(6)
CHIPS = np.random.default_rng(1).choice([-1, 1], (4, 16))


def text(values=Y, separator=",", form="{}", before=lambda row: ""):
    return "".join(before(n) + separator.join(map(form.format, row)) + "\n" for n, row in enumerate(values.tolist()))


@pytest.fixture
def assemble(cli):
    Path("y.csv").write_text(text())
    Path("chips.csv").write_text(text(CHIPS))
    return lambda y="y.csv", chips="chips.csv", *more: cli(
        "assemble", y, chips, "--rate=24k", "-om.npz", "--force", *more
    )


def is_right(outcome, y=Y, chips=CHIPS):
    assert outcome.code == 0, outcome
    np.testing.assert_allclose(rdcs.load("m.npz").y[:, 0], y, atol=1e-6)
    np.testing.assert_array_equal(rdcs.load("m.npz").chips[0], chips)
    return True


SAME = {
    "heading": ("a,b,c,d\n" + text(), "1 line"),
    "numbered heading": ("0,1,2,3\n" + text(), "1 line"),
    "pandas": (",0,1,2,3\n" + text(before="{},".format), "column 1"),
    "scope": (
        "Model,X 4\nInterval,6e-4\nGain,1,1,1,1\nLength,6\nTIME,CH1,CH2,CH3,CH4\n"
        + text(before=lambda row: f"{row / 1500:e},").replace("\n", ",\n"),
        "skipped 5 lines and the column TIME",
    ),
    "units": ("n,a,b,c,d\n-,V,V,V,V\n" + text(before="{},".format), "2 lines and the column n"),
    "rule": ("a b c d\n-- -- -- --\n" + text(separator=" "), "2 lines"),
    "unnamed index": (text(before="{},".format), "first column"),
    "stamps": (text(before="2026-01-01 12:00:0{},".format), "column 1"),
    "german": ("Messung 1\n" + text(separator=";").replace(".", ","), "1 line"),
    "quoted decimal commas": (text(separator=";", form='"{}"').replace(".", ",").replace(";", ","), ""),
    "matlab": (text(separator="", form="{:16.7e}"), ""),
    "fortran": (text(separator=" ", form="{:.7E}").replace("E", "D"), ""),
    "comments": ("# run 2\n" + text().replace("\n", " # fine\n% next\n", 1), "2 lines"),
    "footer": (text() + "\nEnd of data\n", "1 line"),
    "two logs": ("a,b,c,d\n" + text(Y[:3]) + "a,b,c,d\n" + text(Y[3:]), "2 lines"),
    "transposed": (text(Y.T), "a row for each branch"),
}


@pytest.mark.parametrize("name", SAME)
def test_text_gives_the_same_and_says_what_was_set_aside(assemble, name):
    Path("y.csv").write_text(SAME[name][0])
    outcome = assemble()
    assert is_right(outcome)
    assert SAME[name][1] in outcome.err
    assert "warning" not in outcome.err


@st.composite
def tables(draw):
    """Values, the lines of a file that holds them, where they start, and how to write it."""
    shape = draw(st.integers(3, 150)), draw(st.integers(3, 7))
    values = np.random.default_rng(draw(st.integers(0, 99))).normal(0, draw(st.sampled_from([0.01, 1, 3000])), shape)
    separator, mark = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]))
    form = draw(st.sampled_from(["{!r}", "{:.9e}", "{:+.9f}", '"{!r}"']))
    cells = [[form.format(value).replace(".", mark) for value in row] for row in values.tolist()]
    above = draw(st.lists(st.sampled_from([["Prüfstand 2"], [], ["# note"], ["Rate", "24000"]]), max_size=3))
    names = draw(st.sampled_from([None, "CH{}", "{}"]))
    timed = names == "CH{}" and draw(st.booleans())
    if names:
        above.append(["Time"] * timed + [names.format(n) for n in range(shape[1])])
        above += [["s"] * timed + ["µV"] * shape[1]] * draw(st.booleans())
    cells = [[str(10 * n)] * timed + row for n, row in enumerate(cells)]
    end = draw(st.sampled_from(["\n", "\r\n", "\r", f"{separator}\n"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))

    def write():
        lines = (separator.join(row) + end if row else end.strip(separator) for row in above + cells)
        Path("table").write_bytes("".join(lines).encode(encoding))

    return values, cells, len(above), write


@given(tables())
def test_any_spelling_gives_the_values(table):
    values, _, _, write = table
    write()
    np.testing.assert_allclose(read_table("table", "y").values, values, rtol=1e-8, atol=1e-9)


@given(
    tables(), st.sampled_from([0, 0, 1, -1]), st.sampled_from([0, 1, -1]), st.sampled_from(["#N/A", "NaN", '""', "1x"])
)
def test_no_bad_value_is_passed_over(table, row, column, fault):
    _, cells, above, write = table
    cells[row][column] = fault
    write()
    with pytest.raises(
        rdcs.RdcsError, match=f"line {above + row % len(cells) + 1}, column {column % len(cells[0]) + 1} "
    ):
        read_table("table", "y")


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ("1.5,2.5\n" + text(), "line 1, column 3"),
        ("#N/A,#N/A,#N/A,#N/A\n" + text(), "line 1, column 1"),
        ("a,b,c,d\n,,,\n" + text(), "line 2, column 1"),
        (text() + ",,,\n" + text(), "line 7, column 1"),
        (text() + "overrun\n" + text(), "line 7, column 1"),
        (text() + "1.5,2.5", "line 7, column 3"),
        (text() + "1,2,3,4,5\n", "line 7, column 5"),
        (text(Y[:, :3]), "(6, 3) does not fit (4, 16) of chips.csv"),
        (text(Y[:4], before="{},".format), "two ways"),
    ],
    ids=range(9),
)
def test_faults_are_refused_with_their_place(assemble, written, words):
    Path("y.csv").write_text(written)
    assert assemble().refused(1, "error: y.csv: ", words)
    assert not Path("m.npz").exists()


@pytest.mark.parametrize(
    ("written", "words"),
    [
        (text(Y[:4]), "two ways"),
        ("CH2,CH1,CH3,CH4\n" + text(), "out of order"),
        ("time,a,b,c,d\n" + text(before=lambda row: f"{row + (row > 2)},"), "jumps at line 5"),
        ("0,1,2,3\n" + text(np.sign(Y).astype(int)), "taken as a heading"),
        (text(Y[:, 1:], before="{},".format), "rises evenly"),
        (text(np.abs(Y) + 1, ";", "{:.3f}").replace(".", ","), "could be read in two ways"),
    ],
    ids=range(6),
)
def test_guesses_are_said_aloud(assemble, written, words):
    Path("y.csv").write_text(written)
    outcome = assemble()
    assert outcome.code == 0
    assert any(line.startswith("warning: y.csv: ") and words in line for line in outcome.err.splitlines())


@pytest.mark.parametrize("running", [False, True])
def test_the_note_shows_the_values_that_were_kept(assemble, running):
    Path("y.csv").write_text(text(Y[:, :1] if running else Y, ";", before="{}.5;".format))
    Path("chips.csv").write_text(text(CHIPS[:1] if running else CHIPS))
    said = assemble("y.csv", "chips.csv", *["--chips-per-reading=2"] * running).err
    assert f"{'column 2' if running else 'columns 2-5'}, separated by semicolons, decimal point: {Y[0, 0]}, " in said


def test_workbooks(assemble, monkeypatch):
    book = openpyxl.Workbook()
    for sheet, rows in {"run": [["Title"], [], list("abcd"), *Y.tolist()], "bits": (CHIPS > 0).tolist()}.items():
        own = book.create_sheet(sheet)
        for row in rows:
            own.append(row)
    book.save("a.xlsx")
    assert assemble("a.xlsx").refused(1, "run", "bits", "a.xlsx:run")
    assert is_right(assemble("a.xlsx:run", "a.xlsx:bits", "--bipolar"))
    book["run"]["B4"] = "#DIV/0!"
    book.save("a.xlsx")
    assert assemble("a.xlsx:run").refused(1, "row 4, column 2")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert assemble("a.xlsx:run").refused(1, "rdcs[formats]")


def test_named_arrays(assemble):
    np.savez("a.npz", y=Y, chips=CHIPS, notes=np.array([{}]))
    assert is_right(assemble("a.npz", "a.npz"))
    scipy.io.savemat("a.mat", {"take": {"codes": Y, "rate": 24e3}, "chips": scipy.sparse.csc_array(CHIPS * 1.0)})
    assert is_right(assemble("a.mat", "a.mat"))
    scipy.io.savemat("a.mat", {"run1": Y, "run2": 2 * Y, "bits": CHIPS > 0}, do_compression=True)
    assert assemble("a.mat").refused(1, "run1 (6, 4), run2 (6, 4)", "a.mat:run1")
    assert is_right(assemble("a.mat:run2", "a.mat:bits", "--bipolar"), 2 * Y)
    assert assemble("y.csv", "a.mat:nope").refused(1, "error: a.mat:nope: ", "no variable nope")
    np.save("a.npy", np.where(Y[2, 1] == Y, np.nan, Y))
    assert assemble("a.npy").refused(1, "row 3, column 2")


def test_mat_7_3(assemble):
    sparse = scipy.sparse.csc_array(CHIPS)
    np.save("elsewhere.npy", Y)
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["take/y"] = Y.T
        file.create_dataset("name", data=np.ones((9, 1), "u2")).attrs["MATLAB_class"] = b"char"
        file.create_dataset("linked", (4, 6), float, external=[("elsewhere.npy", 128, 192)])
        group = file.create_group("chips")
        group.attrs["MATLAB_sparse"] = 4
        group["data"], group["ir"], group["jc"] = sparse.data, sparse.indices.astype("u8"), sparse.indptr.astype("u8")
        file.create_dataset("vast", (2**20, 2**20), float, chunks=(8, 8))
    with open("a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert is_right(assemble("a.mat", "a.mat"))
    assert assemble("a.mat:linked").refused(1, "another file")
    assert assemble("a.mat:vast").refused(1, "limit")


def test_chips_as_people_save_them(assemble):
    Path("bits.csv").write_text(text(CHIPS > 0))
    outcome = assemble("y.csv", "bits.csv")
    assert is_right(outcome, chips=CHIPS > 0)
    assert "warning: bits.csv: " in outcome.err and "--bipolar" in outcome.err
    for written in (text(CHIPS.T), text(CHIPS, before="{},".format), text(CHIPS, before="branch {},".format)):
        Path("other.csv").write_text(written)
        assert is_right(assemble("y.csv", "other.csv"))
    assert assemble("y.csv", "y.csv", "--bipolar").refused(1, "other values")


def test_exported_stereo_chips_come_back(cli, measured):
    cli("chips", "song.npz", "-o", "chips.csv")
    np.save("y.npy", rdcs.load("song.npz").y)
    assert "warning" not in cli("assemble", "y.npy", "chips.csv", "--rate", "24k", "-o", "m.npz").err
    np.testing.assert_array_equal(rdcs.load("m.npz").chips, rdcs.load("song.npz").chips)


def test_codes_become_readings(assemble):
    codes = np.rint(Y * 256 + 2048).astype(np.uint16)
    np.save("codes.npy", codes)
    errors = assemble("codes.npy").err
    assert "--zero 2048" in errors and "dBFS" in errors
    outcome = assemble("codes.npy", "chips.csv", "--zero", "0x800", "--scale", "1/256")
    assert is_right(outcome, np.rint(Y * 256) / 256)
    assert not outcome.err
    with pytest.warns(UserWarning, match=r"\+30 dBFS"):
        rdcs.assemble([[4 * 10**1.5]], np.array([[1, -1, 1, 1]]), 8000)


def test_tables_past_the_limit_are_refused_before_they_are_unpacked(assemble, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_VALUES", 1000)
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 20_000)
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 20_000)
    monkeypatch.setattr(scipy.io, "loadmat", None)
    zeros = np.zeros((9000, 4))
    np.savez_compressed("a.npz", y=zeros)
    scipy.io.savemat("a.mat", {"take": {"y": zeros}}, do_compression=True)
    Path("a.csv").write_text(text(zeros[:300]))
    with zipfile.ZipFile("a.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("[Content_Types].xml", bytes(99_000))
    for name in ("a.npz", "a.mat", "a.csv", "a.xlsx"):
        assert assemble(name).refused(1, name, "limit")
