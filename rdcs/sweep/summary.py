"""Means over the trials of a sweep, with 95% confidence intervals by Student's t.

The seeds of one input are no independent observations of sound, so they are averaged first, and an interval covers
other inputs of the same kind. With a single input it covers only other seeds.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from statistics import fmean, stdev
from typing import NamedTuple

from rdcs.evaluation.scores import MOST_DB
from rdcs.sweep.grid import LEAD, SCORES, TIMES, SweepGrid
from rdcs.sweep.results import PER_SECOND, Row, as_text, baseline_columns

_RIVALS = ("name", "method", "solver", "basis", "chips", "chips_from")


def comparable(rows: Sequence[Row]) -> tuple[list[Row], int]:
    """The rows as means take them, and the number of rows in which an exact match was left out.

    A baseline for stereo is plain downsampling on any other input, so that all means cover the same inputs.
    """
    in_use = {name for row in rows for name, text in row.items() if text}
    prepared = []
    for row in rows:
        stereo = (name for name in in_use if name.startswith(("mid_side_", "best_split_")) and not row[name])
        row = row | {name: row["downsample_" + name.split("_", 2)[2]] for name in stereo}
        exact = [
            name.removesuffix("snr_db")
            for name, text in row.items()
            if name.endswith("snr_db") and text == f"{MOST_DB:g}"
        ]
        row |= {prefix + score: "" for prefix in exact for score in ("snr_db", "mse") if prefix + score in row}
        is_known = row["snr_db"] and row["downsample_snr_db"]
        lead = float(row["snr_db"]) - float(row["downsample_snr_db"]) if is_known else None
        prepared.append((row | {LEAD: as_text(lead)}, bool(exact)))
    return [row for row, _ in prepared], sum(is_exact for _, is_exact in prepared)


def grouped(rows: Sequence[Row], names: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    """The rows that agree in these columns, in order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in names)].append(row)
    return dict(groups)


def values(rows: Sequence[Row], score: str) -> list[float]:
    return [float(row[score]) for row in rows if row.get(score)]


def _entries(grid: SweepGrid) -> list[str]:
    """The axes along which cells race each other. The other axes are the conditions of each race."""
    plotted = {*grid.study.x, *grid.study.panels}
    return (
        [name for name in grid.axes if name in _RIVALS or name.startswith("options.")]
        or [name for name in grid.axes if name not in plotted]
        or grid.axes
    )


class Mean(NamedTuple):
    """A mean and the ends of its interval. There is no interval for a single observation, and no mean for none."""

    value: float | None
    low: float | None = None
    high: float | None = None


def mean_over_inputs(observations: Sequence[tuple[str, float]]) -> Mean:
    """The mean of numbers, each of which comes with the name of its input."""
    by_input = defaultdict(list)
    for name, number in observations:
        by_input[name].append(number)
    numbers = [fmean(seeds) for seeds in by_input.values()] if len(by_input) > 1 else [n for _, n in observations]
    if len(numbers) < 2:
        return Mean(next(iter(numbers), None))
    from scipy.special import stdtrit

    mean = fmean(numbers)
    half = float(stdtrit(len(numbers) - 1, 0.975)) * stdev(numbers) / len(numbers) ** 0.5
    return Mean(mean, mean - half, mean + half)


def mean_of(rows: Sequence[Row], score: str) -> Mean:
    return mean_over_inputs([(row["input"], float(row[score])) for row in rows if row.get(score)])


def _paired(rows: Sequence[Row], others: Sequence[Row], score: str) -> Mean:
    """The mean difference on the same inputs and seeds."""

    def key(row: Row) -> tuple[str, ...]:
        return row["input"], row["seed"], row["noise_seed"]

    theirs = {key(row): float(row[score]) for row in others if row[score]}
    return mean_over_inputs(
        [(row["input"], float(row[score]) - theirs[key(row)]) for row in rows if row[score] and key(row) in theirs]
    )


def coverage(rows: Sequence[Row]) -> str:
    """A sentence on what the intervals cover."""
    inputs = len({row["input"] for row in rows})
    if inputs > 1:
        return f"±: a 95% interval over {inputs} inputs, each with its seeds averaged."
    return "±: a 95% interval over seeds alone, which says nothing of other inputs."


def interval_keys(score: str, infix: str = "") -> list[str]:
    """The keys of a mean and of the ends of its interval. A unit stays last."""
    stem, unit = (score.removesuffix("_db"), "_db") if score.endswith("_db") else (score, "")
    return [f"{stem}{infix}{end}{unit}" for end in ("", "_low", "_high")]


def difference_keys(score: str) -> list[str]:
    return interval_keys(score, "_diff")


def summarize(
    rows: Sequence[Row], grid: SweepGrid, extra_scores: Collection[str]
) -> list[dict[str, str | float | None]]:
    """For each cell: its number of trials, the mean of each score, and its paired lead over its race's first entry."""
    of_baselines = [column for score in (*grid.study.y, "zimtohrli_mos") for column in baseline_columns(score)]
    listed = dict.fromkeys([*SCORES, *extra_scores, *of_baselines, PER_SECOND])
    scores = [score for score in listed if score == "snr_db" or values(rows, score)]
    raced = [score for score in scores if grid.axes and score in ("snr_db", "zimtohrli_mos", *extra_scores)]
    conditions = [name for name in grid.axes if name not in _entries(grid)]
    cells = grouped(rows, grid.axes)
    firsts = [part for _, part in grouped(rows, conditions).items()]

    unused = {name for cell in grid.cells for name in cell.unused}

    def idle(row: Row) -> set[str]:
        return {name for name in conditions if not row[name] and name in unused}

    def first_of(row: Row) -> list[Row]:
        """The rows of the first entry in this row's race, ignoring settings that have no effect on either cell."""
        rival = next(
            leader
            for leader, *_ in firsts
            if all(leader[name] == row[name] for name in conditions if name not in idle(leader) | idle(row))
        )
        return cells[tuple(rival[name] for name in grid.axes)]

    summary: list[dict[str, str | float | None]] = []
    for key, members in cells.items():
        means = {score: mean_of(members, score).value for score in scores}
        times = {name: means.pop(name) for name in TIMES if name in means}
        cell: dict[str, str | float | None] = {
            **dict(zip(grid.axes, key, strict=True)),
            "trials": len(members),
            **means,
        }
        cell["snr_sd_db"] = stdev(values(members, "snr_db")) if values(members, "snr_db")[1:] else None
        first = first_of(members[0])
        for score in raced:
            difference = _paired(members, [] if first is members else first, score)
            cell |= zip(difference_keys(score), difference, strict=True)
        for score in (score for score in scores if score in ("snr_db", LEAD, *grid.study.y) and score not in TIMES):
            cell |= zip(interval_keys(score), mean_of(members, score), strict=True)
        cell["inputs"] = len({row["input"] for row in members})
        cell["diverged"] = sum(row["diverged"] == "true" for row in members)
        summary.append(cell | {"unconverged": sum(int(row["unconverged"]) for row in members), **times})
    return summary
