"""Scores of the user's own: functions from (reference, estimate, sample_rate) to a number."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from numbers import Real

import numpy as np

from rdcs.common.errors import RdcsError, UsageError
from rdcs.evaluation.scores import Scores
from rdcs.jobs.plugins import Plugged, Plugins

Scorers = Mapping[str, Plugged]  # by the key under which each is reported

_TAKEN = {
    *(item.name for item in fields(Scores)),
    *("status", "warnings", "notes", "error", "traceback", "reference", "estimate", "plot", "downsample_caveat"),
    *("name", "measurements_per_second", "recovery_seconds", "commands", "estimated_snr_db"),
}


def scorers(names: Sequence[str] | None, plugins: Plugins, taken: Collection[str] = ()) -> Scorers:
    """A score's key is the name of its function."""
    found: dict[str, Plugged] = {}
    for name in dict.fromkeys(own for listed in names or () for own in listed.split(",")):
        if (plugged := plugins.function("score", name)) is None:
            raise UsageError(f"score cannot be {name!r:.60}; give a plug-in's function, as in mine:stoi")
        key = name.partition(":")[2]
        if key in found or key in _TAKEN or key in taken:
            raise UsageError(f"the score {name} would be reported as {key}, which is taken; rename the function")
        found[key] = plugged
    return found


def score(own: Scorers, reference: np.ndarray, estimate: np.ndarray, sample_rate: int) -> dict[str, float]:
    """Of two (channels, frames) arrays. Each function gets copies, shaped (frames, channels)."""
    values = {}
    for key, plugged in own.items():
        value: object = plugged.load().function(reference.T.copy(), estimate.T.copy(), sample_rate)
        if np.size(value) == 1 and hasattr(value, "item"):  # type: ignore[arg-type]
            value = value.item()
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise RdcsError(
                f"the score {plugged.name} returned {' '.join(repr(value).split()):.40}; it must be one finite number"
            )
        values[key] = float(value)
    return values
