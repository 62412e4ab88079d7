"""results.csv, a row a trial. It is also the record from which an interrupted sweep resumes."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rdcs import __version__
from rdcs.common.errors import RdcsError
from rdcs.common.quoting import as_cell, from_cell, readable
from rdcs.files.atomic import writing
from rdcs.jobs.scoring import Scorers
from rdcs.sweep.grid import SCORES, TIMES
from rdcs.sweep.plan import Plan, Trial

Row = dict[str, str]


def as_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else readable(str(value))


def _encode(rows: Iterable[Iterable[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_cell, row) for row in rows)
    return text.getvalue().encode()


def write_csv(path: Path, rows: Iterable[Iterable[str]]) -> None:
    with writing(path) as file:
        file.write(_encode(rows))


def predates_noise_seeds(path: Path) -> bool:
    """Whether these results have noisy trials of a release that gave all inputs the same noise.

    Such a sweep goes on in that way, so that its trials keep one meaning.
    """
    with suppress(OSError, csv.Error), path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(file)
        return any(row.get("noise") not in (None, "", "0") and row.get("noise_of") != "each input" for row in rows)
    return False


class Results:
    """The rows of one sweep. Opening it keeps the finished trials that are in the file, unless `afresh`."""

    def __init__(self, path: Path, plan: Plan, axes: Sequence[str], extra_scores: Scorers, afresh: bool) -> None:
        self._path = path
        self._trials = plan.trials
        self._twin_groups = plan.twin_groups
        # An axis is left empty where it has no effect.
        self._blanks = {trial.group: {name: "" for name in trial.cell.unused if name in axes} for trial in plan.trials}
        self._score_digests = {f"{key}_plugin": scorer.digest for key, scorer in extra_scores.items()}
        self._score_keys = list(extra_scores)
        self._columns = [
            "input",
            *plan.trials[0].cell.columns(),
            *(score for score in SCORES if score not in TIMES and score not in extra_scores),
            *extra_scores,
            "unconverged",
            *TIMES,
            "noise_of",
            "audio",
            "plugin",
            *self._score_digests,
            "version",
            "group",
        ]
        self._rows = {} if afresh or not path.exists() else self._earlier()
        self.tidy()

    def _earlier(self) -> dict[tuple[str, str, str], Row]:
        text = self._path.read_bytes().decode("utf-8-sig", "surrogateescape")
        refusal = RdcsError(
            f"{self._path}: it holds other settings or inputs; choose another -o, or start afresh with --force"
        )
        reader = csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1]))  # a kill may have torn the last row
        try:
            rows = list(reader)
        except csv.Error:
            raise refusal from None
        digests = {trial.plugin.name: trial.plugin.plugin.digest for trial in self._trials if trial.plugin}
        for row in rows:
            for name in digests.keys() & {row.get("solver"), row.get("method")}:
                if from_cell(row.get("plugin") or "") != digests[name]:
                    raise RdcsError(
                        f"{self._path}: the plug-in of {name} has changed since these results; "
                        "choose another -o, or start afresh with --force"
                    )
        groups = self._blanks.keys() | self._twin_groups
        if (text and "group" not in (reader.fieldnames or ())) or any(row["group"] not in groups for row in rows):
            raise refusal
        # A column that an earlier release lacked is a setting that was off. A score that is not asked for now is kept.
        self._columns[-2:-2] = [name for name in reader.fieldnames or () if name not in self._columns]
        kept = ({name: readable(from_cell(row.get(name) or "")) for name in self._columns} for row in rows)
        return {
            (row["group"], row["seed"], row["noise_seed"]): row | self._blanks.get(row["group"], {}) for row in kept
        }

    @property
    def rows(self) -> list[Row]:
        """The rows in the order of the plan, and then any further seeds of an earlier, longer run."""
        order = {trial.key: position for position, trial in enumerate(self._trials)}
        return [self._rows[key] for key in sorted(self._rows, key=lambda key: order.get(key, len(order)))]

    @property
    def distinct(self) -> list[Row]:
        """The rows without the duplicates that an earlier release ran."""
        return [row for row in self.rows if row["group"] not in self._twin_groups]

    def missing(self, perceptual: bool, audio: bool) -> list[Trial]:
        """The trials that are not done, or that lack a score or a sound file that is wanted now."""

        def done(trial: Trial) -> bool:
            row = self._rows.get(trial.key)
            if row is None or trial.cell.signal:
                return row is not None
            kept = (self._path.parent / row["audio"]).is_file()
            scored = self._score_digests.items() <= row.items() and all(row[key] for key in self._score_keys)
            return scored and (kept or not audio) and bool(row["zimtohrli_mos"] or not perceptual)

        return [trial for trial in self._trials if not done(trial)]

    def add(self, trial: Trial, scores: Mapping[str, Any]) -> None:
        values = {"input": trial.source.name, **trial.cell.columns(), **scores}
        values |= {"plugin": trial.plugin and trial.plugin.plugin.digest, "version": __version__, "group": trial.group}
        if trial.cell.acquisition.noise:
            values["noise_of"] = "all inputs" if trial.shares_noise else "each input"
        values |= self._score_digests | self._blanks[trial.group]
        earlier = self._rows.get(trial.key, {})
        earlier = {name: text for name, text in earlier.items() if name not in self._score_keys or name not in scores}
        row = self._rows[trial.key] = {
            name: as_text(values.get(name)) or earlier.get(name, "") for name in self._columns
        }
        with self._path.open("ab") as file:
            file.write(_encode([row.values()]))

    def tidy(self) -> None:
        """Write the file anew, in order."""
        write_csv(self._path, [self._columns, *(row.values() for row in self.rows)])
