"""The scores that `--score` adds: functions from (reference, estimate, sample_rate) to a number."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from functools import partial
from importlib import import_module
from numbers import Real
from typing import NamedTuple

import numpy as np

from rdcs.common.errors import RdcsError, UsageError, require
from rdcs.evaluation.scores import Comparison, Meter, Scores
from rdcs.model.signals.audio import Sound
from rdcs.running.plugins import Options, Plugged, Plugins
from rdcs.running.processes import Record, afterwards
from rdcs.settings.entries import SCORES


class _Whole:
    """A plug-in's score, which gets whole copies, shaped (frames, channels)."""

    def __init__(self, plugged: Plugged, sample_rate: int) -> None:
        self._plugged = plugged
        self._sample_rate = sample_rate
        self._pairs: list[np.ndarray] = []

    def add(self, pair: np.ndarray) -> None:
        self._pairs.append(pair)

    def value(self) -> float:
        reference, estimate = np.concatenate(self._pairs, axis=2).swapaxes(1, 2).copy()
        value = self._plugged.load().function(reference, estimate, self._sample_rate)
        if np.size(value) == 1 and hasattr(value, "item"):
            value = value.item()
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            shown = " ".join(repr(value).split())
            raise RdcsError(f"the score {self._plugged.name} returned {shown:.60}; it must be one finite number")
        return float(value)


class Scorer(NamedTuple):
    """A score that `--score` names: one of ours, or a plug-in's function."""

    name: str
    plugged: Plugged | None = None

    @property
    def label(self) -> str:
        return self.name.partition(":")[2] if self.plugged else SCORES[self.name].label

    @property
    def digest(self) -> str:
        """Changes with a plug-in's code."""
        return self.plugged.plugin.digest if self.plugged else "built-in"

    @property
    def options(self) -> Options:
        return self.plugged.options if self.plugged else ()

    def meter(self, sample_rate: int) -> Meter:
        if self.plugged:
            return _Whole(self.plugged, sample_rate)
        meter: Meter = import_module(f"rdcs.evaluation.{self.name}").meter(sample_rate)
        return meter


Scorers = Mapping[str, Scorer]  # by the key under which each is reported

_ALWAYS = ("snr_db", "segmental_snr_db", "log_spectral_distance_db", "mse")
_TAKEN = {
    *(item.name for item in fields(Scores)),
    *("status", "warnings", "notes", "error", "traceback", "reference", "estimate", "plot", "downsample_caveat"),
    *("name", "measurements_per_second", "recovery_seconds", "commands", "estimated_snr_db"),
}


def scorers(names: Sequence[str] | None, plugins: Plugins, taken: Collection[str] = ()) -> Scorers:
    """The key of a plug-in's score is the name of its function."""
    scorers: dict[str, Scorer] = {}
    for name in dict.fromkeys(part for listed in names or () for part in listed.split(",")):
        if name in _ALWAYS:
            continue
        if (plugged := plugins.function("score", name)) is None:
            if name not in SCORES:
                raise UsageError(
                    f"score cannot be {name!r:.60}; give {', '.join(SCORES)}, or a plug-in's function, as in mine:score"
                )
            if module := SCORES[name].needs:
                require(module, f"the score {name}", UsageError)
        key = name.rpartition(":")[2]
        if key in scorers or key in _TAKEN or key in taken:
            raise UsageError(f"the score {name} would be reported as {key}, which is taken; rename the function")
        scorers[key] = Scorer(name, plugged)
    return scorers


def with_options(scorers: Scorers, options: Options | None) -> Scorers:
    """The scorers, each with those of the options that it takes."""
    return {key: Scorer(name, plugged and plugged.given(options)) for key, (name, plugged) in scorers.items()}


def _reading(key: str, meter: Meter) -> Record:
    return {key: meter.value()}


class Judge(NamedTuple):
    """Gives an estimate, or a baseline, every score that a call asks for."""

    perceptual: bool = False
    scorers: Scorers = {}  # noqa: RUF012
    kept: str = "the other scores stand"  # what is said if one of the `scorers` fails
    seeks_events: bool = True

    @property
    def keys(self) -> list[str]:
        perceptual = ["zimtohrli_mos"] if self.perceptual else []
        return [*_ALWAYS, "event_snr_db", *perceptual, *self.scorers]

    def knowing(self, scores: Record) -> "Judge":
        """The judge of further estimates of the reference that gave these scores. The reference decides on events."""
        return self._replace(seeks_events=scores["event_snr_db"] is not None)

    def __call__(
        self, reference: Sound, estimate: Iterable[np.ndarray], watch: Callable[[np.ndarray], None] | None = None
    ) -> Record:
        """The scores of (channels, frames) blocks, with "warnings" about the reference and about the estimate.

        One of the `scorers` that fails gives None, and leaves an "error".
        """
        meters = {key: scorer.meter(reference.sample_rate) for key, scorer in self.scorers.items()}
        comparison = Comparison(
            reference.sample_rate, reference.channels, self.perceptual, meters.values(), self.seeks_events
        )
        record = asdict(comparison.run(reference.blocks(), estimate, watch))
        for key, meter in meters.items():
            record |= {key: None} | afterwards("a score", self.kept, partial(_reading, key, meter))
        return record | {"warnings": (comparison.warnings, comparison.level_warnings)}
