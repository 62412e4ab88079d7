"""Helpers, and signals and references that owe nothing to the code under test."""

import csv
import os
import subprocess
import sys
import time
from contextlib import suppress
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.interpolate import BSpline

from rdcs.recovery.by_interval.basis_pursuit import basis_pursuit
from rdcs.recovery.by_interval.theta import Theta
from rdcs.recovery.problem.constraints import Ranges

PERCEPTUAL = ["--perceptual"] * bool(find_spec("zimtohrli"))  # which has wheels for x86 only
COMMAND = [sys.executable, "-m", "rdcs"]


def posix_only(needs):
    return pytest.mark.skipif(os.name != "posix", reason=f"needs {needs} of POSIX")


SMALL_SWEEP = """
[sweep]
trials = 2
[measure]
interval = 64
ratio = [0.25, "1/2"]
[reconstruct]
degree = [0, 3]
"""


def on_terminal(*arguments, columns=80):
    """What a process of its own shows on a terminal of this width."""
    pty, termios = (pytest.importorskip(name, reason="needs a POSIX terminal") for name in ("pty", "termios"))
    master, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, columns))
    environment = {name: value for name, value in os.environ.items() if name != "COLUMNS"} | {"TERM": "xterm"}
    with subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=terminal, stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(master, 4096):
                shown += chunk
    os.close(master)
    return shown.decode()


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def rows(path="study/results.csv"):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def adjoint(forward, backward, shape, tolerance=1e-10):
    rng = np.random.default_rng(0)
    x = rng.normal(size=shape)
    image = forward(x)
    y = rng.normal(size=image.shape)
    return np.vdot(image, y) == pytest.approx(np.vdot(x, backward(y)), abs=tolerance * x.size)


def shell(*arguments, **options):
    """Run rdcs as a process of its own."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, timeout=120, **options)


def snr(reference, estimate):
    reference, estimate = np.asarray(reference, float), np.asarray(estimate, float)
    assert reference.shape == estimate.shape
    return 10 * np.log10(np.sum(reference**2) / max(np.sum((reference - estimate) ** 2), 1e-300))


def music(seconds=0.5, rate=44100, channels=2, seed=0):
    """Decaying partials of random pitch, shared unequally by the channels, that fade in and out."""
    rng = np.random.default_rng(seed)
    t = np.arange(int(seconds * rate))[:, None] / rate
    pitches = rng.uniform(0.004, 0.14, 12) * min(rate, 44100)
    partials = np.sin(2 * np.pi * pitches * t + rng.uniform(0, 6, 12)) * np.exp(-t * rng.uniform(0, 1, 12))
    mix = partials * np.sqrt(pitches.min() / pitches) @ rng.uniform(0.3, 1, (12, channels))
    fade = np.sin(np.pi / 2 * np.minimum(1, np.minimum(t, t[::-1]) / 0.02)) ** 2
    return 0.5 * fade * mix / np.abs(mix).max()


def scipy_bspline(t, degree):
    """The centred B-spline, by de Boor's recursion."""
    element = BSpline.basis_element(np.arange(degree + 2) - (degree + 1) / 2, extrapolate=False)
    return np.nan_to_num(element(t))


def quadrature(start, stop, cell, order=8):
    """Nodes and weights of a Gauss rule in each cell."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    edges = start + cell * np.arange(round((stop - start) / cell))
    return (edges[:, None] + cell * (nodes + 1) / 2).ravel(), np.tile(weights * cell / 2, len(edges))


def integrate(signal, chips, kernel, interval, cell=0.5):
    """Equation (10) by quadrature: one interval's measurements of `signal`, a function of time in chips."""
    size = chips.shape[1]
    t, weights = quadrature(0, size, cell)
    shifts = np.arange(-2, size + 2)
    waveforms = chips[:, shifts % size] @ scipy_bspline(t - shifts[:, None] - 0.5, kernel)
    return waveforms @ (weights * signal(t + interval * size))


def admm(matrix, y, bounds, tol=None, max_iter=None, sides=None):
    """The default solver on a plain matrix."""
    ranges = None if sides is None else Ranges.of_clipped(sides)
    return basis_pursuit(Theta.of_matrix(matrix), y, bounds, ranges, tol, max_iter)
