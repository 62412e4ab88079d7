"""The picture of a sweep: one score against one setting, with a line for each value of the others."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import cycle
from math import ceil
from pathlib import Path
from statistics import fmean
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import offset_copy

from rdcs.settings.options import Acquisition
from rdcs.studies.sweep.grid import DIFFERENCE, TIMES, SweepGrid
from rdcs.studies.sweep.results import CONVERTER, PER_SECOND, Row, baseline_columns
from rdcs.studies.sweep.summary import Mean, coverage, grouped, mean_of, values
from rdcs.studies.sweep.verdict import Contest

_OFF = ("", "0")
_APART = 0.02  # of the range of the scores
_BASELINE_DASHES = ("--", "-.", ":", (0, (8, 2, 1, 2, 1, 2)), (0, (1, 3)))
_MARKERS = "osD^v<>Ph"
_DASHES = ("-", (0, (5, 1)), (0, (1, 1)), (0, (3, 1, 1, 1, 1, 1)))
_COLUMN_INCHES = 3.5  # a plot of one panel fills a journal's column, and one of more fills two


def _means(rows: Sequence[Row], x: str, score: str, numeric: bool) -> tuple[list[Any], list[Mean]]:
    parts = grouped(rows, [x]).items()
    means = {value: mean_of(part, score) for (value,), part in parts if (value or not numeric) and values(part, score)}
    order = sorted(means, key=float) if numeric else list(means)
    return [float(key) if numeric else key or "none" for key in order], [means[key] for key in order]


def _points(rows: Sequence[Row], x: str, score: str, numeric: bool) -> tuple[list[Any], list[Any]]:
    places, means = _means(rows, x, score, numeric)
    return places, [mean.value for mean in means]


def _line(axes: Axes, places: list[Any], means: list[Mean], number: int, count: int) -> Any:
    """One of `count` lines with its intervals. Its marker and its dashes tell it apart in grey too."""
    colour = f"C{number % 10}"
    style = {"marker": _MARKERS[number % len(_MARKERS)], "linestyle": _DASHES[number % len(_DASHES)]}
    (line,) = axes.plot(places, [mean.value for mean in means], color=colour, ms=4.5, lw=1.2, **style)  # type: ignore[arg-type]
    bars = [(place, mean.low, mean.high) for place, mean in zip(places, means, strict=True) if mean.low is not None]
    if bars:  # moved a little aside, so that those of two lines do not hide each other
        drawn = axes.vlines(*zip(*bars, strict=True), color=colour, lw=0.9, alpha=0.6)
        aside = (number - (count - 1) / 2) * min(1.5, 10 / count)
        drawn.set_transform(offset_copy(axes.transData, axes.figure, aside, 0, "points"))  # type: ignore[arg-type]
    return line


def _baselines(
    axes: Axes, grid: SweepGrid, rows: Sequence[Row], lines: Sequence[str], x: str, score: str, numeric: bool
) -> dict[str, Any]:
    """Draw the baselines under this score, but none that would lie on the one before it.

    Lines that differ in their converters or their measurements each get their own plain downsampling.
    """
    parts = grouped(rows, [x, "input"]).values()
    is_shared = all(len(grouped(same, [CONVERTER])) == 1 for same in parts)
    budgets = (values(same, PER_SECOND) or [0] for same in parts)
    is_shared &= x == "budget" or all(max(some) <= 1.03 * min(some) for some in budgets)
    columns = list(baseline_columns(score).items())
    by_line = grouped(rows, lines)
    candidates = [(column, label, next(iter(by_line.values()))) for column, label in columns]
    if not is_shared:
        column, label = columns[0]
        candidates = [(column, f"{label} (as {grid.label(lines, key)})", line) for key, line in by_line.items()]
    spread = np.ptp(values(rows, score) or [0])
    handles = {}
    drawn: list[dict[Any, float]] = []
    for (column, label, line), dashes in zip(candidates, cycle(_BASELINE_DASHES)):
        points = dict(zip(*_points(line, x, column, numeric), strict=True))
        gaps = (max(abs(value - other.get(at, np.inf)) for at, value in points.items()) for other in drawn)
        if points and all(gap > _APART * spread for gap in gaps):
            drawn.append(points)
            style = {"color": "black", "lw": 1, "linestyle": dashes, "marker": "_" if len(points) < 2 else ""}
            (handles[label],) = axes.plot([*points], [*points.values()], **style)  # type: ignore[arg-type]
    return handles


def draw_contest(axes: Axes, contest: Contest) -> None:
    """Each entry's needs as shares of its opponent's. Where it never reaches the target, it stands at the right."""
    finite = [1, *(ratio for share in contest.shares for ratio in share.by_input if ratio < np.inf)]
    never = 1.8 * max(*finite, 1.2)
    for place, share in enumerate(contest.shares):
        colour = "0.35" if share.baseline else "C0"
        offsets = np.linspace(-0.25, 0.25, len(share.by_input) + 2)[1:-1]
        for ratio, is_bound, offset in zip(share.by_input, share.is_bound, offsets, strict=True):
            marker = "x" if ratio == np.inf else "." if not is_bound else "<" if ratio < 1 else ">"
            axes.plot(min(ratio, never), place + offset, marker, color=colour, alpha=0.45, ms=4)
        if share.interval:
            axes.plot(np.minimum(share.interval, never), [place] * 2, "|-", color=colour, lw=1.2)
        axes.plot(min(share.median, never), place, "D", color=colour, ms=5)
    axes.axvline(1, color="black", lw=0.8)
    axes.set_xscale("log", base=2)
    low = min(finite) / 1.25
    step = 0.5 if never / low < 10 else ceil(np.log2(never / low) / 7)
    ticks = [tick for tick in 2 ** (step * np.arange(-40.0, 40)) if low < tick < never / 1.5]
    axes.set_xticks([*ticks, never], [*(f"{tick:.0%}" for tick in ticks), "never"])
    axes.minorticks_off()
    axes.set_yticks(range(len(contest.shares)), [fill(share.label, 28) for share in contest.shares])
    axes.set(xlim=(low, 1.15 * never), ylim=(len(contest.shares) - 0.5, -0.5))
    axes.tick_params(labelsize=8)
    axes.grid(axis="x", alpha=0.3)


def draw_contests(contests: Sequence[Contest], target: str, caveat: str | None) -> Figure:
    height = 0.7 + len(contests) * (0.6 + 0.3 * len(contests[0].shares))
    figure = Figure(figsize=(2 * _COLUMN_INCHES, height), layout="constrained")
    for axes, contest in zip(figure.subplots(len(contests), squeeze=False).ravel(), contests, strict=True):
        draw_contest(axes, contest)
        axes.set_title(f"Measurements for {target}, as a share of {contest.opponent}", fontsize=9)
    key = "Dots: inputs. Triangles: bounds. Diamonds: medians, with a 95% interval if there are enough inputs."
    figure.supxlabel("\n".join(filter(None, [key, caveat])), fontsize=7)
    return figure


def _short_names(inputs: Sequence[str]) -> dict[str, str]:
    """The inputs' names without their folders, numbered where two are alike."""
    names: dict[str, str] = {}
    seen: Counter[str] = Counter()
    for path in dict.fromkeys(inputs):
        seen[name := Path(path).name] += 1
        names[path] = f"{name} ({seen[name]})" if seen[name] > 1 else name
    return names


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _panels(grid: SweepGrid, rows: Sequence[Row], xs: Sequence[str]) -> Iterator[tuple[str, str, list[Row]]]:
    """The x, title and rows of each panel. Of several x, each gets the rows in which the others are off."""
    for x in xs:
        shown = [row for row in rows if all(row[other] in _OFF for other in xs if other != x)]
        if len(xs) > 1:  # such values span decades, so they are spaced evenly, as the config lists them
            shown = [row | {x: "off" if row[x] in _OFF else row[x]} for row in shown]
        yield from (
            (x, grid.label(grid.study.panels, key), part) for key, part in grouped(shown, grid.study.panels).items()
        )


def draw(grid: SweepGrid, rows: Sequence[Row], score: str, label: str) -> Figure:
    study = grid.study
    xs = study.x or [name for name in grid.axes if len(grouped(rows, [name])) > 1][:1] or ["input"]
    names = _short_names([row["input"] for row in rows])
    rows = [row | {x: grid.shown(row[x]) for x in xs} | {"input": names[row["input"]]} for row in rows]
    taken = {*xs, *study.panels, *(Acquisition.exclusive if {*xs} & {*Acquisition.exclusive} else ())}
    lines = [name for name in grid.axes if name not in taken]
    styles = {key: index for index, key in enumerate(grouped(rows, lines))}
    panels = list(_panels(grid, rows, xs)) or [(xs[0], "", list(rows))]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    depth = ceil(len(panels) / columns)

    legend_columns = 1 if columns == 1 and len(lines) > 1 else 2 if len(lines) > 1 or columns == 1 else 4
    legend_inches = 0.17 * ceil((len(styles) + 4) / legend_columns)
    size = _COLUMN_INCHES * min(columns, 2), 0.8 + 2.1 * depth + legend_inches
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(fill(study.title or "", 48 * min(columns, 2)), fontsize=9)
    handles = {}
    has_bars = False
    all_axes = figure.subplots(depth, columns, sharey=True, squeeze=False).ravel()
    for axes, (x, title, members) in zip(all_axes, panels, strict=False):
        idle = any(x in cell.unused for cell in grid.cells) and any(row[x] for row in members)
        numeric = len(xs) == 1 and all(_is_number(row[x]) for row in members if row[x] or not idle)
        for key, line in grouped(members, lines).items():
            if idle and not any(row[x] for row in line):  # x has no effect on it
                if scores := values(line, score):
                    colour = f"C{styles[key] % 10}"
                    handles[grid.label(lines, key)] = axes.axhline(fmean(scores), color=colour, linestyle=":")
                continue
            places, means = _means(line, x, score, numeric)
            if score == DIFFERENCE and not places:  # the first entry
                handles[grid.label(lines, key)] = axes.axhline(0, color=f"C{styles[key] % 10}", lw=1.2)
                continue
            if score in (*TIMES, "mse"):  # on a logarithmic axis
                means = [Mean(mean.value) for mean in means]
            has_bars |= any(mean.low is not None for mean in means)
            handles[grid.label(lines, key) or "rdcs"] = _line(axes, places, means, styles[key], len(styles))
        handles |= _baselines(axes, grid, members, lines, x, score, numeric)
        if numeric and x == "budget" and len(places := sorted({float(row[x]) for row in members})) > 2:
            axes.set_xscale("log")
            axes.set_xticks(places, [f"{place / 1000:g}k" for place in places])
            axes.minorticks_off()
        elif numeric and all(row[x].isdigit() for row in members):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=7))
        axes.set_title(title, fontsize=8)
        axes.set_xlabel(x.replace("_", " "), fontsize=8)
        axes.tick_params(labelsize=7)
        axes.grid(alpha=0.3)
    for axes in all_axes[::columns]:
        axes.set_ylabel(label, fontsize=8)
        if score in (*TIMES, "mse"):
            axes.set_yscale("log")
            axes.yaxis.set(
                major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter()
            )
    for axes in all_axes[len(panels) :]:
        axes.set_visible(False)
    notes = filter(None, [coverage(rows).replace("±", "Bars") if has_bars else None, grid.caveat])
    note = fill(" ".join(notes), 55 * min(columns, 2)) or None
    style = {"fontsize": 7, "title_fontsize": 7, "handlelength": 3, "frameon": False}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=legend_columns, title=note, **style)
    return figure
