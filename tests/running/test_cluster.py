"""A real Dask scheduler and two worker processes, on loopback."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest
import soundfile
from distributed import Client

from rdcs.running import cluster as cluster_module
from tests.support import COMMAND, SMALL_SWEEP, music, posix_only, rows, shell, wait_until

NO_RDCS = "import sys; sys.modules['rdcs'] = None"
BLIND = "import os; seen = os.access; os.access = lambda path, mode: seen(path, mode) and {!r} not in str(path)"
ENDLESS = ["--tol", "1e-12", "--max-iter", "3000000"]
LOCAL_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """Its processes start in another folder than the client."""

    def __init__(self, stack, home):
        self._stack, self._home, note = stack, home, home / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(note), first=NO_RDCS)
        wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        self.address = json.loads(note.read_text())["address"]

    def _start(self, *arguments, first="pass"):
        call = [sys.executable, "-c", f"{first}\nfrom dask.__main__ import main; main()", *arguments, *LOCAL_ONLY]
        process = self._stack.enter_context(subprocess.Popen(call, cwd=self._home, stderr=subprocess.DEVNULL))
        self._stack.callback(process.kill)
        return process

    def workers(self, count, **more):
        """`first` is code that each runs before it starts."""
        started = [self._start("worker", self.address, "--nthreads", "1", "--no-nanny", **more) for _ in range(count)]
        with Client(self.address) as client:
            client.wait_for_workers(count, timeout=90)
        return started


@pytest.fixture
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("cluster"))


def kill_once_busy(process):
    threading.Thread(target=lambda: (wait_until(lambda: list(Path().glob(".*.part"))), process.kill())).start()


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_even_if_a_worker_is_killed(cli, cluster):
    address, workers = cluster.address, cluster.workers(2)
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "words"),
    [
        (NO_RDCS, "cannot import rdcs"),
        ("import rdcs; rdcs.__version__ = '0.0.9'", "has rdcs 0.0.9"),
        (BLIND.format("song.wav"), f"cannot see {Path(tempfile.gettempdir()).anchor}"),
        (BLIND.format("outputs"), "cannot see or write to our folder"),
    ],
    ids=range(4),
)
def test_a_worker_that_cannot_serve_is_named_with_the_cause(cli, song, cluster, first, words):
    cluster.workers(1, first=first)
    outcome = cli("measure", "song.wav", "--scheduler", cluster.address, "--out-dir", "outputs")
    assert outcome.refused(1, "the worker tcp://127.0.0.1", words)
    assert not os.listdir("outputs")


@pytest.mark.slow
def test_waiting_for_workers_is_said_and_ends(cli, measured, cluster, monkeypatch):
    monkeypatch.setattr(cluster_module, "WORKER_SECONDS", 1)
    call = ["reconstruct", "song.npz", "--scheduler", cluster.address, *ENDLESS]
    waiting, error = cli(*call).err.splitlines()
    assert "Waiting up to 1 s" in waiting
    assert "no workers" in error

    kill_once_busy(*cluster.workers(1))
    outcome = cli(*call, "--json")
    assert (outcome.code, outcome.records[0]["status"]) == (1, "failed")
    assert "no workers" in outcome.records[0]["error"]


@pytest.mark.slow
def test_a_scheduler_that_dies_is_one_line(measured, cluster):
    cluster.workers(1)
    kill_once_busy(cluster.scheduler)
    ended = shell("reconstruct", "song.npz", "--scheduler", cluster.address, *ENDLESS, text=True)
    assert (ended.returncode, ended.stderr.count("\n")) == (1, 1), ended.stderr


@posix_only("the signals")
def test_after_ctrl_c_no_worker_replaces_an_output(measured, cluster):
    cluster.workers(1)
    Path("song.reconstructed.wav").write_bytes(b"earlier")
    call = [*COMMAND, "reconstruct", "song.npz", "--force", "--scheduler", cluster.address, *ENDLESS[:3], "4000"]
    with subprocess.Popen(call, stderr=subprocess.PIPE) as process:
        wait_until(lambda: list(Path().glob(".*.part")))
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read()) == (130, b"")
    wait_until(lambda: not list(Path().glob(".*.part")))
    assert Path("song.reconstructed.wav").read_bytes() == b"earlier"


def test_a_plug_in_travels_to_the_workers(cli, measured, cluster):
    cluster.workers(1)
    Path("mine.py").write_text("import numpy\ndef least(theta, y, bounds): return y @ numpy.linalg.pinv(theta).T")
    call = ["reconstruct", "song.npz", "--plugin", "mine.py", "--solver", "mine:least", "-o"]
    assert cli(*call, "there.wav", "--scheduler", cluster.address).code == cli(*call, "here.wav").code == 0
    assert Path("there.wav").read_bytes() == Path("here.wav").read_bytes()
