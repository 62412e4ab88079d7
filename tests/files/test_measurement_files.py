import io
import json
import zipfile
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdcs
from rdcs.files.measurements import FORMAT_VERSION
from tests.support import music, snr

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASED = {
    name: file for path in sorted(FIXTURES.glob("format?.json")) for name, file in json.loads(path.read_text()).items()
}
VARIANTS = [
    {},
    {"chips": "wht", "bits": 12, "mono": True},
    {"chips": "bernoulli", "interval": 50, "prefilter": 0, "kernel_degree": 2},
    {"chips": "serial", "noise": 0.1, "rate": 12345.678, "seed": 2**63 - 1},
]


def saved(**settings):
    taken = rdcs.measure(music(0.05), 44100, **{"interval": 64, **settings})
    rdcs.save(taken, "m.npz")
    return taken


def arrays():
    with np.load("m.npz", allow_pickle=False) as file:
        return dict(file)


def same(one, other):
    np.testing.assert_array_equal(one.y, other.y)
    np.testing.assert_array_equal(one.chips, other.chips)
    return one.header == other.header


@pytest.mark.parametrize("name", RELEASED)
def test_files_of_every_format_open_whole(name):
    """Each fixture holds `music(0.05)`, was written by the release that brought its format, and is never rewritten."""
    old = rdcs.load(FIXTURES / name)
    assert asdict(old.header).items() >= RELEASED[name]["header"].items()
    again = rdcs.measure(music(0.05), 44100, **RELEASED[name]["settings"])
    np.testing.assert_allclose(old.chips, again.chips, atol=1e-12)
    assert snr(again.y, old.y) > 60
    assert snr(rdcs.reconstruct(again).audio, rdcs.reconstruct(old).audio) > 30


def test_every_format_has_a_stored_file():
    stored = {int(np.load(FIXTURES / name)["format_version"]) for name in (*RELEASED, "recording5.npz")}
    assert stored == {*range(1, FORMAT_VERSION + 1)}


def test_a_recording_with_two_levels_of_format_5_opens_whole():
    old, source = rdcs.load(FIXTURES / "recording5.npz"), music(0.05, 8000, 1)
    assert old.header.levels == ((-0.2, 0.3),)
    assert snr(source, rdcs.reconstruct(old, method="joint").audio) > snr(source, source.clip(-0.2, 0.3)) + 3


def test_a_damaged_recording_of_format_4_opens_whole():
    old, source = rdcs.load(FIXTURES / "recording4.npz"), music(0.05, 8000, 1)
    assert (old.header.lost, old.header.full_scale) == (10, 0.3)
    assert snr(source, rdcs.reconstruct(old, method="joint").audio) > snr(source, source.clip(-0.3, 0.3))


def test_the_manuals_script_reads_every_format():
    page = (Path(__file__).parents[2] / "docs" / "format.md").read_text(encoding="utf-8")
    exec(page.split("```python")[1].split("```")[0], script := {})
    for name in RELEASED:
        np.testing.assert_allclose(script["read_y"](FIXTURES / name), rdcs.load(FIXTURES / name).y, rtol=1e-6)


def test_a_file_with_one_name_twice_is_saved_again_without():
    old = rdcs.load(FIXTURES / "format4-markov-bits.npz")
    rdcs.save(old, "m.npz")
    assert {"packed", "codes"} <= arrays().keys()
    assert same(old, rdcs.load("m.npz"))


@pytest.mark.parametrize("settings", VARIANTS)
@pytest.mark.parametrize("save", [None, np.savez, np.savez_compressed])
def test_round_trip_also_through_numpy(settings, save):
    taken = saved(**settings)
    if save:
        save("m.npz", **arrays())
    assert same(taken, rdcs.load("m.npz"))


def test_plain_numpy_finds_the_documented_keys():
    taken, stored = saved(), arrays()
    assert (stored["format_version"], stored["y"].dtype, stored["y"].shape) == (FORMAT_VERSION, np.float32, (19, 2, 32))
    settings = {name for name, value in asdict(taken.header).items() if value is not None} | {"bits", "prefilter"}
    assert stored.keys() == {"format_version", "ratio", "y", "rows", "signs", *settings}
    page = (Path(__file__).parents[2] / "docs" / "format.md").read_text()
    assert all(f"`{key}`" in page for key in stored)


def test_reading_never_draws_from_the_seed():
    taken = saved()
    np.savez("m.npz", **arrays() | {"seed": 99})
    np.testing.assert_array_equal(rdcs.load("m.npz").chips, taken.chips)


def test_the_least_that_matlab_would_write():
    taken = saved(chips="bernoulli")
    numbers = {"format_version": 1, "rate": 24000, "interval": 64, "branches": 32, "channels": 2}
    numbers |= {"sample_rate": 44100, "frames": 2205}
    doubles = {"y": taken.y, "bank": taken.chips} | {name: [[value]] for name, value in numbers.items()}
    np.savez("m.npz", chips=b"custom", **{name: np.asfortranarray(x, ">f8") for name, x in doubles.items()})
    np.testing.assert_array_equal(rdcs.reconstruct(rdcs.load("m.npz")).audio, rdcs.reconstruct(taken).audio)


def test_the_file_shrinks_with_the_bits():
    audio, sizes = np.random.default_rng(0).normal(size=200_000), {}
    for bits in (None, 16, 12, 8, 4):
        rdcs.save(rdcs.measure(audio, 24000, bits=bits), "m.npz")
        sizes[bits] = Path("m.npz").stat().st_size
    assert all(sizes[bits] / sizes[None] < (bits + 2) / 32 for bits in (16, 12, 8, 4))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": FORMAT_VERSION + 1}, "newer"),
        ({"format_version": None}, "not a measurement file"),
        ({"format_version": "one"}, "format_version"),
        ({"rows": None}, "lacks rows"),
        ({"y": np.array([{}], dtype=object)}, "pickled"),
        ({"y": np.zeros((19, 2, 31))}, "(19, 2, 32)"),
        ({"y": np.zeros((19, 2, 32), complex)}, "complex"),
        ({"y": np.full((19, 2, 32), 1e300)}, "infinite"),
        ({"rows": np.full((2, 32), 64)}, "rows"),
        ({"rows": np.zeros((2, 32))}, "twice"),
        ({"signs": np.zeros((2, 64))}, "signs"),
        ({"frames": 10**9}, "settings call for"),
        ({"frames": 10**15}, "frames"),
        ({"interval": 2**30}, "interval"),
        ({"channels": 10**6}, "channels"),
        ({"interval": 16384, "branches": 16384}, "limit"),
        ({"rate": 1}, "limit"),
        ({"rate": np.nan}, "rate"),
        ({"chips": "other"}, "chips"),
        ({"seed": [1, 2]}, "seed"),
        ({"bits": 8}, "lacks packed"),
    ],
)
@pytest.mark.parametrize("command", ["info", "reconstruct"])
def test_inconsistent_files_are_refused(cli, command, change, words):
    saved()
    np.savez("m.npz", **{name: value for name, value in (arrays() | change).items() if value is not None})
    assert cli(command, "m.npz").refused(1, "m.npz: ", words)


def test_a_declared_size_is_checked_against_the_stored_bytes(cli):
    saved()
    np.savez("m.npz", **{name: value for name, value in arrays().items() if name != "y"} | {"frames": 2**34})
    header = io.BytesIO()
    shape = (-(-(2**34) * 24000 // (44100 * 64)), 2, 32)
    np.lib.format.write_array_header_1_0(header, {"descr": "<f4", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile("m.npz", "a") as archive:
        archive.writestr("y.npy", header.getvalue())
    assert cli("reconstruct", "m.npz").refused(1, "does not hold")


def test_foreign_files_are_refused(cli, song):
    assert cli("reconstruct", "song.wav").refused(1, "song.wav: not an npz")
    saved()
    assert cli("measure", "m.npz", "-o", "x.npz").refused(1, "rdcs reconstruct")


@pytest.mark.parametrize("name", list(RELEASED)[:2])
@given(data=st.data())
def test_damage_is_refused_or_harmless(name, data):
    content = bytearray((FIXTURES / name).read_bytes())
    places = st.integers(0, len(content) - 1)
    for position, value in data.draw(st.lists(st.tuples(places, st.integers(0, 255)), max_size=3)):
        content[position] = value
    Path("m.npz").write_bytes(content[: data.draw(st.none() | places)])
    try:
        found = rdcs.load("m.npz")
    except rdcs.RdcsError as error:
        assert str(error).startswith("m.npz: ")
        assert "\n" not in str(error)
    else:
        assert same(found, rdcs.load(FIXTURES / name))


@given(data=st.data())
def test_any_scalar_is_refused_or_consistent(data):
    with np.load(FIXTURES / next(iter(RELEASED))) as file:
        stored = dict(file)
    value = data.draw(st.one_of(st.integers(-(2**63), 2**63 - 1), st.floats(), st.text(max_size=5), st.booleans()))
    np.savez("m.npz", **stored | {data.draw(st.sampled_from(sorted(stored))): value})
    try:
        found = rdcs.load("m.npz")
    except rdcs.RdcsError as error:
        assert str(error).startswith("m.npz: ")
    else:
        assert found.y.shape == (found.header.intervals, *found.chips.shape[:2])
