"""The picture of a sweep: one score against one setting, with a line for each value of the others."""

from collections.abc import Sequence
from math import ceil
from statistics import fmean
from typing import TYPE_CHECKING, Any

from rdcs.sweep.grid import SCORES, Grid
from rdcs.sweep.results import Row
from rdcs.sweep.summary import grouped, values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "osD^v<>Ph"


def _label(names: Sequence[str], key: Sequence[str]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {value or 'none'}" for name, value in zip(names, key, strict=True))


def _points(rows: Sequence[Row], x: str, score: str, numeric: bool) -> tuple[list[Any], list[float]]:
    means = {key[0]: fmean(found) for key, part in grouped(rows, [x]).items() if (found := values(part, score))}
    order = sorted(means, key=float) if numeric else list(means)
    return [float(key) if numeric else key or "none" for key in order], [means[key] for key in order]


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def draw(grid: Grid, rows: Sequence[Row], score: str) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    study = grid.study
    x = study.x or (grid.axes[0] if grid.axes else "input")
    same_as_x = {"ratio", "branches"} if x in ("ratio", "branches") else {x}
    lines = [name for name in grid.axes if name not in same_as_x and name not in study.panels]
    styles = {key: index for index, key in enumerate(grouped(rows, lines))}
    panels = grouped(rows, study.panels)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    depth = ceil(len(panels) / columns)
    numeric = all(_is_number(row[x]) for row in rows)

    figure = Figure(figsize=(2.5 + 3.5 * columns, 1.2 + 3.2 * depth), layout="constrained")
    figure.suptitle(study.title or "")
    handles = {}
    all_axes = figure.subplots(depth, columns, sharey=True, squeeze=False).ravel()
    for axes, (panel, members) in zip(all_axes, panels.items(), strict=False):
        for key, line in grouped(members, lines).items():
            style = {"color": f"C{styles[key] % 10}", "marker": _MARKERS[styles[key] % len(_MARKERS)]}
            (handles[_label(lines, key) or "rdcs"],) = axes.plot(*_points(line, x, score, numeric), ms=4, **style)
        if score == "snr_db" and x in ("ratio", "branches", "rate") and values(members, "downsample_snr_db"):
            plain = _points(members, x, "downsample_snr_db", numeric)
            (handles["plain downsampling"],) = axes.plot(*plain, color="black", linestyle="--")
        if all(row[x].isdigit() for row in rows):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=7))
        axes.set(title=_label(study.panels, panel), xlabel=x.replace("_", " "))
        axes.grid(alpha=0.3)
    for axes in all_axes[::columns]:
        axes.set_ylabel(SCORES[score])
    for axes in all_axes[len(panels) :]:
        axes.set_visible(False)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=min(len(handles), 1 + columns))
    return figure
