"""What rdcs assumes of its libraries and of the system."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import soundfile

import rdcs
from rdcs.common.errors import ignoring
from tests.support import music

_THREADS_SEEN = """
import numpy as np, rdcs, threadpoolctl
def method(sensing):
    import scipy.linalg
    print({library["num_threads"] for library in threadpoolctl.threadpool_info()})
    return np.zeros((sensing.n, 1))
rdcs.reconstruct(rdcs.measure([1.0], 8000), method=method)
"""


def test_every_blas_is_held_to_one_thread():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    assert (
        subprocess.run([sys.executable, "-c", _THREADS_SEEN], env=environment, capture_output=True).stdout.strip()
        == b"{1}"
    )


def test_filters_that_overlap_as_in_two_threads_leave_nothing_behind():
    before = list(warnings.filters)
    one, other = ignoring("one"), ignoring("other")
    one.__enter__()
    other.__enter__()
    one.__exit__(None, None, None)
    warnings.warn("other", RuntimeWarning, stacklevel=1)
    other.__exit__(None, None, None)
    assert warnings.filters == before


def test_a_false_alarm_of_matmul_reaches_no_user(recwarn):
    def solver(theta, y, bounds):
        warnings.warn("divide by zero encountered in matmul", RuntimeWarning, stacklevel=1)
        return y @ np.linalg.pinv(theta).T

    assert rdcs.reconstruct(rdcs.measure(music(0.05), 44100, interval=32), solver=solver).audio.any()
    assert not recwarn


def test_a_result_that_cannot_replace_its_output_is_kept(cli, measured, monkeypatch):
    def held_open(source, target):
        raise PermissionError(13, "Access is denied")

    Path("out.wav").write_bytes(b"earlier")
    monkeypatch.setattr(os, "replace", held_open)
    assert cli("reconstruct", "song.npz", "-o", "out.wav", "--force").refused(1, "kept as", "out.new.wav")
    assert Path("out.wav").read_bytes() == b"earlier" and soundfile.info("out.new.wav").frames == len(measured)


def test_the_limit_on_flacs_rate_is_blamed_on_libsndfile(cli, measured):
    assert cli("reconstruct", "song.npz", "--sample-rate", "768k", "-o", "a.flac").refused(1, "libsndfile", "655350")
