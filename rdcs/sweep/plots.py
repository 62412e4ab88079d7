"""The picture of a sweep: one score against one setting, with a line for each value of the others."""

from collections.abc import Iterator, Sequence
from math import ceil
from operator import sub
from statistics import fmean
from typing import TYPE_CHECKING, Any

from rdcs.settings.options import Acquisition
from rdcs.sweep.grid import TIMES, Grid
from rdcs.sweep.results import Row
from rdcs.sweep.summary import grouped, values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OFF = ("", "0")
_BAND_LEAD_DB = 0.5  # with less, the line of the best band would lie on that of plain downsampling
_MARKERS = "osD^v<>Ph"


def _label(grid: Grid, names: Sequence[str], key: Sequence[str]) -> str:
    idle = {"chips_from", *(name for cell in grid.cells for name in cell.unused)}
    shown = ((name, value) for name, value in zip(names, key, strict=True) if value or name not in idle)
    return ", ".join(f"{name.replace('_', ' ')} {value or 'none'}" for name, value in shown)


def _points(rows: Sequence[Row], x: str, score: str, numeric: bool) -> tuple[list[Any], list[float]]:
    means = {
        key[0]: fmean(scores)
        for key, part in grouped(rows, [x]).items()
        if (key[0] or not numeric) and (scores := values(part, score))
    }
    order = sorted(means, key=float) if numeric else list(means)
    return [float(key) if numeric else key or "none" for key in order], [means[key] for key in order]


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _panels(grid: Grid, rows: Sequence[Row], xs: Sequence[str]) -> Iterator[tuple[str, str, list[Row]]]:
    """The x, title and rows of each panel. Of several x, each gets the rows in which the others are off."""
    for x in xs:
        shown = [row for row in rows if all(row[other] in _OFF for other in xs if other != x)]
        if len(xs) > 1:  # such values span decades, so they are spaced evenly, as the config lists them
            shown = [row | {x: "off" if row[x] in _OFF else row[x]} for row in shown]
        yield from (
            (x, _label(grid, grid.study.panels, key), part) for key, part in grouped(shown, grid.study.panels).items()
        )


def draw(grid: Grid, rows: Sequence[Row], score: str, label: str) -> "Figure":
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

    figure = Figure(figsize=(2.5 + 3.5 * columns, 1.2 + 3.2 * depth), layout="constrained")
    figure.suptitle(study.title or "")
    handles = {}
    all_axes = figure.subplots(depth, columns, sharey=True, squeeze=False).ravel()
    for axes, (x, title, members) in zip(all_axes, panels, strict=False):
        idle = any(x in cell.unused for cell in grid.cells) and any(row[x] for row in members)
        numeric = len(xs) == 1 and all(_is_number(row[x]) for row in members if row[x] or not idle)
        for key, line in grouped(members, lines).items():
            style = {"color": f"C{styles[key] % 10}", "marker": _MARKERS[styles[key] % len(_MARKERS)]}
            if idle and not any(row[x] for row in line):  # x has no effect on it
                if scores := values(line, score):
                    handles[_label(grid, lines, key)] = axes.axhline(fmean(scores), color=style["color"], linestyle=":")
                continue
            (handles[_label(grid, lines, key) or "rdcs"],) = axes.plot(*_points(line, x, score, numeric), ms=4, **style)
        if score == "snr_db" and x in (*Acquisition.exclusive, "rate") and values(members, "downsample_snr_db"):
            plain = _points(members, x, "downsample_snr_db", numeric)
            (handles["plain downsampling"],) = axes.plot(*plain, color="black", linestyle="--")
            band = _points(members, x, "bandpass_snr_db", numeric)
            if band[0] == plain[0] and max(map(sub, band[1], plain[1])) > _BAND_LEAD_DB:
                (handles["best single band"],) = axes.plot(*band, color="black", linestyle="-.")
        if numeric and all(row[x].isdigit() for row in members):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=7))
        axes.set(title=title, xlabel=x.replace("_", " "))
        axes.grid(alpha=0.3)
    for axes in all_axes[::columns]:
        axes.set_ylabel(label)
        if score in (*TIMES, "mse"):
            axes.set_yscale("log")
            axes.yaxis.set(
                major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter()
            )
    for axes in all_axes[len(panels) :]:
        axes.set_visible(False)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=min(len(handles), 1 + columns))
    return figure
