"""The picture of a sweep: one score against one setting, with a line for each value of the others."""

from collections.abc import Iterator, Sequence
from math import ceil
from statistics import fmean
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from rdcs.jobs.baselines import BASELINES
from rdcs.settings.options import Acquisition
from rdcs.sweep.grid import TIMES, SweepGrid
from rdcs.sweep.needed import Share
from rdcs.sweep.results import PER_SECOND, Row, baseline_columns
from rdcs.sweep.summary import Mean, coverage, grouped, mean_of, values
from rdcs.sweep.tables import share_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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


def _line(axes: "Axes", places: list[Any], means: list[Mean], number: int, count: int) -> Any:
    """One of `count` lines with its intervals. Its marker and its dashes tell it apart in grey too."""
    from matplotlib.transforms import offset_copy

    colour = f"C{number % 10}"
    style = {"marker": _MARKERS[number % len(_MARKERS)], "linestyle": _DASHES[number % len(_DASHES)]}
    (line,) = axes.plot(places, [mean.value for mean in means], color=colour, ms=4.5, lw=1.2, **style)  # type: ignore[arg-type]
    bars = [(place, mean.low, mean.high) for place, mean in zip(places, means, strict=True) if mean.low is not None]
    if bars:  # moved a little aside, so that those of two lines do not hide each other
        drawn = axes.vlines(*zip(*bars, strict=True), color=colour, lw=0.9, alpha=0.6)
        aside = (number - (count - 1) / 2) * min(1.5, 10 / count)
        drawn.set_transform(offset_copy(axes.transData, axes.figure, aside, 0, "points"))  # type: ignore[arg-type]
    return line


def _baselines(axes: "Axes", rows: Sequence[Row], x: str, score: str, numeric: bool) -> dict[str, Any]:
    """Draw the baselines under this score, but none that would lie on the one before it."""
    budgets = (values(same, PER_SECOND) or [0] for same in grouped(rows, [x, "input"]).values())
    if not all(max(some) <= 1.03 * min(some) for some in budgets):  # the lines have no baseline in common
        return {}
    spread = np.ptp(values(rows, score) or [0])
    handles = {}
    drawn: list[dict[Any, float]] = []
    for (column, label), dashes in zip(baseline_columns(score).items(), _BASELINE_DASHES, strict=False):
        points = dict(zip(*_points(rows, x, column, numeric), strict=True))
        is_codec_muddled = column.startswith("codec") and len(grouped(rows, [x, "bits"])) > len(grouped(rows, [x]))
        gaps = (max(abs(value - other.get(at, np.inf)) for at, value in points.items()) for other in drawn)
        if points and not is_codec_muddled and all(gap > _APART * spread for gap in gaps):
            drawn.append(points)
            style = {"color": "black", "lw": 1, "linestyle": dashes, "marker": "_" if len(points) < 2 else ""}
            (handles[label],) = axes.plot([*points], [*points.values()], **style)  # type: ignore[arg-type]
    return handles


def draw_shares(shares: Sequence[Share], title: str) -> "Figure":
    """Each entry's need as a share of the best fair baseline's: a dot for each input, and their mean."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2 * _COLUMN_INCHES, 1.2 + 0.3 * len(shares)), layout="constrained")
    axes = figure.subplots()
    for place, share in enumerate(shares):
        value, low, high = share.mean
        colour = "0.35" if share.entry in BASELINES else "C0"
        axes.plot(share.by_input, [place] * len(share.by_input), ".", color=colour, alpha=0.35)
        if value:
            errors = [[value - low], [high - value]] if low and high else None
            axes.errorbar(value, place, xerr=errors, fmt="D", color=colour, ms=5, capsize=3)
    axes.axvline(1, color="black", lw=0.8)
    axes.set_xscale("log", base=2)
    ticks = [2 ** (step / 2) for step in range(-10, 11) if axes.get_xlim()[0] < 2 ** (step / 2) < axes.get_xlim()[1]]
    axes.set_xticks(ticks, [f"{tick:.0%}" for tick in ticks])
    axes.set_yticks(range(len(shares)), [f"{share_label(share.entry)} ({len(share.by_input)})" for share in shares])
    axes.set_ylim(len(shares) - 0.5, -0.5)
    axes.set_xlabel(
        "Dots: inputs, counted in brackets. Diamonds: their geometric mean and its 95% interval.", fontsize=7
    )
    axes.tick_params(labelsize=8)
    axes.grid(axis="x", alpha=0.3)
    figure.suptitle(title, fontsize=9)
    return figure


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


def draw(grid: SweepGrid, rows: Sequence[Row], score: str, label: str) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    study = grid.study
    xs = study.x or grid.axes[:1] or ["input"]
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
            if score in (*TIMES, "mse"):  # on a logarithmic axis
                means = [Mean(mean.value) for mean in means]
            has_bars |= any(mean.low is not None for mean in means)
            handles[grid.label(lines, key) or "rdcs"] = _line(axes, places, means, styles[key], len(styles))
        handles |= _baselines(axes, members, x, score, numeric)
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
    note = fill(coverage(rows).replace("±", "Bars"), 55 * min(columns, 2)) if has_bars else None
    style = {"fontsize": 7, "title_fontsize": 7, "handlelength": 3, "frameon": False}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=legend_columns, title=note, **style)
    return figure
