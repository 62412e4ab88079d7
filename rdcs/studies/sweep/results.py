"""results.csv, a row a trial. It is also the record from which an interrupted sweep resumes."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from rdcs.common import VERSION
from rdcs.common.errors import RdcsError
from rdcs.common.text import as_cell, from_cell, readable
from rdcs.evaluation.baselines import BASELINES
from rdcs.evaluation.scoring import Judge
from rdcs.files.atomic import writing
from rdcs.studies.sweep.earlier import NOISE_OF, means_the_same
from rdcs.studies.sweep.grid import DIFFERENCE, SCORES, TIMES, SweepGrid
from rdcs.studies.sweep.plan import Plan, Trial

# One trial. A setting is text, as it labels tables and plots, and a score, a time or a count is a float or None.
Row = dict[str, Any]
RESULTS = "results.csv"
SUPERSEDED = "superseded.csv"
PER_SECOND = "measurements_per_second"  # as they were taken, whatever was asked for
CONVERTER = "converter"  # the cell's, which stands only in memory


def baseline_columns(score: str) -> dict[str, str]:
    """The column that holds this score for each baseline, with the baseline's label."""
    return {f"{baseline.prefix}_{score}": baseline.label for baseline in BASELINES.values()}


def as_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else readable(str(value))


def _encode(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows((as_cell(as_text(value)) for value in row) for row in rows)
    return text.getvalue().encode()


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with writing(path) as file:
        file.write(_encode(rows))


class Results:
    """The rows of one sweep. Opening it keeps the finished trials that are in the file, unless `afresh`."""

    def __init__(self, path: Path, plan: Plan, grid: SweepGrid, judge: Judge, afresh: bool) -> None:
        self._path = path
        self._plan = plan
        self._grid = grid
        self._judge = judge
        self._firsts = {trial.group: trial for trial in plan.trials}
        self._digests = {f"{key}_plugin": scorer.digest for key, scorer in judge.scorers.items()}
        of_baselines = (column for score in Judge(True, judge.scorers).keys for column in baseline_columns(score))
        scores = [score for score in SCORES if score not in (*TIMES, DIFFERENCE)]
        self._numeric = dict.fromkeys([PER_SECOND, *scores, *judge.scorers, *of_baselines, "unconverged", *TIMES])
        settings = {name: None for cell in grid.cells for name in cell.columns()}
        self._columns = ["input", *settings, *self._numeric, "diverged", "noise_of", "audio", "plugin", *self._digests]
        self._columns += ["version", "group"]
        self._rows: dict[tuple[str, str, str], Row] = {}
        self.superseded = 0
        if afresh:
            self._remove_sounds()
        elif path.exists():
            self._resume()
        self.tidy()

    def _stored(self) -> tuple[Sequence[str], list[dict[str, str]]]:
        text = self._path.read_bytes().decode("utf-8-sig", "surrogateescape")
        reader = csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1]), restval="")  # a kill may have torn a row
        return reader.fieldnames or ([""] if text else []), list(reader)

    def _remove_sounds(self) -> None:
        """Remove the sound files that the rows in the file name."""
        with suppress(OSError, csv.Error):
            for row in self._stored()[1]:
                if (name := Path(row.get("audio", ""))).parent == Path("audio") and row.get("group", "?") in name.name:
                    (self._path.parent / name).unlink(missing_ok=True)

    def _typed(self, values: Mapping[str, object]) -> Row:
        """A column that these values lack is a setting that was off, or a score that was not taken."""
        row: Row = {name: as_text(values.get(name)) for name in self._columns}
        row |= {name: float(row[name]) if row[name] else None for name in self._numeric}
        if trial := self._firsts.get(row["group"]):  # an axis is left empty where it has no effect
            row |= {name: "" for name in trial.cell.unused if name in self._grid.axes}
            row |= {"name": as_text(trial.cell.name), CONVERTER: trial.cell.converter}
        return row

    def _resume(self) -> None:
        way_out = "choose another -o, or start afresh with --force"
        refusal = RdcsError(f"{self._path}: it holds other settings, inputs or files; {way_out}")
        try:
            names, stored = self._stored()
            self._columns[-2:-2] = [name for name in names if name not in self._columns]  # scores not asked for now
            rows = [self._typed({name: from_cell(row[name]) for name in names}) for row in stored]
        except (csv.Error, ValueError):
            raise refusal from None
        digests = {trial.plugin.name: trial.plugin.plugin.digest for trial in self._firsts.values() if trial.plugin}
        for row in rows:
            for name in digests.keys() & {row["solver"], row["method"]}:
                if row["plugin"] != digests[name]:
                    raise RdcsError(f"{self._path}: the plug-in of {name} has changed since these results; {way_out}")
        groups = self._firsts.keys() | self._plan.twin_groups
        if (names and "group" not in names) or any(row["group"] not in groups for row in rows):
            raise refusal
        is_current: dict[tuple[str, str], bool] = {}
        superseded = []
        for row in rows:
            if (key := (row["group"], row["version"])) not in is_current:
                trial = self._firsts.get(row["group"])
                is_current[key] = not trial or means_the_same(
                    trial.cell, row, partial(trial.source.excerpt, trial.acquisition)
                )
            if is_current[key]:
                self._rows[row["group"], row["seed"], row["noise_seed"]] = row
            else:
                superseded.append(row)
        self.superseded = len(superseded)
        if superseded:
            with self._path.with_name(SUPERSEDED).open("ab") as file:
                file.write(_encode([self._columns, *map(self._cells, superseded)]))

    def _cells(self, row: Row) -> list[object]:
        return [row[name] for name in self._columns]

    @property
    def rows(self) -> list[Row]:
        """The rows in the order of the plan, and then any further seeds of an earlier, longer run."""
        order = {trial.key: position for position, trial in enumerate(self._plan.trials)}
        return [self._rows[key] for key in sorted(self._rows, key=lambda key: order.get(key, len(order)))]

    @property
    def distinct(self) -> list[Row]:
        """The rows without the duplicates that an earlier release ran."""
        return [row for row in self.rows if row["group"] not in self._plan.twin_groups]

    @property
    def done(self) -> list[tuple[Trial, Row]]:
        return [(trial, self._rows[trial.key]) for trial in self._plan.trials if trial.key in self._rows]

    def missing(self, keeps_audio: bool) -> list[Trial]:
        """The trials that are not done, or that lack a score or a sound file that is wanted now."""
        wanted = [*self._judge.scorers, *(["zimtohrli_mos"] if self._judge.perceptual else [])]

        def is_done(trial: Trial) -> bool:
            row = self._rows.get(trial.key)
            if row is None or (self._grid.study.target and row[PER_SECOND] is None):
                return False
            is_scored = self._digests.items() <= row.items() and all(row[key] is not None for key in wanted)
            is_kept = not keeps_audio or (self._path.parent / row["audio"]).is_file()
            return bool(trial.cell.signal) or (is_scored and is_kept)

        return [trial for trial in self._plan.trials if not is_done(trial)]

    def add(self, trial: Trial, record: Mapping[str, Any]) -> None:
        """Take a trial's record. What it `used` of a setting that is no axis takes the place of what was asked for."""
        earlier = self._rows.get(trial.key, {})
        values = {name: value for name, value in earlier.items() if name not in self._judge.scorers}
        values |= {"input": trial.source.name, **trial.cell.columns(), **self._digests}
        values |= {name: value for name, value in record.get("used", {}).items() if name not in self._grid.axes}
        values |= {name: value for name, value in record.items() if value is not None}
        values |= {"plugin": trial.plugin and trial.plugin.plugin.digest, "version": VERSION, "group": trial.group}
        if trial.cell.acquisition.noise:
            values["noise_of"] = NOISE_OF[trial.shares_noise]
        row = self._rows[trial.key] = self._typed(values)
        with self._path.open("ab") as file:
            file.write(_encode([self._cells(row)]))

    def tidy(self) -> None:
        """Write the file anew, in order."""
        write_csv(self._path, [self._columns, *map(self._cells, self.rows)])
