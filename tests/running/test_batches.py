import os
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from rdcs.files.atomic import writing
from rdcs.running.workers import Workers


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_stops_no_other(cli, measured, jobs):
    shutil.copy("song.wav", "b.wav")
    Path("empty.wav").touch()
    os.mkdir("folder")
    inputs = ["song.wav", "empty.wav", "missing.wav", "folder", "b.wav"]
    outcome = cli("measure", *inputs, "--out-dir", "new/out", "--interval", 256, "--json", "--jobs", jobs)
    assert outcome.code == 1
    assert [record["input"] for record in outcome.records] == inputs
    assert [record["status"] for record in outcome.records] == ["ok", "failed", "failed", "failed", "ok"]
    assert "is a folder" in outcome.records[3]["error"]
    assert len(outcome.err.splitlines()) == 3
    assert sorted(os.listdir("new/out")) == ["b.npz", "song.npz"]
    assert Path("new/out/b.npz").read_bytes() == Path("song.npz").read_bytes()


def test_an_existing_output_is_replaced_only_by_force(cli, song):
    Path("song.npz").write_bytes(b"earlier")
    assert cli("measure", "song.wav").refused(1, "song.npz exists", "--force")
    skipped = cli("measure", "song.wav", "--skip-existing", "--json")
    assert (skipped.code, skipped.records[0]["status"]) == (0, "skipped")
    assert Path("song.npz").read_bytes() == b"earlier"
    forced = cli("measure", "song.wav", "--force", "--quiet")
    assert (forced.code, forced.out, forced.err) == (0, "", "")
    assert Path("song.npz").read_bytes().startswith(b"PK")


def test_collisions_are_refused_before_any_work(cli, song):
    for name in ("first.wav", "song.flac"):
        shutil.copy("song.wav", name)
    assert cli("measure", "first.wav", "song.wav", "song.flac").refused(2, "song.npz", "song.wav", "song.flac")
    os.link("song.wav", "hard.npz")
    with suppress(OSError):  # Windows allows it only to some users
        os.symlink("song.wav", "soft.npz")
    for link in filter(os.path.exists, ("hard.npz", "soft.npz")):
        assert cli("measure", "song.wav", "-o", link, "--force").refused(2, "also the input")
    assert not Path("first.npz").exists()


def test_outputs_that_cannot_be_files_are_refused(cli, song):
    special = os.mkfifo("pipe") or "pipe" if hasattr(os, "mkfifo") else os.devnull
    for output, words in [(".", "--out-dir"), (special, "-o -"), ("nowhere/x.npz", "does not exist")]:
        assert cli("measure", "song.wav", "-o", output, "--force").refused(1, words)


def test_two_writers_do_not_mix(cli, song):
    with writing("song.npz") as file:
        file.write(b"first")
        assert cli("measure", "song.wav").refused(1, "another rdcs")
    assert Path("song.npz").read_bytes() == b"first"


def test_a_lost_process_fails_only_what_was_running():
    tasks = [partial(os._exit, 1), *(partial(dict, value=value) for value in range(1, 400))]
    records = dict(Workers(2).run(tasks))
    assert "worker was lost" in records[0]["error"]
    assert len(records) == 400
    assert sum(record != {"value": index} for index, record in records.items()) <= 2


def test_cores_are_never_oversubscribed():
    assert [(Workers(8).processes(n), Workers(8).threads_each(n)) for n in (1, 3, 20)] == [(1, 8), (3, 2), (8, 1)]
