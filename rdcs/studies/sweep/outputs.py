"""The files that a sweep writes beside its results: the summary, its tables and its plots."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rdcs.common.errors import explain
from rdcs.common.text import counted
from rdcs.evaluation.scoring import Scorers
from rdcs.files.atomic import writing
from rdcs.files.pictures import require_drawing, save_picture
from rdcs.settings.options import is_plugged
from rdcs.studies.sweep import latex, tables
from rdcs.studies.sweep.grid import SCORES, SweepGrid
from rdcs.studies.sweep.needed import Need
from rdcs.studies.sweep.results import CONVERTER, Row, write_csv
from rdcs.studies.sweep.summary import comparable, coverage, grouped, summarize, values
from rdcs.studies.sweep.verdict import Contest, contests, verdict

_DPI = 200


class Outputs(NamedTuple):
    summary: list[Row]
    tables: list[tables.SummaryTable]
    notes: list[str]  # on the intervals, on what was left out, and on whether it pays
    paths: list[Path]
    warnings: list[str]


def _draw(
    grid: SweepGrid, rows: Sequence[Row], labels: Mapping[str, str], found: Sequence[Contest], outputs: Outputs
) -> None:
    folder = outputs.paths[0].parent
    require_drawing(folder / f"{grid.study.y[0]}.png")
    from rdcs.studies.sweep import phase, plots

    def save(figure: Any, stem: str) -> None:
        for ending in ("png", "pdf"):
            warnings = save_picture(path := folder / f"{stem}.{ending}", figure, _DPI)
            outputs.paths.append(path)
            if ending == "png":
                outputs.warnings.extend(warnings)

    if found:
        save(plots.draw_contests(found, _target(grid), grid.caveat), "needed")
    for score in grid.study.y:
        if not values(rows, score):
            if score in SCORES:  # a plug-in's score has told why it failed
                outputs.warnings.append(f"no trial has a value of {score}, so it has no plot; check `y` in the config")
        elif grid.study.phase_map and score == "exact_share":
            save(phase.draw_map(grid, rows, labels[score]), score)
        else:
            save(plots.draw(grid, rows, score, labels[score]), score)


def _target(grid: SweepGrid) -> str:
    return "{} = {:g}".format(*grid.study.target or ())


def _divergences(grid: SweepGrid, rows: Sequence[Row]) -> Iterator[str]:
    solver = ["solver"] if any(is_plugged(row["solver"]) for row in rows) else []
    names = list(dict.fromkeys(["method", *solver, *grid.designs]))
    for key, members in grouped(rows, names).items():
        if count := sum(row["diverged"] == "true" for row in members):
            cause = "its result is far worse than silence, or far from its measurements"
            yield f"{grid.label(names, key)} diverged in {count} of {counted(len(members), 'trial')}: {cause}"


def _notes(grid: SweepGrid, rows: Sequence[Row], has_intervals: bool, found: Sequence[Contest]) -> Iterator[str]:
    if has_intervals:
        yield coverage(rows)
    if exact := sum(row["is_exact"] for row in rows):
        yield f"An exact match has no finite SNR, and is left out of the means: {counted(exact, 'trial')} had one."
    if any(cell.acquisition.noise or cell.acquisition.bits for cell in grid.cells if not cell.signal):
        yield "The plain converters have the same noise and the same quantizer as the measurements."
    if grid.caveat:
        yield grid.caveat
    if grid.study.target and (
        unscored := len(grouped(rows, ["input"])) - (len(found[0].shares[0].by_input) if found else 0)
    ):
        yield (
            f"No verdict counts the {counted(unscored, 'input')} on which a baseline or a design has no "
            f"{grid.study.target[0]}."
        )
    yield from (verdict(contest, _target(grid)) for contest in found)


def write_outputs(
    grid: SweepGrid, rows: Sequence[Row], extra_scores: Scorers, folder: Path, needs: Sequence[Need]
) -> Outputs:
    labels = SCORES | {key: scorer.label for key, scorer in extra_scores.items()}
    rows = comparable(rows, grid, extra_scores)
    summary = summarize(rows, grid, extra_scores)
    shown = list(tables.across(summary, grid, labels)) if grid.study.across else [tables.by_cell(summary, grid)]
    found = contests(needs)
    notes = list(_notes(grid, rows, any("±" in cell for table in shown for row in table.rows for cell in row), found))
    shown += [tables.of_contest(contest, _target(grid)) for contest in found]
    summary = [{name: value for name, value in cell.items() if name != CONVERTER} for cell in summary]
    outputs = Outputs(summary, shown, notes, [folder / "summary.csv"], list(_divergences(grid, rows)))
    write_csv(outputs.paths[0], [summary[0], *(cell.values() for cell in summary)])
    texts = {
        "summary.md": tables.markdown(shown, outputs.warnings + notes),
        "summary.tex": latex.document(shown, notes),
    }
    for name, text in texts.items():
        with writing(folder / name) as file:
            file.write(text.encode())
        outputs.paths.append(folder / name)
    if needs:
        write_csv(folder / "needed.csv", [Need._fields, *needs])
        outputs.paths.append(folder / "needed.csv")
    try:
        _draw(grid, rows, labels, found, outputs)
    except Exception as error:
        outputs.warnings.append(f"the tables were written, but not all plots: {explain(error)}")
    return outputs
