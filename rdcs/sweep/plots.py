"""The picture of a sweep: one score against one setting, with a line for each value of the others."""

from collections.abc import Iterator, Sequence
from math import ceil
from operator import sub
from statistics import fmean
from textwrap import fill
from typing import TYPE_CHECKING, Any

from rdcs.settings.options import Acquisition
from rdcs.sweep.grid import TIMES, SweepGrid
from rdcs.sweep.results import Row
from rdcs.sweep.summary import Mean, coverage, grouped, mean_of, values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OFF = ("", "0")
_BAND_LEAD_DB = 0.5  # with less, the line of the best band would lie on that of plain downsampling
_MARKERS = "osD^v<>Ph"
_DASHES = ("-", (0, (5, 1)), (0, (1, 1)), (0, (3, 1, 1, 1, 1, 1)))
_COLUMN_INCHES = 3.5  # a plot of one panel fills a journal's column, and one of more fills two


def _label(grid: SweepGrid, names: Sequence[str], key: Sequence[str]) -> str:
    idle = {"chips_from", *(name for cell in grid.cells for name in cell.unused)}
    shown = ((name, value) for name, value in zip(names, key, strict=True) if value or name not in idle)
    return ", ".join(f"{name.replace('_', ' ')} {value or 'none'}" for name, value in shown)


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
            (x, _label(grid, grid.study.panels, key), part) for key, part in grouped(shown, grid.study.panels).items()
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
    legend_inches = 0.17 * ceil((len(styles) + 2) / legend_columns)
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
                    handles[_label(grid, lines, key)] = axes.axhline(fmean(scores), color=colour, linestyle=":")
                continue
            places, means = _means(line, x, score, numeric)
            if score in (*TIMES, "mse"):  # on a logarithmic axis
                means = [Mean(mean.value) for mean in means]
            has_bars |= any(mean.low is not None for mean in means)
            handles[_label(grid, lines, key) or "rdcs"] = _line(axes, places, means, styles[key], len(styles))
        if score == "snr_db" and x == "bits" and values(members, "codec_snr_db"):
            (handles["Opus at equal bytes"],) = axes.plot(*_points(members, x, "codec_snr_db", numeric), "k:x")
        if score == "snr_db" and x in (*Acquisition.exclusive, "rate") and values(members, "downsample_snr_db"):
            plain = _points(members, x, "downsample_snr_db", numeric)
            (handles["plain downsampling"],) = axes.plot(*plain, color="black", linestyle="--")
            band = _points(members, x, "bandpass_snr_db", numeric)
            if band[0] == plain[0] and max(map(sub, band[1], plain[1])) > _BAND_LEAD_DB:
                (handles["best single band"],) = axes.plot(*band, color="black", linestyle="-.")
        if numeric and all(row[x].isdigit() for row in members):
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
