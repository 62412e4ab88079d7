"""The methods, solvers and scores that a setting can name. Each is a row here, and a module of that name.

A module is imported only when its row is used, so that the default commands start without SciPy.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Entry:
    """A solver, in `recovery/solvers/`, and the base of the other kinds."""

    help: str  # a phrase for --help and the manual
    settings: tuple[str, ...] = ()  # those that have an effect only with some entries
    needs: str | None = None  # the module of an optional dependency


@dataclass(frozen=True)
class Method(Entry):
    """A way from the measurements of a piece to its kernel samples.

    One that takes a solver is `recovery/by_interval/batches.py`, and any other stands in `recovery/methods/`.
    """

    together: int = 1  # the most channels in one problem
    seeks_noise: bool = False  # whether it estimates the noise where the file does not state it


@dataclass(frozen=True)
class Score(Entry):
    """A score that `--score` adds, in `evaluation/`."""

    label: str = ""  # of its column and its axis


METHODS = {
    "embedded": Method("the paper's method", ("basis", "wavelet", "solver")),
    "filter": Method(
        "the paper's other method, which is plain basis pursuit on the samples",
        ("basis", "wavelet", "solver", "filter_form"),
    ),
    "joint": Method(
        "an iterated Wiener estimate with a pretrained prior, for the best SNR",
        ("filter_form", "tol", "max_iter", "window", "rounds"),
        together=2,
        seeks_noise=True,
    ),
    "social": Method("social sparsity over a short-time Fourier frame", ("filter_form", "max_iter", "window")),
    "gabor": Method("l1 minimization over a short-time Fourier frame", ("filter_form", "max_iter", "window")),
    "linear": Method("the best linear estimate for a falling spectrum", ("filter_form",)),
}
SOLVERS = {
    "admm": Entry("batched Douglas-Rachford splitting", ("tol", "max_iter", "converge")),
    "spgl1": Entry("the paper's solver", ("tol", "max_iter")),
    "fista": Entry("FISTA with a falling weight", ("tol", "max_iter")),
    "iht": Entry("iterative hard thresholding", ("tol", "max_iter")),
    "omp": Entry("scikit-learn's orthogonal matching pursuit", ("atoms",), needs="sklearn"),
}
SCORES = {"stoi": Score("intelligibility of speech, from 0 to 1", needs="pystoi", label="STOI")}


def governed(table: Mapping[str, Any]) -> set[str]:
    """The settings whose effect depends on the choice among these entries, or among these chip families."""
    return {name for entry in table.values() for name in entry.settings}


def described(table: Mapping[str, Any], names: Iterable[str] = ()) -> str:
    """The names with their help, as a sentence."""
    return "; ".join(f"{name}: {table[name].help}" for name in names or table) + "."
