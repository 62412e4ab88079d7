"""Tables as instruments write them: inferred, doubted or refused, and always right once the layout is stated."""

import re
import shutil
import struct
import subprocess
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import rdcs
from rdcs.files.tables import read_table, table_in
from rdcs.files.tables.layout import Request
from rdcs.settings import limits
from rdcs.settings.capture import Notation
from tests.files.test_tables import CHIPS, Y, assemble, is_right, text  # noqa: F401
from tests.support import COMMAND


def read_readings(*request):
    with open("table", "rb") as file:
        return table_in(file, "y", Request("table", *request))


# ruff: noqa: F811
WAY_OUT = re.compile(r"--(separator|decimal|skip-lines|radix|last-line)|table:\d")
CODES = np.random.default_rng(2).integers(-2048, 2048, 48)


@st.composite
def benches(draw):
    """Values, the lines that hold them, the columns, and the notation."""
    rows, width = draw(st.sampled_from([6, 9, 40, 450])), draw(st.integers(1, 4))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    separator, mark = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|.", ":."]))
    form = draw(st.sampled_from(["{:.6f}", "{:+.5e}", "{:.3f}", "{:d}", "{:04d}", "{:03x}", "{:X}", "{:012b}"]))
    radix = {"x": 16, "X": 16, "b": 2}.get(form[-2], 10)
    values = rng.normal(size=(rows, width)) if "." in form else rng.integers(0, 4096, (rows, width))
    cells = [[form.format(value).replace(".", mark) for value in row] for row in values.tolist()]
    values = np.array([[float(form.format(value)) for value in row] for row in values]) if "." in form else values
    leads = {
        "none": lambda n: [],
        "index": lambda n: [str(n)],
        "micros": lambda n: [str(round(83.3 * n))],
        "rounded": lambda n: [f"{1 + n / 12000:.4f}".replace(".", mark)],
        "label": lambda n: ["adc"],
        "beside": lambda n: [*([f"Set{'abc'[n]}", str(7 * n)] if n < 3 else ["", ""]), "", str(n)],
    }
    lead = leads[draw(st.sampled_from([name for name in leads if name != "beside" or separator != " "]))]
    cells, before = [lead(n) + row for n, row in enumerate(cells)], len(lead(0))
    above = [["Model", "X4"], ["Length", str(rows)], [], ["# run"], ["Gain", *["1"] * width], ["***End***"]]
    above = draw(st.lists(st.sampled_from(above), max_size=3))
    if before < 2 and draw(st.booleans()):
        first = draw(st.sampled_from(["time", "second", "X_Value", "n", "Zeit_ms"]))
        above.append([first] * before + [f"CH{n}" for n in range(width)])
    below = draw(st.sampled_from([[], [["Done"]], [[], ["Mean", *["1"] * (before + width - 1)]]]))
    lines = [separator.join(row) for row in above + cells + below]
    if stamped := separator != ":" and draw(st.sampled_from(["", "", "09:15:02.{:03d} -> ", "[12.{:06d}] "])):
        lines = [stamped.format(n) + line if len(above) <= n else line for n, line in enumerate(lines)]
    first = before + bool(stamped) + 1
    stated = Notation(
        separator=separator, decimal=mark, skip_lines=len(above), last_line=len(above) + rows, radix=radix
    )
    return values, lines, f"{first}-{first + width - 1}", stated


@pytest.mark.slow
@settings(max_examples=600)
@given(benches())
def test_any_layout_is_right_or_doubted_and_right_once_stated(bench):
    values, lines, columns, stated = bench
    Path("table").write_text("\n".join(lines) + "\n")
    table = read_readings(columns, stated)
    np.testing.assert_array_equal(table.values, values)
    assert not table.warnings
    try:
        table = read_readings(None, Notation(), values.shape[1])
    except rdcs.RdcsError as error:
        assert WAY_OUT.search(str(error)), error
    else:
        # A column too many is for the chips to find: it rises, or the shapes do not fit.
        right = table.values.shape[0] == len(values) and np.array_equal(table.values[:, -values.shape[1] :], values)
        assert right or any(map(WAY_OUT.search, table.warnings)), table


ONE_MIXER = {
    "time and code": (
        "time,code\n" + "".join(f"{round(83.3 * n)},{own}\n" for n, own in enumerate(CODES + 2048)),
        "",
        "--zero 2048",
    ),
    "rounded": (
        "x-axis,1\nsecond,Volt\n" + "".join(f"{1 + n / 12000:+.4E},{own}\n" for n, own in enumerate(CODES)),
        "",
        "",
    ),
    "rounded, unnamed": ("".join(f"{1 + n / 12000:.4f};{own}\n" for n, own in enumerate(CODES)), "", ""),
    "beside": (
        "".join(f"{'Length,48' if n < 3 else ','},,{n / 12000:.9f},{own},\n" for n, own in enumerate(CODES)),
        "",
        "",
    ),
    "two probes": ("TIME,CH1,CH2\n" + "".join(f"{n},{n * n % 7},{own}\n" for n, own in enumerate(CODES)), ":ch2", ""),
    "hexadecimal": (
        "Sample,TRIGGER,adc[11:0]\nRadix - UNSIGNED,UNSIGNED,HEX\n"
        + "".join(f"{n},0,{own % 4096:03x}\n" for n, own in enumerate(CODES)),
        ":adc[11:0]",
        "--radix 16 --signed-bits 12",
    ),
    "named values": ("".join(f"t:{n},A0:{own}\n" for n, own in enumerate(CODES)), ":4", "--separator ,:"),
}


@pytest.mark.parametrize("name", ONE_MIXER)
def test_one_mixer(assemble, name):
    written, columns, flags = ONE_MIXER[name]
    Path("y.csv").write_text(written)
    Path("chips.csv").write_text("1\n-1\n-1\n")
    outcome = assemble(f"y.csv{columns}", "chips.csv", "--chips-per-reading=2", "--scale=1/4096", *flags.split())
    assert outcome.code == 0 and "warning" not in outcome.err
    assert rdcs.load("m.npz").y[0, :, :48].tolist() == [(CODES / 4096).tolist()]
    if columns and flags:
        assert assemble("y.csv", "chips.csv", "--chips-per-reading=2").refused(1, flags.split()[0])


BANK = {
    "labview": "LabVIEW Measurement\t\n***End_of_Header***\t\n\t\nSamples\t6\t6\t6\t6\t\nX0\t0\t0\t0\t0\t\n"
    "***End_of_Header***\t\t\t\t\t\nX_Value\tV0\tV1\tV2\tV3\tComment\n" + text(separator="\t", before=lambda _: "\t"),
    "ngspice": "".join("".join(f" {n / 1500:.8e} {own: .8e} " for own in row) + "\n" for n, row in enumerate(Y)),
    "serial monitor": text(before="09:15:02.{}00 -> ".format),
}


@pytest.mark.parametrize("name", BANK)
def test_a_bank(assemble, name):
    Path("y.csv").write_text(BANK[name])
    outcome = assemble()
    assert is_right(outcome) and "warning" not in outcome.err
    assert re.search(rf"note: y.csv: read lines \d+-\d+, columns .*: {Y[0, 0]}, {Y[0, 1]}", outcome.err)


def test_columns_are_picked_in_the_order_given(assemble):
    Path("y.csv").write_text("t,d,c,b,a,more\n" + text(np.c_[np.arange(6), Y[:, ::-1], Y[:, 0]]))
    np.savez("y.npz", run=np.c_[Y[:, :1], Y])
    for name in ("y.csv:a,b,c,d", "y.csv:5-2", "y.csv:a-c,2", "y.npz:run:2-5", "y.npz:2-"):
        assert is_right(assemble(name))
    assert assemble("y.csv:e").refused(1, "no column e", "1 to 6", "t, d, c")
    assert assemble("y.csv:2,2").refused(1, "twice")
    assert "--radix had no effect" in assemble("y.npz:2-", "chips.csv", "--radix=16").err


def test_a_cleared_column_of_chips_does_not_change_the_interval(assemble):
    Path("chips.csv").write_text(",".join(f"c{n}" for n in range(16)) + "\n" + text(CHIPS[:, :15]).replace("\n", ",\n"))
    assert assemble().refused(1, "chips.csv: ", "c15", "chips.csv:1-15")
    assert is_right(assemble("y.csv", "chips.csv:1-15"), chips=CHIPS[:, :15])


def test_codes_must_fit_their_width():
    assert rdcs.assemble([[0x7FF, 0x800, 0xFFF]], np.eye(3, 4) * 4096, 8000, signed_bits=12).y.tolist() == [
        [[2047, -2048, -1]]
    ]
    with pytest.raises(rdcs.RdcsError, match="4096 is no code of 12 bits"):
        rdcs.assemble([[4096, 0]], CHIPS[:2], 8000, signed_bits=12)


def test_workbooks_with_formulas_styles_and_columns(assemble, monkeypatch):
    book = openpyxl.Workbook()
    for n, row in enumerate([["note", *"abcd"], *([n * n % 5, *own] for n, own in enumerate(Y.tolist()))], start=1):
        book.active.append(row)
        book.active.cell(n, 16384).number_format = "0.0"
    book.save("a.xlsx")
    monkeypatch.setattr(limits, "MAX_WORKBOOK_CELLS", 100)
    for name in ("a.xlsx:Sheet:2-5", "a.xlsx:2-5", "a.xlsx:a,b,c,d"):
        assert is_right(assemble(name))
    book.active.append(["=1", "=B2", "=C2", "=D2", "=E2"])
    book.save("a.xlsx")
    assert assemble("a.xlsx:2-5").refused(1, "row 8, column 2 (B8)", "formula")


def test_other_spreadsheets_are_named(assemble):
    for parts, words in [
        ({"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": ""}, ".ods"),
        ({"[Content_Types].xml": "", "xl/workbook.xml": '<w xmlns="http://purl.oclc.org/ooxml/main"/>'}, "Strict"),
    ]:
        with zipfile.ZipFile("a", "w") as book:
            for name, part in parts.items():
                book.writestr(name, part)
        assert assemble("a").refused(1, words, "save it as")


def test_cells_sparse_arrays_and_function_handles(assemble):
    scipy.io.savemat("old.mat", {"chips": scipy.sparse.csc_array(CHIPS * 1.0)}, format="4")
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        references = [file.create_dataset(f"#refs#/{n}", data=n * Y.T).ref for n in (2, 1)]
        file.create_dataset("runs", data=[references], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = b"cell"
        file.create_group("f").attrs["MATLAB_class"] = b"function_handle"
        file["f/workspace"] = np.ones((3, 3))
    with open("new.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert assemble("new.mat").refused(1, "meant: runs(1) (6, 4), runs(2) (6, 4); pick")
    assert is_right(assemble("new.mat:runs(2)", "old.mat"))
    # In version 5 a handle is an array of class 16 around a struct.
    scipy.io.savemat("a.mat", {"f": np.array([{"workspace": np.ones((3, 3))}]), "run": Y})
    data = bytearray(Path("a.mat").read_bytes())
    data[144] = 16
    Path("a.mat").write_bytes(data)
    assert is_right(assemble("a.mat"))


def test_limits_come_first(assemble, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_VALUES", 1000)
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", min(9000, 999 * np.dtype(np.longdouble).itemsize))
    monkeypatch.setattr(scipy.io, "loadmat", None)
    Path("blanks.txt").write_text(("1 " * 600 + "x\n") * 2)
    with h5py.File("long.h5", "w") as file:
        file.create_dataset("y", (250, 4), np.longdouble, compression="gzip")
    scipy.io.savemat("a.mat", {"y": np.zeros((200, 4))})
    data = Path("a.mat").read_bytes()
    packed = zlib.compress(struct.pack("<II", 14, 100) + data[136:])
    Path("a.mat").write_bytes(data[:128] + struct.pack("<II", 15, len(packed)) + packed)
    assert assemble("blanks.txt").refused(1, "limit") and assemble("long.h5").refused(1, "limit")
    assert assemble("a.mat").refused(1, "larger than it says")


@pytest.mark.skipif(not shutil.which("yes"), reason="needs yes")
def test_a_pipe_with_no_end_is_left(assemble):
    script = "import rdcs.settings.limits as l, rdcs.cli.main as m; l.MAX_TABLE_BYTES = 3_000_000; m.main()"
    call = [COMMAND[0], "-c", script, "assemble", "-", "chips.csv", "--rate=24k", "-om.npz"]
    with subprocess.Popen(["yes", "1,2,3,4"], stdout=subprocess.PIPE) as endless:
        ended = subprocess.run(call, stdin=endless.stdout, capture_output=True, text=True, timeout=60)
        endless.kill()
    assert (ended.returncode, "limit of 3 MB" in ended.stderr) == (1, True)


def test_a_long_register_goes_out_whole_or_with_a_warning(cli, song):
    cli("measure", "song.wav", "--chips=lfsr", "--taps=17,14", "--mono", "-oa.npz")
    assert not cli("chips", "a.npz", "-oa.csv").err
    np.testing.assert_array_equal(read_table("a.csv", "chips").values, rdcs.load("a.npz").chips)
    cli("measure", "song.wav", "--chips=lfsr", "--taps=31,28", "-ob.npz")
    assert "2147483647 chips, and was cut to its first 12288" in cli("chips", "b.npz", "-ob.csv").err
