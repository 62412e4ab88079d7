"""The scores that `--score` adds: functions from (reference, estimate, sample_rate) to a number."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from functools import partial
from numbers import Real
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from rdcs.common import extras
from rdcs.common.errors import RdcsError, UsageError
from rdcs.evaluation.scores import Comparison, Scores
from rdcs.jobs.plugins import Options, Plugged, Plugins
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

    @property
    def options(self) -> Options:
        return self.plugged.options if self.plugged else ()

    def load(self) -> Callable[..., object]:
        return self.plugged.load().function if self.plugged else SCORES[self.name].function


Scorers = Mapping[str, Scorer]  # by the key under which each is reported

# A plug-in's function may go by the name of a score that was added later than plug-ins were, and then takes its place.
REPLACEABLE = (
    *("mse", "bandpass_snr_db", "overlap", "overlap_seconds", "correlation", "bits_per_second", "codec_snr_db"),
    *("event_snr_db", "event_band_hz", "diverged", "options"),
)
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


def with_options(scorers: Scorers, options: Options | None) -> Scorers:
    """The scorers, each with those of the options that it takes."""
    return {key: Scorer(name, plugged and plugged.given(options)) for key, (name, plugged) in scorers.items()}


def _score(key: str, scorer: Scorer, reference: np.ndarray, estimate: np.ndarray, sample_rate: int) -> Record:
    value = scorer.load()(reference.T.copy(), estimate.T.copy(), sample_rate)
    if np.size(value) == 1 and hasattr(value, "item"):  # type: ignore[arg-type]
        value = value.item()
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise RdcsError(
            f"the score {scorer.name} returned {' '.join(repr(value).split()):.60}; it must be one finite number"
        )
    return {key: float(value)}


class Judge(NamedTuple):
    """Gives an estimate, or a baseline, every score that a call asks for."""

    sample_rate: int
    channels: int
    perceptual: bool = False
    scorers: Scorers = MappingProxyType({})
    kept: str = "the other scores stand"  # what is said if one of the `scorers` fails

    @property
    def keys(self) -> list[str]:
        return [*_ALWAYS, "event_snr_db", *["zimtohrli_mos"] * self.perceptual, *self.scorers]

    def __call__(
        self,
        reference: Iterable[np.ndarray],
        estimate: Iterable[np.ndarray],
        watch: Callable[[np.ndarray], None] | None = None,
    ) -> Record:
        """The scores of (channels, frames) blocks, with "warnings" about the reference and about the estimate.

        A scorer gets whole copies, shaped (frames, channels). One that fails gives None, and leaves an "error".
        """
        whole = [np.hstack(list(blocks)) for blocks in (reference, estimate)] if self.scorers else []
        comparison = Comparison(self.sample_rate, self.channels, self.perceptual)
        record = asdict(comparison.run(whole[:1] or reference, whole[1:] or estimate, watch))
        for key, scorer in self.scorers.items():
            score = partial(_score, key, scorer, whole[0], whole[1], self.sample_rate)
            record |= {key: None} | afterwards("a score", self.kept, score)
        return record | {"warnings": (comparison.warnings, comparison.level_warnings)}
