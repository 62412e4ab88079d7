"""The measurements a second that each design and each baseline needs to reach a target: `--target`.

The search starts from the grid, and leaves it if it must, down to the least budget and up to the recording's rate.
Further trials halve the bracket, on a logarithmic scale, and a line through its ends gives the answer.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import sqrt
from statistics import fmean
from typing import NamedTuple

from rdcs.common.errors import RdcsError
from rdcs.evaluation.baselines import BASELINES
from rdcs.evaluation.scoring import Judge
from rdcs.running.processes import Record, Task
from rdcs.studies.sweep.grid import LOWER_IS_BETTER, SweepGrid
from rdcs.studies.sweep.plan import Trial
from rdcs.studies.sweep.results import CONVERTER, PER_SECOND, Row
from rdcs.studies.sweep.summary import grouped, values
from rdcs.studies.sweep.trial import run_baseline, run_trial

REACHED, NEVER, ALREADY = "reached", "never reached", "passed at the lowest budget"
_BRACKET = 1.2  # the widest that is interpolated, as a ratio
_BASELINE_BRACKET = 1.05  # a baseline gains in steps, as its band takes in a partial
_STEP_DOWN, _STEP_UP = 4, 2


class Need(NamedTuple):
    """A row of needed.csv."""

    input: str
    entry: str
    measurements_per_second: float | None
    status: str
    lowest_tried: float
    highest_tried: float
    baseline: str  # its key, or empty for a design
    converter: int  # counts the different converters of a sweep; a design is compared with the baselines of its own


class Point(NamedTuple):
    per_second: float
    margin: float  # by which the score passes the target


def _design_at(trial: Trial, judge: Judge, baselines: tuple[str, ...], budget: float) -> Record:
    acquisition = replace(trial.cell.acquisition, budget=round(budget, 3), ratio=None, branches=None)
    return run_trial(replace(trial, cell=replace(trial.cell, acquisition=acquisition)), judge, None, baselines)


def _point(runs: Sequence[Callable[[float], Record]], column: str, sign: int, target: float, budget: float) -> Point:
    """Run one entry on one input at this budget, with each of its seeds."""
    records = [run(budget) for run in runs]
    for record in records:
        if "error" in record:
            raise RdcsError(record["error"])
    return Point(records[0][PER_SECOND], sign * (fmean(record[column] for record in records) - target))


def search(need: Need, points: list[Point], run: Callable[[float], Point], least: float, most: float) -> Record:
    """The first crossing of the target, from the `points` of the grid, between these budgets."""
    while points[0].margin >= 0 and points[0].per_second > least:
        if (lower := run(max(points[0].per_second / _STEP_DOWN, least))).per_second >= points[0].per_second:
            break
        points.insert(0, lower)
    while all(point.margin < 0 for point in points) and points[-1].per_second < most:
        if (higher := run(min(points[-1].per_second * _STEP_UP, most))).per_second <= points[-1].per_second:
            break
        points.append(higher)
    need = need._replace(lowest_tried=points[0].per_second, highest_tried=points[-1].per_second)
    first = next((number for number, point in enumerate(points) if point.margin >= 0), None)
    if not first:
        return need._replace(status=NEVER if first is None else ALREADY)._asdict()
    low, high = points[first - 1 : first + 1]
    while high.per_second > (_BASELINE_BRACKET if need.baseline else _BRACKET) * low.per_second:
        middle = run(sqrt(low.per_second * high.per_second))
        if not low.per_second < middle.per_second < high.per_second:  # no number of branches lies between them
            return need._replace(measurements_per_second=high.per_second)._asdict()
        low, high = (low, middle) if middle.margin >= 0 else (middle, high)
    is_exact = high.margin >= 100 * -low.margin  # which says nothing of the slope
    share = 0.5 if is_exact else low.margin / (low.margin - high.margin)
    crossing = low.per_second * (high.per_second / low.per_second) ** share
    return need._replace(measurements_per_second=float(f"{crossing:.4g}"))._asdict()


def _direction(rows: Sequence[Row], score: str) -> int:
    """1 for a score that should be high, or else -1. A plug-in's is better where more measurements take it."""
    if score in LOWER_IS_BETTER or score.endswith("_db"):
        return -1 if score in LOWER_IS_BETTER else 1
    ordered = values(sorted(rows, key=lambda row: row[PER_SECOND]), score)
    third = -(-len(ordered) // 3)
    return 1 if fmean(ordered[-third:]) >= fmean(ordered[:third]) else -1


def _design_name(grid: SweepGrid, key: Sequence[str]) -> str:
    name = grid.label(grid.designs, key) or "rdcs"
    is_taken = any(name in (baseline_key, baseline.label) for baseline_key, baseline in BASELINES.items())
    return f"{name} (case)" if is_taken else name


def searches(grid: SweepGrid, done: Sequence[tuple[Trial, Row]], judge: Judge) -> Iterator[Task]:
    """A task for each input and entry, whose record is its `Need`. Each converter of the sweep has its baselines."""
    assert grid.study.target
    score, target = grid.study.target
    rows = [row | {"trial": trial} for trial, row in done if row.get(score) is not None and row[PER_SECOND]]
    sign = _direction(rows, score) if rows else 1
    converters = {
        key: _design_name(grid, next(iter(grouped(same, grid.designs))))
        for (key,), same in grouped(rows, [CONVERTER]).items()
    }
    in_score = tuple(key for key, baseline in BASELINES.items() if key in score or baseline.prefix in score)

    def task(entry: str, members: Sequence[Row], baseline: str = "") -> Task:
        first = members[0]
        trials: list[Trial] = [row["trial"] for row in members if row["group"] == first["group"]]
        settings, source = trials[0].cell.acquisition, trials[0].source
        column = f"{BASELINES[baseline].prefix}_{score}" if baseline else score
        runs: list[Callable[[float], Record]] = [partial(_design_at, trial, judge, in_score) for trial in trials]
        if baseline:  # with the rate and the quantizer that the design had
            used: Record = {name: first[name] or None for name in ("rate", "quantizer")}
            trials = [
                replace(trial, cell=replace(trial.cell, acquisition=replace(trial.cell.acquisition, **used)))
                for trial in trials
            ]
            runs = [partial(run_baseline, trial, judge, baseline) for trial in trials]
        by_budget = sorted(grouped(members, [PER_SECOND]).items())
        points = [Point(float(at), sign * (fmean(values(same, column)) - target)) for (at,), same in by_budget]
        rate = source.rate if settings.rate is None else settings.rate_for(source.rate)  # which rdcs may choose
        least = max(1.001 * rate / settings.interval * (settings.mixers or 1), 1)
        need = Need(first["input"], entry, None, REACHED, 0, 0, baseline, [*converters].index(first[CONVERTER]))
        return partial(search, need, points, partial(_point, runs, column, sign, target), least, source.rate)

    for (_, converter), same in grouped(rows, ["input", CONVERTER]).items():
        designs = grouped(same, grid.designs)
        yield from (task(_design_name(grid, key), members) for key, members in designs.items())
        first = next(iter(designs.values()))
        for key, baseline in BASELINES.items():
            if not baseline.is_codec and len(values(first, f"{baseline.prefix}_{score}")) == len(first):
                yield task(f"{key} (as {converters[converter]})" if len(converters) > 1 else key, first, key)
