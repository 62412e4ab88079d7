"""Means over the trials of a sweep, with 95% confidence intervals by Student's t.

The seeds of one input are no independent observations of sound, so they are averaged first, and an interval covers
other inputs of the same kind. With a single input it covers only other seeds.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import product
from statistics import fmean, stdev
from typing import NamedTuple

from scipy.special import stdtrit

from rdcs.evaluation.scores import MOST_DB
from rdcs.studies.sweep.grid import DIFFERENCE, LEAD, SCORES, TIMES, SweepGrid
from rdcs.studies.sweep.results import CONVERTER, PER_SECOND, Row, baseline_columns

_RIVALS = ("name", "method", "solver", "basis", "chips", "chips_from")


def grouped(rows: Sequence[Row], names: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    """The rows that agree in these columns, in order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in names)].append(row)
    return dict(groups)


def values(rows: Sequence[Row], score: str) -> list[float]:
    return [row[score] for row in rows if row.get(score) is not None]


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
    mean = fmean(numbers)
    half = float(stdtrit(len(numbers) - 1, 0.975)) * stdev(numbers) / len(numbers) ** 0.5
    return Mean(mean, mean - half, mean + half)


def mean_of(rows: Sequence[Row], score: str) -> Mean:
    return mean_over_inputs([(row["input"], row[score]) for row in rows if row.get(score) is not None])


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


def _finite(row: Row, in_use: Collection[str]) -> Row:
    """A row without its exact matches. On an input that is not stereo, a baseline for stereo is plain downsampling."""
    stereo = (name for name in in_use if name.startswith(("mid_side_", "best_split_")) and row[name] is None)
    row = row | {name: row["downsample_" + name.split("_", 2)[2]] for name in stereo}
    exact = [name.removesuffix("snr_db") for name in in_use if name.endswith("snr_db") and row[name] == MOST_DB]
    row |= {prefix + score: None for prefix in exact for score in ("snr_db", "mse") if prefix + score in row}
    is_known = None not in (row["snr_db"], row["downsample_snr_db"])
    return row | {LEAD: row["snr_db"] - row["downsample_snr_db"] if is_known else None, "is_exact": bool(exact)}


def _raced(extra_scores: Collection[str]) -> dict[str, str]:
    """The scores by which entries are compared, each with the column of its difference."""
    return {score: interval_keys(score, "_diff")[0] for score in ("snr_db", "zimtohrli_mos", *extra_scores)}


def comparable(rows: Sequence[Row], grid: SweepGrid, extra_scores: Collection[str]) -> list[Row]:
    """The rows as means take them, with their differences from their race's first entry on the same input and seed."""
    in_use = {name for row in rows for name, value in row.items() if isinstance(value, float)}
    rows = [_finite(row, in_use) for row in rows]
    conditions = [name for name in grid.axes if name not in _entries(grid)]
    cells = grouped(rows, grid.axes)
    leaders = [race[0] for race in grouped(rows, conditions).values()]

    def is_in_race_of(row: Row, leader: Row) -> bool:
        """A setting that has no effect on either of them makes no other race."""
        idle = {name for name in grid.idle.intersection(conditions) if not (row[name] and leader[name])}
        return all(leader[name] == row[name] for name in conditions if name not in idle)

    for members in cells.values():
        leader = next(leader for leader in leaders if is_in_race_of(members[0], leader))
        first = cells[tuple(leader[name] for name in grid.axes)]
        rivals = grouped([] if first is members else first, ["input", "seed", "noise_seed"])
        for row, (score, difference) in product(members, _raced(extra_scores).items()):
            pair = values([row, *rivals.get((row["input"], row["seed"], row["noise_seed"]), [])[:1]], score)
            row[difference] = pair[0] - pair[1] if len(pair) == 2 else None
    return list(rows)


def summarize(rows: Sequence[Row], grid: SweepGrid, extra_scores: Collection[str]) -> list[Row]:
    """For each cell of `comparable` rows: its trials, the mean of each score, and the intervals of the main ones."""
    of_baselines = [column for score in (*grid.study.y, "zimtohrli_mos") for column in baseline_columns(score)]
    listed = dict.fromkeys([*SCORES, *extra_scores, *of_baselines, PER_SECOND])
    scores = [
        score for score in listed if score == "snr_db" or (values(rows, score) and score not in (*TIMES, DIFFERENCE))
    ]
    differences = [key for score, key in _raced(extra_scores).items() if grid.axes and score in scores]
    with_intervals = [*differences, *(score for score in scores if score in ("snr_db", LEAD, *grid.study.y))]
    summary = []
    for key, members in grouped(rows, grid.axes).items():
        snrs = values(members, "snr_db")
        cell: Row = {**dict(zip(grid.axes, map(grid.shown, key), strict=True)), "trials": len(members)}
        cell |= {score: mean_of(members, score).value for score in scores}
        cell["snr_sd_db"] = stdev(snrs) if snrs[1:] else None
        for score in with_intervals:
            cell |= zip(interval_keys(score), mean_of(members, score), strict=True)
        cell["inputs"] = len({row["input"] for row in members})
        cell["diverged"] = sum(row["diverged"] == "true" for row in members)
        cell["unconverged"] = int(sum(values(members, "unconverged")))
        cell |= {name: mean_of(members, name).value for name in TIMES if values(rows, name)}
        summary.append(cell | {CONVERTER: members[0][CONVERTER]})
    return summary
