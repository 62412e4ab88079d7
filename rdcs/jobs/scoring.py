"""The scores that `--score` adds: functions from (reference, estimate, sample_rate) to a number."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np

from rdcs.common import extras
from rdcs.common.errors import RdcsError, UsageError
from rdcs.evaluation.scores import Scores
from rdcs.jobs.plugins import Plugged, Plugins
from rdcs.running.tasks import Record, afterwards
from rdcs.settings.entries import SCORES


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

    def load(self) -> Callable[..., object]:
        return self.plugged.load().function if self.plugged else SCORES[self.name].function


Scorers = Mapping[str, Scorer]  # by the key under which each is reported

# A plug-in's function may go by the name of a score that was added later than plug-ins were, and then takes its place.
REPLACEABLE = ("mse", "bandpass_snr_db", "overlap", "overlap_seconds", "correlation", "bits_per_second", "codec_snr_db")
_ALWAYS = ("snr_db", "segmental_snr_db", "log_spectral_distance_db", "mse")
_TAKEN = {
    *(item.name for item in fields(Scores) if item.name not in REPLACEABLE),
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
                extras.require(module, f"the score {name}", UsageError)
        key = name.rpartition(":")[2]
        if key in scorers or key in _TAKEN or key in taken:
            raise UsageError(f"the score {name} would be reported as {key}, which is taken; rename the function")
        scorers[key] = Scorer(name, plugged)
    return scorers


def _score(key: str, scorer: Scorer, reference: np.ndarray, estimate: np.ndarray, sample_rate: int) -> Record:
    value = scorer.load()(reference.T.copy(), estimate.T.copy(), sample_rate)
    if np.size(value) == 1 and hasattr(value, "item"):  # type: ignore[arg-type]
        value = value.item()
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise RdcsError(
            f"the score {scorer.name} returned {' '.join(repr(value).split()):.60}; it must be one finite number"
        )
    return {key: float(value)}


def scores_afterwards(
    scorers: Scorers, reference: np.ndarray, estimate: np.ndarray, sample_rate: int, kept: str
) -> Record:
    """The scores of two (channels, frames) arrays. Each function gets copies, shaped (frames, channels).

    A score that fails is None, and leaves an "error" that says what was `kept`.
    """
    record: Record = dict.fromkeys(scorers)
    for key, scorer in scorers.items():
        record |= afterwards("a score", kept, partial(_score, key, scorer, reference, estimate, sample_rate))
    return record
