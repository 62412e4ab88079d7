"""What Windows and macOS do otherwise, as far as it can be acted out here. And threads of the caller's own."""

import errno
import os
import shutil
import sys
import types
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from rdcs.cli import console
from rdcs.common import platforms, text
from rdcs.files import atomic
from rdcs.running import signals
from rdcs.running.threads import threads
from rdcs.running.workers import Workers


def pretend(monkeypatch, platform):
    for module in (platforms, text, atomic):
        monkeypatch.setattr(module, "sys", types.SimpleNamespace(platform=platform, stdout=sys.stdout))


@pytest.fixture
def windows(monkeypatch):
    """Locks through msvcrt, and no open file can be deleted or renamed. On Windows itself nothing is acted out."""
    if sys.platform == "win32":
        return
    import fcntl

    def locking(descriptor, mode, count):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "locked") from None

    def unless_open(act):
        def guarded(path, *more, **named):
            if any(os.path.realpath(f"/dev/fd/{own}") == os.path.realpath(path) for own in os.listdir("/dev/fd")):
                raise PermissionError(errno.EACCES, "in use")
            return act(path, *more, **named)

        return guarded

    import subprocess  # noqa: F401 - it takes msvcrt for a sign of Windows, so it must come first

    pretend(monkeypatch, "win32")
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    for name in ("unlink", "replace"):
        monkeypatch.setattr(os, name, unless_open(getattr(os, name)))


def test_wildcards_are_expanded_where_the_shell_does_not(cli, song, windows):
    shutil.copy("song.wav", "so[1].wav")
    outcome = cli("measure", "so*.wav", "none?.wav", "--json", "--jobs", 1, "--interval", 64)
    assert [record["input"] for record in outcome.records] == ["so[1].wav", "song.wav", "none?.wav"]
    assert len(cli("info", "so[1]*.npz", "--json").records) == 1


def test_a_part_file_is_locked_and_closed_before_it_goes(cli, song, windows, monkeypatch):
    monkeypatch.setattr(os, "_exit", lambda code: None)
    with pytest.raises(ZeroDivisionError), atomic.writing("song.npz"):
        assert cli("measure", "song.wav").refused(1, "another rdcs")
        raise ZeroDivisionError
    assert os.listdir() == ["song.wav"]
    with pytest.raises(ValueError, match="cannot write"), atomic.writing("song.npz"):
        signals.stop(1)
        assert os.listdir() == ["song.wav"]


def test_a_pool_has_at_most_61_processes(windows):
    assert Workers(128).processes(500) == 61


def test_an_invalid_argument_is_a_closed_pipe(windows, monkeypatch):
    def write(text):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", types.SimpleNamespace(write=write))
    with pytest.raises(BrokenPipeError):
        console.say("a line")


def test_a_hint_is_quoted_for_the_shell_at_hand(cli, monkeypatch):
    pretend(monkeypatch, "linux")
    Path("my song.xyz").write_text("no sound at all")
    assert "-i 'my song.xyz'" in cli("measure", "my song.xyz").err
    monkeypatch.setattr(text, "sys", types.SimpleNamespace(platform="win32"))
    assert '-i "my song.xyz"' in cli("measure", "my song.xyz").err


@pytest.mark.parametrize("names", [("A.wav", "a.flac"), ("\xe9.wav", "e\u0301.flac")])
def test_names_that_a_mac_takes_as_one_collide(cli, song, monkeypatch, names):
    for name in names:
        shutil.copy("song.wav", name)
    pretend(monkeypatch, "darwin")
    assert cli("measure", *names).refused(2, "would write it")


def test_overlapping_calls_give_blas_its_threads_back():
    with threadpool_limits(2):
        first, second = threads(1), threads(1)
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}
        second.__exit__(None, None, None)
        assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {2}
