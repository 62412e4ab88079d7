"""A sweep's folder, and what it writes there beside its results: the summary, its tables and its plots.

rdcs replaces or removes only what a sweep wrote and nobody has changed since.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from rdcs.common.errors import RdcsError, explain
from rdcs.common.text import counted
from rdcs.evaluation.scoring import Scorers
from rdcs.files.atomic import claiming, writing
from rdcs.files.names import make_folder, refuse_collisions
from rdcs.files.pictures import require_drawing, save_picture
from rdcs.settings.options import is_plugged
from rdcs.studies.sweep import tables
from rdcs.studies.sweep.grid import SCORES, SweepGrid
from rdcs.studies.sweep.needed import Need
from rdcs.studies.sweep.results import CONVERTER, RESULTS, Row, write_csv
from rdcs.studies.sweep.summary import comparable, coverage, grouped, summarize, values
from rdcs.studies.sweep.verdict import Contest, contests, verdict

_LIST = ".sweep.json"  # the digest of each summary and plot that a sweep wrote


def summary_names(scores: Iterable[str], has_target: bool) -> list[str]:
    """The files that a sweep with these plots makes of its results."""
    names = [f"{stem}.{ending}" for stem in scores for ending in ("png", "pdf")]
    names += ["summary.csv", "summary.md", "summary.tex"]
    return [*names, "needed.csv", "needed.png", "needed.pdf"] if has_target else names


def _digest(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._written: dict[str, str | None] = {}
        if (path / _LIST).exists():
            with suppress(ValueError, AttributeError):
                listed = json.loads((path / _LIST).read_bytes()).items()
                self._written = {name: digest for name, digest in listed if name == Path(name).name}
        elif (path / RESULTS).is_file() and b",group" in (path / RESULTS).read_bytes().partition(b"\n")[0]:
            self._written = {name: _digest(path / name) for name in summary_names(SCORES, True)}  # an earlier release's

    def _is_ours(self, name: str) -> bool:
        return (digest := _digest(self.path / name)) is not None and self._written.get(name) == digest

    def check(self, names: Sequence[str], reads: Sequence[str], force: bool) -> None:
        """Refuse to write these files if one is an input, or without `force` if one is the user's."""
        refuse_collisions(reads, ((name, str(self.path / name)) for name in (RESULTS, *names)))
        for name in names:
            if not force and (self.path / name).exists() and not self._is_ours(name):
                raise RdcsError(
                    f"{self.path / name} is not as a sweep wrote it; "
                    "move it, choose another -o, or start afresh with --force"
                )

    def remove_summaries(self) -> None:
        for name in filter(self._is_ours, self._written):
            (self.path / name).unlink()
        self._written = {}
        self.record()

    def record(self, *paths: Path) -> None:
        """Note these files as written by a sweep."""
        self._written |= {path.name: _digest(path) for path in paths}
        with writing(self.path / _LIST) as file:
            file.write(json.dumps(self._written, indent=1).encode())


@contextmanager
def claimed(path: Path) -> Iterator[Folder]:
    """The folder, which no other sweep can use meanwhile."""
    make_folder(path)
    with claiming(path / "*"):
        yield Folder(path)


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
        "summary.tex": tables.document(shown, notes),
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
