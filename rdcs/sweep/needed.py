"""The measurements a second that each design and each baseline needs to reach a target: `--target`.

The grid brackets each need. Further trials halve the bracket, on a logarithmic scale, and a line through its ends gives
the answer. Nothing is extrapolated.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import exp, log, sqrt
from statistics import fmean
from typing import NamedTuple

from rdcs.common.errors import RdcsError
from rdcs.common.quoting import counted
from rdcs.jobs.baselines import BASELINES, FAIR
from rdcs.running.tasks import Record, Task
from rdcs.sweep.grid import LOWER_IS_BETTER, SweepGrid
from rdcs.sweep.plan import Trial
from rdcs.sweep.results import PER_SECOND, Row
from rdcs.sweep.summary import Mean, grouped, mean_over_inputs
from rdcs.sweep.trial import Scoring, run_trial

REACHED, NEVER, ALREADY = "reached", "never reached", "passed at the lowest budget"
_BRACKET = 1.2  # the widest that is interpolated, as a ratio
_BASELINE_BRACKET = 1.05  # a baseline gains in steps, as its band takes in a partial

Point = tuple[float, float]  # measurements a second, and the margin by which the score passes the target


class Need(NamedTuple):
    input: str
    entry: str
    measurements_per_second: float | None
    status: str
    lowest_tried: float
    highest_tried: float


def _margin(
    trials: Sequence[Trial], scoring: Scoring, column: str, margin: Callable[[float], float], at: float
) -> Point:
    """Run one entry on one input at this budget, with each of its seeds."""
    records = []
    for trial in trials:
        acquisition = replace(trial.cell.acquisition, budget=round(at, 3), ratio=None, branches=None)
        records.append(run_trial(replace(trial, cell=replace(trial.cell, acquisition=acquisition)), scoring, None))
        if "error" in records[-1]:
            raise RdcsError(records[-1]["error"])
    return records[0][PER_SECOND], margin(fmean(record[column] for record in records))


def _signed(sign: int, target: float, score: float) -> float:
    return sign * (score - target)


def _search(need: Need, points: list[Point], run: Callable[[float], Point], widest: float) -> Record:
    """The first crossing of the target."""
    first = next((number for number, (_, margin) in enumerate(points) if margin >= 0), None)
    if not first:
        return need._replace(status=NEVER if first is None else ALREADY)._asdict()
    low, high = points[first - 1 : first + 1]
    while high[0] > widest * low[0]:
        middle = run(sqrt(low[0] * high[0]))
        if not low[0] < middle[0] < high[0]:  # no number of branches lies between them
            return need._replace(measurements_per_second=high[0])._asdict()
        low, high = (low, middle) if middle[1] >= 0 else (middle, high)
    share = low[1] / (low[1] - high[1]) if high[1] < 100 * -low[1] else 0.5  # an exact match says nothing of the slope
    return need._replace(measurements_per_second=float(f"{low[0] * (high[0] / low[0]) ** share:.4g}"))._asdict()


def _direction(rows: Sequence[Row], score: str) -> int:
    """1 for a score that should be high, or else -1. A plug-in's is better where more measurements take it."""
    if score in LOWER_IS_BETTER or score.endswith("_db"):
        return -1 if score in LOWER_IS_BETTER else 1
    ordered = [float(row[score]) for row in sorted(rows, key=lambda row: float(row[PER_SECOND]))]
    third = -(-len(ordered) // 3)
    return 1 if fmean(ordered[-third:]) >= fmean(ordered[:third]) else -1


def searches(grid: SweepGrid, done: Sequence[tuple[Trial, Row]], scoring: Scoring) -> Iterator[Task]:
    """A task for each input and entry, whose record is its `Need`. The baselines take the first entry's settings."""
    assert grid.study.target
    score, target = grid.study.target
    trials = {id(row): trial for trial, row in done if row[score] and row[PER_SECOND]}
    rows = [row for _, row in done if id(row) in trials]
    margin = partial(_signed, _direction(rows, score) if rows else 1, target)
    for (name,), of_input in grouped(rows, ["input"]).items():
        entries = grouped(of_input, grid.designs)
        named = tuple(key for key, baseline in BASELINES.items() if key in score or baseline.prefix in score)
        jobs = [(grid.label(grid.designs, key) or "rdcs", members, score, named) for key, members in entries.items()]
        first = next(iter(entries.values()))
        for key, baseline in BASELINES.items():
            if not baseline.is_codec and all(row.get(f"{baseline.prefix}_{score}") for row in first):
                jobs.append((key, first, f"{baseline.prefix}_{score}", (key,)))
        for entry, members, column, baselines in jobs:
            by_budget = grouped(members, [PER_SECOND])
            points = sorted(
                (float(at), margin(fmean(float(row[column]) for row in same))) for (at,), same in by_budget.items()
            )
            seeds = [trials[id(row)] for row in next(iter(grouped(members, ["group"]).values()))]
            is_design = column == score
            narrowed = scoring._replace(baselines=baselines, recovers=is_design)
            run = partial(_margin, seeds if is_design else seeds[:1], narrowed, column, margin)
            need = Need(name, entry, None, REACHED, points[0][0], points[-1][0])
            yield partial(_search, need, points, run, _BRACKET if is_design else _BASELINE_BRACKET)


class Share(NamedTuple):
    """One entry's need over that of the best fair baseline: a geometric mean over the inputs where both are known."""

    entry: str
    mean: Mean
    by_input: list[float]
    per_second: float | None  # the geometric mean of its need on those inputs
    only_entry: int  # the other inputs on which it certainly needs less than that baseline,
    only_baseline: int  # and more
    unknown: Mapping[str, int]  # the inputs with no figure, by their status


def _range(need: Need) -> tuple[float, float]:
    """What a need is known to lie between."""
    if need.measurements_per_second:
        return need.measurements_per_second, need.measurements_per_second
    return (need.highest_tried, float("inf")) if need.status == NEVER else (0, need.lowest_tried)


def shares(needs: Sequence[Need]) -> Iterator[Share]:
    fair = {
        need.input: min(_range(n) for n in needs if n.input == need.input and n.entry in FAIR)
        for need in needs
        if need.entry in FAIR
    }
    for entry in dict.fromkeys(need.entry for need in needs):
        own = [need for need in needs if need.entry == entry]
        pairs = [(need.input, _range(need), fair.get(need.input, (0, float("inf")))) for need in own]
        known = [(name, ours[0], theirs[0]) for name, ours, theirs in pairs if len({*ours}) == len({*theirs}) == 1]
        bounded = [(ours, theirs) for _, ours, theirs in pairs if len({*ours}) + len({*theirs}) > 2]
        logarithms = mean_over_inputs([(name, log(ours / theirs)) for name, ours, theirs in known])
        yield Share(
            entry,
            Mean(*(None if value is None else exp(value) for value in logarithms)),
            [ours / theirs for _, ours, theirs in known],
            exp(fmean(log(ours) for _, ours, _ in known)) if known else None,
            sum(ours[1] <= theirs[0] for ours, theirs in bounded),
            sum(ours[0] >= theirs[1] for ours, theirs in bounded),
            {status: count for status in (NEVER, ALREADY) if (count := sum(need.status == status for need in own))},
        )


def verdict(found: Sequence[Share], target: str) -> str:
    """One sentence on whether the best design pays."""
    designs = [share for share in found if share.entry not in BASELINES]
    best = min(
        designs,
        key=lambda share: (
            share.only_baseline - share.only_entry - sum(x < 1 for x in share.by_input),
            share.mean.value or 1,
        ),
    )
    value, low, high = best.mean
    unpaired = [(best.only_entry, "fewer"), (best.only_baseline, "more")]
    others = "".join(
        f", and on {counted(count, 'input')} {word} by an unknown amount" for count, word in unpaired if count
    )
    if value is None:
        if best.only_entry == best.only_baseline:
            return f"These trials do not show whether it pays at {target}; widen the budgets, or change the target."
        answer = "pays" if best.only_entry > best.only_baseline else "does not pay"
        return f"At {target} it {answer}: {best.entry} needs{others.replace(', and', '', 1)} than plain converters."
    answer = "pays" if (high or value) < 1 else "does not pay" if (low or value) > 1 else "is not shown to pay"
    interval = f" (95% interval {low:.0%} to {high:.0%})" if high else ""
    return (
        f"At {target} it {answer}: {best.entry} needs {value:.0%}{interval} of the measurements of the best plain "
        f"converters on {counted(len(best.by_input), 'input')}{others}."
    )
