"""A real Dask scheduler and two worker processes, on loopback."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import soundfile
from distributed import Client

from tests.support import COMMAND, SMALL_SWEEP, music, rows, shell, wait_until

LOCAL_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path_factory):
    """The scheduler's address and the workers, which start in another folder than the client."""
    home = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def start(*arguments):
            call = [sys.executable, "-m", "dask", *arguments, *LOCAL_ONLY]
            process = stack.enter_context(subprocess.Popen(call, cwd=home, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        note = home / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", str(note))
        wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        address = json.loads(note.read_text())["address"]
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, workers


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_cluster_gives_the_local_results_even_if_a_worker_is_killed(cli, cluster):
    address, workers = cluster
    names = [f"clip{seed}" for seed in range(8)]
    for seed, name in enumerate(names):
        soundfile.write(f"{name}.wav", music(1, seed=seed), 44100)
    Path("study.toml").write_text(SMALL_SWEEP)

    measure = ["measure", "missing.wav", *(f"{name}.wav" for name in names), "--out-dir"]
    cli(*measure, "here", "--jobs", 1)
    ended = shell(*measure, "there", "--scheduler", address, "--json")
    assert [json.loads(line)["status"] for line in ended.stdout.splitlines()] == ["failed"] + ["ok"] * 8
    assert contents("there") == contents("here")

    cli("sweep", "study.toml", "clip0.wav", "-o", "study", "--jobs", 1)
    assert shell("sweep", "study.toml", "clip0.wav", "-o", "remote", "--scheduler", address).returncode == 0
    assert [row["snr_db"] for row in rows("remote/results.csv")] == [row["snr_db"] for row in rows()]

    reconstruct = ["reconstruct", *(f"here/{name}.npz" for name in names), "--out-dir"]
    cli(*reconstruct, "local", "--jobs", 1)
    os.mkdir("survived")
    with subprocess.Popen([*COMMAND, *reconstruct, "survived", "--scheduler", address]) as process:
        wait_until(lambda: len(list(Path("survived").glob(".*.part"))) == 2 or process.poll() is not None)
        workers[0].kill()
        assert process.poll() is None
        assert process.wait(120) == 0
    assert contents("survived") == contents("local")


def test_without_dask_the_message_says_what_to_install(cli, song, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert cli("measure", "song.wav", "--scheduler", "tcp://127.0.0.1:1").refused(2, "[cluster]")
