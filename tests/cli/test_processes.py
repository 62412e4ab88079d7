"""Pipes, terminals, signals and full disks, on real processes."""

import io
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rdcs
from tests.support import COMMAND, music, posix_only, shell, wait_until

SLOW = ["--tol", "1e-12", "--max-iter", "10000000", "--force"]


def parts():
    return list(Path().glob(".*.part"))


def test_the_whole_job_through_pipes(cli, measured):
    streamed = bytearray(Path("song.wav").read_bytes())
    streamed[4:8] = streamed[40:44] = b"\xff" * 4
    first = shell("measure", "-", "--interval", 256, "-o", "-", "--quiet", input=bytes(streamed))
    assert (first.returncode, first.stderr) == (0, b"")
    np.testing.assert_array_equal(np.load(io.BytesIO(first.stdout))["y"], rdcs.load("song.npz").y)
    second = shell("reconstruct", "-", "-o", "-", input=first.stdout)
    cli("reconstruct", "song.npz")
    assert second.stdout == Path("song.reconstructed.wav").read_bytes()
    assert second.stderr.startswith(b"- -> -: ")
    assert sorted(os.listdir()) == ["song.npz", "song.reconstructed.wav", "song.wav"]


@pytest.mark.parametrize("call", ["reconstruct song.npz -o -", "measure song.wav -o -", "info song.npz", "--help"])
def test_a_closed_pipe_ends_quietly(measured, call):
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run([*COMMAND, *call.split()], stdout=writer, stderr=subprocess.PIPE, timeout=60)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_progress_shows_on_a_terminal_only(measured):
    assert shell("reconstruct", "song.npz").stderr == b""
    shutil.copy("song.npz", "[red]a.npz")
    pty = pytest.importorskip("pty", reason="needs a POSIX terminal")
    master, terminal = pty.openpty()
    call = [*COMMAND, "reconstruct", "[red]a.npz"]
    with subprocess.Popen(call, stderr=terminal, stdout=subprocess.PIPE, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(master, 4096):
                shown += chunk
        assert process.stdout.read().startswith(b"[red]a.npz -> ")
    os.close(master)
    assert b"Reconstructing [red]a.npz" in shown
    assert b"left" in shown


@posix_only("the signals")
@pytest.mark.parametrize("inputs", [["song.npz"], ["song.npz", "b.npz"]])
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (9, -9)])
def test_a_stopped_run_leaves_the_earlier_output(cli, inputs, number, code):
    rdcs.save(rdcs.measure(np.random.default_rng(0).normal(0, 0.1, 99_000), 24000, interval=512), "song.npz")
    shutil.copy("song.npz", "b.npz")
    Path("song.reconstructed.wav").write_bytes(b"earlier")
    call = [*COMMAND, "reconstruct", *inputs, "--jobs", "2", *SLOW]
    with subprocess.Popen(call, stderr=subprocess.PIPE, start_new_session=True) as process:
        try:
            wait_until(lambda: len(parts()) == len(inputs))
            time.sleep(0.1)
            (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
            _, errors = process.communicate(timeout=60)  # returns only once the workers have gone too
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert (process.returncode, errors) == (code, b"")
    assert Path("song.reconstructed.wav").read_bytes() == b"earlier"
    assert not Path("b.reconstructed.wav").exists()
    if number == signal.SIGKILL:
        assert cli("reconstruct", "song.npz", "--force").code == 0
    assert not parts()


@pytest.mark.parametrize("output", ["out.npz", "out.wav", "out.flac"])
@pytest.mark.parametrize("missing", [1, 9000])
def test_a_full_disk_is_one_line_and_loses_nothing(cli, measured, output, missing):
    resource = pytest.importorskip("resource", reason="needs the limits of POSIX")
    call = ["measure", "song.wav"] if output == "out.npz" else ["reconstruct", "song.npz"]
    cli(*call, "-o", output)
    room = Path(output).stat().st_size - missing
    Path(output).write_bytes(b"earlier")
    ended = shell(
        *call, "-o", output, "--force", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    assert ended.returncode == 1
    assert ended.stderr.decode().count("\n") == 1
    assert f"cannot write {output}" in ended.stderr.decode()
    assert Path(output).read_bytes() == b"earlier"
    assert not parts()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("call", ["reconstruct song.npz -o -", "measure song.wav -o -", "info song.npz"])
def test_a_full_standard_output_is_one_line(measured, call, unbuffered):
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    with open("/dev/full", "wb") as full:
        ended = subprocess.run([*COMMAND, *call.split()], stdout=full, stderr=subprocess.PIPE, env=environment)
    assert (ended.returncode, ended.stderr.count(b"\n")) == (1, 1), ended.stderr
    assert b"No space left" in ended.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems insist on UTF-8 names")
def test_a_name_that_is_not_utf8():
    name = os.fsdecode(b"caf\xe9.wav")
    with open(name, "wb") as file:
        soundfile.write(file, music(0.05), 44100, format="WAV")
    assert shell("measure", name).stdout.startswith(b"caf\xe9.wav -> caf\xe9.npz")


def test_standard_output_may_be_appended_to(measured):
    with open("appended.npz", "ab") as file:
        subprocess.run([*COMMAND, "measure", "song.wav", "--interval", "256", "-o", "-"], stdout=file, check=True)
    np.testing.assert_array_equal(rdcs.load("appended.npz").y, rdcs.load("song.npz").y)
