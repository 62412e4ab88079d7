"""The files that a sweep writes beside its results: the summary, its tables and its plots."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from rdcs.common.errors import explain
from rdcs.files.atomic import writing
from rdcs.files.pictures import require_drawing, save_picture
from rdcs.jobs.scoring import Scorers
from rdcs.sweep import phase, plots, tables
from rdcs.sweep.grid import SCORES, SweepGrid
from rdcs.sweep.results import Row, as_text, write_csv
from rdcs.sweep.summary import coverage, summarize, values

_DPI = 200


class Outputs(NamedTuple):
    summary: tables.Summary
    tables: list[tables.SummaryTable]
    note: str  # on the intervals, if there are any
    paths: list[Path]
    warnings: list[str]


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    with writing(path) as file:
        file.write("\n".join(lines).encode())


def _draw(grid: SweepGrid, rows: Sequence[Row], labels: Mapping[str, str], folder: Path, outputs: Outputs) -> None:
    for score in (score for score in grid.study.y if values(rows, score)):
        paths = [folder / f"{score}{suffix}" for suffix in (".png", ".pdf")]
        require_drawing(paths[0])
        if grid.study.phase_map and score == "exact_share":
            figure = phase.draw_map(grid, rows, labels[score])
        else:
            figure = plots.draw(grid, rows, score, labels[score])
        outputs.warnings.extend(save_picture(paths[0], figure, _DPI))
        save_picture(paths[1], figure, _DPI)
        outputs.paths.extend(paths)


def write_outputs(grid: SweepGrid, rows: Sequence[Row], extra_scores: Scorers, folder: Path) -> Outputs:
    labels = SCORES | {key: scorer.label for key, scorer in extra_scores.items()}
    summary = summarize(rows, grid, extra_scores)
    shown = list(tables.across(summary, grid, labels)) if grid.study.across else [tables.by_cell(summary, grid)]
    note = coverage(rows) if any("±" in cell for table in shown for row in table.rows for cell in row) else ""
    paths = [folder / name for name in ("results.csv", "summary.csv", "summary.md", "summary.tex")]
    write_csv(paths[1], [summary[0], *(map(as_text, cell.values()) for cell in summary)])
    _write_lines(paths[2], [*(line for table in shown for line in tables.markdown(table)), note, ""])
    _write_lines(paths[3], (line for table in shown for line in tables.latex(table, note)))
    outputs = Outputs(summary, shown, note, paths, [])
    try:
        _draw(grid, rows, labels, folder, outputs)
    except Exception as error:
        outputs.warnings.append(f"the tables were written, but not all plots: {explain(error)}")
    return outputs
