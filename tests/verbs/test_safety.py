"""Nothing is lost, garbled or leaked, and what is too large is refused at once."""

import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rdcs
from rdcs.common.text import decoded
from rdcs.files.tags import read_tags
from rdcs.studies.sweep.outputs import claimed
from tests.support import music

STUDY = "[measure]\ninterval = 64\nduration = 0.05\n"


@pytest.fixture
def sweep(cli, song):
    Path("study.toml").write_text(STUDY)
    return lambda *flags: cli("sweep", "study.toml", "song.wav", "-j", 1, *flags)


@pytest.mark.parametrize("name", ["summary.md", "summary.csv", "snr_db.png"])
def test_a_sweep_keeps_a_users_file(sweep, name):
    Path("study").mkdir()
    Path("study", name).write_text("mine")
    assert sweep().refused(1, name, "--force") and Path("study", name).read_text() == "mine"


def test_a_second_sweep_into_one_folder_is_refused(sweep):
    with claimed(Path("study")):
        assert sweep().refused(1, "another rdcs")


def test_a_fresh_start_leaves_no_stale_result(sweep):
    assert sweep("--target", "snr_db=10", "--ratio", 0.5).code == 0 and Path("study/needed.csv").exists()
    Path("study/notes.txt").write_text("mine")
    assert sweep("--force").code == 0
    assert not list(Path("study").glob("needed.*")) and Path("study/notes.txt").exists()


@pytest.mark.parametrize(
    "call",
    [
        "measure song.wav --chips-from song.npz:chips",
        "measure song.wav --config mine.toml -o mine.toml",
        "assemble y.npy song.npz:chips --rate 8k -o song.npz",
        "reconstruct m.npz --basis atoms.npy:1-64 -o atoms.npy",
    ],
)
def test_no_output_replaces_an_input_of_any_kind(cli, song, call):
    np.savez("song.npz", chips=np.eye(4, 8)), np.save("y.npy", np.ones((9, 4))), np.save("atoms.npy", np.eye(68))
    Path("mine.toml").write_text(STUDY)
    cli("measure", "song.wav", "--config", "mine.toml", "-o", "m.npz")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cli(*call.split(), "--force").refused(2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("text", ["#1", "20°C", "© 2024", "Café", "Rødstrupe", "é"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "windows-1252"])
def test_short_text_is_read_as_written(text, encoding):
    assert decoded(text.encode(encoding)) == text


@pytest.mark.parametrize("output", ["x.flac", "x.ogg", "x.mp3"])
def test_short_tags_reach_every_output(cli, output):
    tags = {"title": "#1", "artist": "Rødstrupe 鳥", "copyright": "© 2024"}
    with soundfile.SoundFile("a.flac", "w", 44100, 2) as file:
        for name, text in tags.items():
            setattr(file, name, text)
        file.write(music(0.2))
    cli("measure", "a.flac", "--interval", 64), cli("reconstruct", "a.npz", "-o", output)
    with open(output, "rb") as file:
        assert read_tags(file).items() >= tags.items()


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "w64", "rf64", "caf", "ogg", "mp3"])
def test_sound_from_an_untagged_source_is_marked_as_recovered(cli, measured, suffix):
    cli("reconstruct", "song.npz", "-o", f"x.{suffix}")
    assert b"recovered by rdcs" in Path(f"x.{suffix}").read_bytes()


def test_a_name_stays_text_in_the_summary(sweep):
    Path("study.toml").write_text(STUDY + "[[case]]\nname = '<b>*a*</b> [x](y)|'\n")
    assert sweep().code == 0
    assert r"\<b\>\*a\*\</b\> \[x\](y)\|" in Path("study/summary.md").read_text()


def test_what_is_made_to_be_shared_names_no_folder(cli):
    Path("roost-7").mkdir()
    soundfile.write(source := Path("roost-7/a.wav").absolute(), music(0.2), 44100)
    Path("study.toml").write_text(STUDY)
    assert cli("report", source, "--interval", 64, "-o", "a.html").code == 0
    assert cli("sweep", "study.toml", source, "--budget", "99k", "-j", 1).code == 0
    for shared in ("a.html", "study/summary.md", "study/summary.tex", "study/summary.csv", "study/snr_db.pdf"):
        assert b"roost-7" not in Path(shared).read_bytes(), shared


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("sweep study.toml song.wav --trials 900000", "over the limit of 100000"),
        ("sweep huge.toml song.wav", "over the limit of 10000 cells"),
        ("compare slow.wav slow.wav --score stoi", "below the limit of 1000 Hz"),
        ("measure song.wav --chips gaussian --interval 16384 --mono --force", "--chips spread"),
        ("assemble song.wav --gap 0-9 --force", "gaps cover every sample"),
        ("reconstruct song.npz --basis zeros.npy", "all zeros"),
        ("measure wide.wav", "3000 channels"),
        (f"reconstruct song.npz --option a={'[' * 3000}{']' * 3000}", "nested"),
    ],
    ids=lambda text: text[:30],
)
def test_a_refusal_names_its_cause(cli, measured, call, words):
    Path("study.toml").write_text(STUDY)
    Path("huge.toml").write_text(f"[measure]\nnoise = {[n / 1e4 for n in range(1000)]}\nseed = {[*range(1000)]}")
    soundfile.write("slow.wav", music(0.2), 1)
    np.save("zeros.npy", np.zeros((260, 260)))
    wide = bytearray(Path("song.wav").read_bytes())
    struct.pack_into("<HIIH", wide, 22, 3000, 44100, 44100 * 6000, 6000)
    Path("wide.wav").write_bytes(wide)
    outcome = cli(*call.split())
    assert outcome.refused(outcome.code or 1, words)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_a_table_that_is_read_in_bulk_hides_no_fault(cli, separator):
    y = np.random.default_rng(0).normal(0, 0.1, (2000, 4)).round(5)
    lines = ["a title", *(separator.join(map(str, row)) for row in y.tolist())]
    np.save("chips.npy", np.eye(4, 8))
    call = "assemble", "y.csv", "chips.npy", "--rate", "8k", "--force"
    Path("y.csv").write_text("\n".join(lines))
    assert cli(*call).code == 0
    np.testing.assert_allclose(rdcs.load("y.npz").y[:, 0], y, rtol=1e-6)
    for fault in (["1", "2", "3"], ["1", "2", "3", "9.9e37"], ["1", "2", "3", "4", "5"], ["1", "2", "3", "1e"]):
        Path("y.csv").write_text("\n".join([*lines[:1000], separator.join(fault), *lines[1001:]]))
        assert cli(*call).refused(1, "line 1001")
