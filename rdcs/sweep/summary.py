"""Means over the trials of a sweep."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from statistics import fmean, stdev

from rdcs.sweep.grid import SCORES, TIMES, Grid
from rdcs.sweep.results import Row

_RIVALS = ("method", "solver", "chips", "chips_from")


def grouped(rows: Sequence[Row], names: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    """The rows that agree in these columns, in order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in names)].append(row)
    return dict(groups)


def values(rows: Sequence[Row], score: str) -> list[float]:
    return [float(row[score]) for row in rows if row[score]]


def _entries(grid: Grid) -> list[str]:
    """The axes along which cells race each other. The other axes are the conditions of each race."""
    plotted = {*grid.study.x, *grid.study.panels}
    return (
        [name for name in grid.axes if name in _RIVALS]
        or [name for name in grid.axes if name not in plotted]
        or grid.axes
    )


def _paired(rows: Sequence[Row], first: Sequence[Row], score: str) -> tuple[float | None, float | None, float | None]:
    """The mean difference on the same inputs and seeds, and the ends of its 95% interval, by Student's t."""
    theirs = {(row["input"], row["seed"]): float(row[score]) for row in first if row[score]}
    differences = [
        float(row[score]) - theirs[key] for row in rows if row[score] and (key := (row["input"], row["seed"])) in theirs
    ]
    if len(differences) < 2:
        return next(iter(differences), None), None, None
    from scipy.special import stdtrit

    mean = fmean(differences)
    half = float(stdtrit(len(differences) - 1, 0.975)) * stdev(differences) / len(differences) ** 0.5
    return mean, mean - half, mean + half


def difference_keys(score: str) -> list[str]:
    stem, unit = (score.removesuffix("_db"), "_db") if score.endswith("_db") else (score, "")
    return [f"{stem}_diff{end}{unit}" for end in ("", "_low", "_high")]


def summarize(rows: Sequence[Row], grid: Grid, extra_scores: Collection[str]) -> list[dict[str, str | float | None]]:
    """For each cell: its number of trials, the mean of each score, and its paired lead over its race's first entry."""
    scores = [score for score in dict.fromkeys([*SCORES, *extra_scores]) if values(rows, score)]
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
        means = {score: fmean(numbers) if (numbers := values(members, score)) else None for score in scores}
        times = {name: means.pop(name) for name in TIMES if name in means}
        cell: dict[str, str | float | None] = {
            **dict(zip(grid.axes, key, strict=True)),
            "trials": len(members),
            **means,
        }
        cell["snr_sd_db"] = stdev(values(members, "snr_db")) if len(members) > 1 else None
        first = first_of(members[0])
        for score in raced:
            cell |= zip(difference_keys(score), _paired(members, [] if first is members else first, score), strict=True)
        summary.append(cell | {"unconverged": sum(int(row["unconverged"]) for row in members), **times})
    return summary
