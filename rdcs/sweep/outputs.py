"""The files that a sweep writes beside its results: the summary, its tables and its plots."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rdcs.common.errors import explain
from rdcs.common.quoting import counted
from rdcs.files.atomic import writing
from rdcs.files.pictures import require_drawing, save_picture
from rdcs.jobs.scoring import Scorers
from rdcs.settings.options import is_plugged
from rdcs.sweep import latex, needed, phase, plots, tables
from rdcs.sweep.grid import SCORES, SweepGrid
from rdcs.sweep.results import Row, as_text, write_csv
from rdcs.sweep.summary import comparable, coverage, grouped, summarize, values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 200


class Outputs(NamedTuple):
    summary: tables.Summary
    tables: list[tables.SummaryTable]
    notes: list[str]  # on the intervals, on what was left out, and on whether it pays
    paths: list[Path]
    warnings: list[str]


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    with writing(path) as file:
        file.write("\n".join(lines).encode())


def _draw(grid: SweepGrid, rows: Sequence[Row], labels: Mapping[str, str], folder: Path, outputs: Outputs) -> None:
    for score in grid.study.y:
        if not values(rows, score):
            if score in SCORES:  # a plug-in's score has told why it failed
                outputs.warnings.append(f"no trial has a value of {score}, so it has no plot; check `y` in the config")
        elif grid.study.phase_map and score == "exact_share":
            _save(partial(phase.draw_map, grid, rows, labels[score]), folder / score, outputs)
        else:
            _save(partial(plots.draw, grid, rows, score, labels[score]), folder / score, outputs)


def _save(draw: Callable[[], "Figure"], stem: Path, outputs: Outputs) -> None:
    paths = [stem.with_name(stem.name + suffix) for suffix in (".png", ".pdf")]
    require_drawing(paths[0])
    figure = draw()
    outputs.warnings.extend(save_picture(paths[0], figure, _DPI))
    save_picture(paths[1], figure, _DPI)
    outputs.paths.extend(paths)


def _divergences(grid: SweepGrid, rows: Sequence[Row]) -> Iterator[str]:
    names = list(
        dict.fromkeys(
            ["method", *(["solver"] if any(is_plugged(row["solver"]) for row in rows) else []), *grid.designs]
        )
    )
    for key, members in grouped(rows, names).items():
        if count := sum(row["diverged"] == "true" for row in members):
            cause = "its result is far worse than silence, or far from its measurements"
            yield f"{grid.label(names, key)} diverged in {count} of {counted(len(members), 'trial')}: {cause}"


def write_outputs(
    grid: SweepGrid, rows: Sequence[Row], extra_scores: Scorers, folder: Path, needs: Sequence[needed.Need]
) -> Outputs:
    labels = SCORES | {key: scorer.label for key, scorer in extra_scores.items()}
    rows, exact = comparable(rows)
    summary = summarize(rows, grid, extra_scores)
    shown = list(tables.across(summary, grid, labels)) if grid.study.across else [tables.by_cell(summary, grid)]
    notes = [coverage(rows)] if any("±" in cell for table in shown for row in table.rows for cell in row) else []
    if exact:
        notes.append(
            f"An exact match has no finite SNR, and is left out of the means: {counted(exact, 'trial')} had one."
        )
    paths = [folder / name for name in ("results.csv", "summary.csv", "summary.md", "summary.tex")]
    if shares := list(needed.shares(needs)):
        target = "{} = {:g}".format(*grid.study.target or ())
        shown.append(tables.of_shares(shares, target))
        notes.append(needed.verdict(shares, target))
        paths.append(folder / "needed.csv")
        write_csv(paths[-1], [needed.Need._fields, *(map(as_text, need) for need in needs)])
    diverged = list(_divergences(grid, rows))
    write_csv(paths[1], [summary[0], *(map(as_text, cell.values()) for cell in summary)])
    _write_lines(
        paths[2], [*(line for table in shown for line in tables.markdown(table)), "\n\n".join(diverged + notes), ""]
    )
    _write_lines(paths[3], latex.lines(shown, " ".join(notes)))
    outputs = Outputs(summary, shown, notes, paths, diverged)
    try:
        if shares:
            _save(partial(plots.draw_shares, shares, shown[-1].caption), folder / "needed", outputs)
        _draw(grid, rows, labels, folder, outputs)
    except Exception as error:
        outputs.warnings.append(f"the tables were written, but not all plots: {explain(error)}")
    return outputs
