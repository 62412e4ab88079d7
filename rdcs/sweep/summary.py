"""Means over the trials of a sweep."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean, stdev

from rdcs.sweep.grid import SCORES, TIMES
from rdcs.sweep.results import Row


def grouped(rows: Sequence[Row], names: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    """The rows that agree in these columns, in order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in names)].append(row)
    return dict(groups)


def values(rows: Sequence[Row], score: str) -> list[float]:
    return [float(row[score]) for row in rows if row[score]]


def summarize(rows: Sequence[Row], axes: Sequence[str]) -> list[dict[str, str | float | None]]:
    """For each cell: its trials, the mean of each score over seeds and inputs, and the spread of the SNR."""
    scores = [score for score in SCORES if values(rows, score)]
    summary: list[dict[str, str | float | None]] = []
    for key, members in grouped(rows, axes).items():
        means = {score: fmean(found) if (found := values(members, score)) else None for score in scores}
        spread = stdev(values(members, "snr_db")) if len(members) > 1 else None
        unconverged = sum(int(row["unconverged"]) for row in members)
        times = {name: means.pop(name) for name in TIMES if name in means}
        cell = dict(zip(axes, key, strict=True))
        summary.append(
            {**cell, "trials": len(members), **means, "snr_sd_db": spread, "unconverged": unconverged, **times}
        )
    return summary
