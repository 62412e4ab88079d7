"""The summary of a sweep as it is printed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rdcs.sweep.grid import BASELINES, TIMES, Grid
from rdcs.sweep.summary import difference_keys

Summary = Sequence[Mapping[str, Any]]


def _shown(name: str, value: object) -> str:
    if isinstance(value, float) and name == "mse":
        return f"{value:.3g}"
    if isinstance(value, float):
        return (
            f"{value:.2f}"
            if name.endswith(("_db", "_mos", "_mos_diff"))
            else f"{value:.{3 if name.endswith('seconds') else 4}f}"
        )
    return "-" if value in (None, "") else str(value)


def by_cell(summary: Summary, grid: Grid) -> list[dict[str, str]]:
    """A row for each cell. A difference and its interval share a column, and a race shows only what decides it."""
    differences = {keys[0]: keys for score in summary[0] if (keys := difference_keys(score))[0] in summary[0]}
    hidden = {key for keys in differences.values() for key in keys[1:]} | ({"snr_sd_db"} if differences else set())
    if {"method", "solver"} & {*grid.axes}:
        hidden |= {"raw_snr_db", "seconds"} - {*grid.study.y}
    hidden |= {"mse", "bandpass_snr_db"} - {*grid.study.y}
    table = [{name: _shown(name, value) for name, value in cell.items() if name not in hidden} for cell in summary]
    for cell, row in zip(summary, table, strict=True):
        for name, (_, _, high) in differences.items():
            if cell[name] is not None:
                row[name] = ("+" if cell[name] >= 0 else "") + row[name]
                row[name] += "" if cell[high] is None else f"±{_shown(name, cell[high] - cell[name])}"
    return table


def _markdown(rows: Sequence[Sequence[str]], text_columns: int) -> Iterator[str]:
    rows = [[cell.replace("|", "\\|") for cell in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * width if at < text_columns else "-" * (width - 1) + ":" for at, width in enumerate(widths)]
    for row in (rows[0], rule, *rows[1:]):
        cells = enumerate(zip(row, widths, strict=True))
        yield (
            "| "
            + " | ".join(cell.ljust(width) if at < text_columns else cell.rjust(width) for at, (cell, width) in cells)
            + " |"
        )


def _entries_across(summary: Summary, grid: Grid, across: str, score: str, time: str | None) -> Iterator[str]:
    names = [name for name in grid.axes if name != across] or [""]
    conditions = list(dict.fromkeys(cell[across] for cell in summary))
    entries: dict[tuple[str, ...], dict[str, str]] = {}
    for cell in summary:
        text = _shown(score, cell[score]) + (f" ({cell[time]:.2f})" if time else "")
        entries.setdefault(tuple(cell.get(name, "") for name in names), {})[cell[across]] = text
    # Rows that agree in their first columns stand together, in the order in which the config names the values.
    order = {value: at for at, value in enumerate(dict.fromkeys(value for entry in entries for value in entry))}
    entries = dict(sorted(entries.items(), key=lambda item: [order[value] for value in item[0]]))
    for key, label in BASELINES.items() if score == "snr_db" else ():
        scores = {(cell[across], _shown(key, cell[key])) for cell in summary if cell.get(key) is not None}
        if len(scores) == len(conditions):  # the entries agree on it, as they do at equal measurements a second
            entries[(label, *[""] * (len(names) - 1))] = {at: text + " " * 7 * bool(time) for at, text in scores}
    heading = [*names, *(f"{across} {value or 'none'}".replace("_", " ") for value in conditions)]
    body = [[*entry, *(cells.get(value, "") for value in conditions)] for entry, cells in entries.items()]
    return _markdown([heading, *body], len(names))


def across(summary: Summary, grid: Grid, labels: Mapping[str, str]) -> Iterator[str]:
    """The lines of a Markdown table for each score, with entries as rows and the values of one setting as columns."""
    study = grid.study
    assert study.across
    times = [name for name in study.y if name in TIMES]
    trials = "/".join(map(str, sorted({cell["trials"] for cell in summary})))
    for number, score in enumerate([name for name in study.y if name in summary[0] and name not in TIMES] or times):
        time = times[0] if times and not number and score not in TIMES else None
        brackets = f". In brackets: {TIMES[time].lower()}" if time else ""
        yield f"{labels.get(score, score)}" + (f", mean of {trials} trials" if trials != "1" else "") + f"{brackets}."
        yield ""
        yield from _entries_across(summary, grid, study.across, score, time)
        yield ""
