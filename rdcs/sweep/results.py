"""results.csv, a row a trial. It is also the record from which an interrupted sweep resumes."""

import csv
import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rdcs import __version__
from rdcs.common.errors import RdcsError
from rdcs.common.quoting import as_cell, from_cell, readable
from rdcs.files.atomic import writing
from rdcs.jobs.baselines import BASELINES
from rdcs.jobs.scoring import Judge, Scorers
from rdcs.sweep.earlier import NOISE_OF
from rdcs.sweep.grid import SCORES, TIMES, SweepGrid
from rdcs.sweep.plan import Plan, Trial

Row = dict[str, str]
PER_SECOND = "measurements_per_second"  # as they were taken, whatever was asked for


def baseline_columns(score: str) -> dict[str, str]:
    """The column that holds this score for each baseline, with the baseline's label."""
    return {f"{baseline.prefix}_{score}": baseline.label for baseline in BASELINES.values()}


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


class Results:
    """The rows of one sweep. Opening it keeps the finished trials that are in the file, unless `afresh`."""

    def __init__(self, path: Path, plan: Plan, grid: SweepGrid, extra_scores: Scorers, afresh: bool) -> None:
        axes = grid.axes
        baseline_scores = Judge(0, 0, True, extra_scores).keys
        self._needs_budgets = bool(grid.study.target)
        self._path = path
        self._trials = plan.trials
        self._twin_groups = plan.twin_groups
        # An axis is left empty where it has no effect.
        self._blanks = {trial.group: {name: "" for name in trial.cell.unused if name in axes} for trial in plan.trials}
        for trial in plan.trials:
            self._blanks[trial.group]["name"] = as_text(trial.cell.name)
        self._score_digests = {f"{key}_plugin": scorer.digest for key, scorer in extra_scores.items()}
        self._score_keys = list(extra_scores)
        self._columns = [
            "input",
            *{name: None for trial in plan.trials for name in trial.cell.columns()},
            PER_SECOND,
            *(score for score in SCORES if score not in (*TIMES, *extra_scores)),
            *extra_scores,
            *(column for score in baseline_scores for column in baseline_columns(score) if column not in SCORES),
            "unconverged",
            "diverged",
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
            f"{self._path}: it holds other settings, inputs or files; choose another -o, or start afresh with --force"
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

    @property
    def done(self) -> list[tuple[Trial, Row]]:
        return [(trial, self._rows[trial.key]) for trial in self._trials if trial.key in self._rows]

    def missing(self, perceptual: bool, audio: bool) -> list[Trial]:
        """The trials that are not done, or that lack a score or a sound file that is wanted now."""

        def done(trial: Trial) -> bool:
            row = self._rows.get(trial.key)
            if row is None or trial.cell.signal:
                return row is not None and bool(row[PER_SECOND] or not self._needs_budgets)
            kept = (self._path.parent / row["audio"]).is_file()
            scored = self._score_digests.items() <= row.items() and all(row[key] for key in self._score_keys)
            scored &= bool(row[PER_SECOND] or not self._needs_budgets)
            return scored and (kept or not audio) and bool(row["zimtohrli_mos"] or not perceptual)

        return [trial for trial in self._trials if not done(trial)]

    def add(self, trial: Trial, scores: Mapping[str, Any]) -> None:
        values = {"input": trial.source.name, **trial.cell.columns(), **scores}
        values |= {"plugin": trial.plugin and trial.plugin.plugin.digest, "version": __version__, "group": trial.group}
        if trial.cell.acquisition.noise:
            values["noise_of"] = NOISE_OF[trial.shares_noise]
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
