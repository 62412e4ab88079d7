"""The summary of a sweep as tables, for a terminal and in Markdown."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf, isclose
from typing import Any, NamedTuple

from rdcs.jobs.baselines import BASELINES
from rdcs.sweep.grid import LEAD, TIMES, SweepGrid
from rdcs.sweep.needed import Share
from rdcs.sweep.results import PER_SECOND, baseline_columns
from rdcs.sweep.summary import difference_keys, interval_keys

Summary = Sequence[Mapping[str, Any]]


class SummaryTable(NamedTuple):
    caption: str
    rows: list[list[str]]  # the heading first
    text_columns: int  # the others hold numbers


def _shown(name: str, value: object) -> str:
    if not isinstance(value, float):
        return "-" if value in (None, "") else str(value)
    if name == "mse":
        return f"{value:.3g}"
    if name.endswith(("_db", "_mos", "_mos_diff")):
        return f"{value:.2f}"
    if name in ("bits_per_second", PER_SECOND):
        return f"{value:.0f}"
    return f"{value:.3f}" if name.endswith("seconds") else f"{value:.4f}"


def _with_interval(cell: Mapping[str, Any], name: str) -> str:
    """A mean, with the half-width of its interval if it has one, and with its sign if it is a difference."""
    value = cell.get(name)
    is_difference = name == LEAD or name.removesuffix("_db").endswith("_diff")
    text = ("+" if is_difference and value is not None and value >= 0 else "") + _shown(name, value)
    high = cell.get(interval_keys(name)[2])
    return text if high is None else f"{text}±{_shown(name, high - value)}"


def _falls_short(summary: Summary) -> list[Mapping[str, Any]]:
    """The cells that took clearly fewer measurements than their budget."""
    return [
        cell for cell in summary if cell.get("budget") and (cell.get(PER_SECOND) or inf) < 0.97 * float(cell["budget"])
    ]


def by_cell(summary: Summary, grid: SweepGrid) -> SummaryTable:
    """A row for each cell. A race shows only what decides it."""
    names = list(summary[0])
    hidden = {key for name in names for key in interval_keys(name)[1:]} | {"inputs", "snr_sd_db"}
    minor = {"mse", "segmental_snr_db", "log_spectral_distance_db", "bandpass_snr_db", "best_split_snr_db"}
    if {"name", "method", "solver"} & {*grid.axes}:
        minor |= {"raw_snr_db", "seconds", "downsample_snr_db"}
    hidden |= minor - {*grid.study.y}
    hidden |= {name for name in ("unconverged", "diverged") if not any(cell[name] for cell in summary)}
    if not _falls_short(summary):
        hidden.add(PER_SECOND)
    if "codec_snr_db" not in names:
        hidden |= {"bits_per_second"} - {*grid.study.y}
    heading = [name for name in names if name not in hidden]
    rows = [[_with_interval(cell, name) for name in heading] for cell in summary]
    return SummaryTable(grid.study.title or "", [heading, *rows], len(grid.axes))


def _entries_across(summary: Summary, grid: SweepGrid, across: str, score: str, time: str | None) -> list[list[str]]:
    names = [name for name in grid.axes if name != across] or [""]
    conditions = list(dict.fromkeys(cell[across] for cell in summary))
    entries: dict[tuple[str, ...], dict[str, str]] = {}
    for cell in summary:
        text = _with_interval(cell, score) + (f" ({cell[time]:.2f})" if time else "")
        text += f" at {cell[PER_SECOND]:.0f}/s" if _falls_short([cell]) else ""
        entries.setdefault(tuple(cell.get(name, "") for name in names), {})[cell[across]] = text
    # Rows that agree in their first columns stand together, in the order in which the config names the values.
    order = {value: at for at, value in enumerate(dict.fromkeys(value for entry in entries for value in entry))}
    entries = dict(sorted(entries.items(), key=lambda item: [order[value] for value in item[0]]))
    for key, label in baseline_columns(score).items():
        known = [cell for cell in summary if cell.get(key) is not None and cell.get(PER_SECOND)]
        first = {cell[across]: cell for cell in reversed(known)}
        if known and all(isclose(cell[PER_SECOND], first[cell[across]][PER_SECOND], rel_tol=0.03) for cell in known):
            entries[(label, *[""] * (len(names) - 1))] = {at: _shown(key, cell[key]) for at, cell in first.items()}
    heading = [*names, *(f"{across} {value or 'none'}".replace("_", " ") for value in conditions)]
    return [heading, *([*entry, *(cells.get(value, "") for value in conditions)] for entry, cells in entries.items())]


def across(summary: Summary, grid: SweepGrid, labels: Mapping[str, str]) -> Iterator[SummaryTable]:
    """A table for each score, with entries as rows and the values of one setting as columns.

    Where there are intervals, tables of the paired differences follow, whose intervals are the ones that decide a race.
    """
    study = grid.study
    assert study.across
    text_columns = max(1, len(grid.axes) - 1)
    times = [name for name in study.y if name in TIMES]
    trials = "/".join(map(str, sorted({cell["trials"] for cell in summary})))
    mean = f", mean of {trials} trials" if trials != "1" else ""
    for number, score in enumerate([name for name in study.y if name in summary[0] and name not in TIMES] or times):
        time = times[0] if times and not number and score not in TIMES else None
        brackets = f". In brackets: {TIMES[time].lower()}" if time else ""
        rows = _entries_across(summary, grid, study.across, score, time)
        yield SummaryTable(f"{labels.get(score, score)}{mean}{brackets}.", rows, text_columns)
    paired = {difference_keys("snr_db")[0]: "the first entry", LEAD: "plain downsampling"}
    for name, rival in paired.items() if "snr_db" in study.y else ():
        if any(cell.get(interval_keys(name)[2]) is not None for cell in summary):
            rows = _entries_across(summary, grid, study.across, name, None)
            yield SummaryTable(f"Lead in SNR (dB) over {rival}, paired.", rows, text_columns)


def of_shares(shares: Sequence[Share], target: str) -> SummaryTable:
    rows = [["entry", "measurements a second", "share", "95% interval", "inputs", "not counted"]]
    for entry, (value, low, high), by_input, per_second, *_, unknown in shares:
        figures = (f"{per_second:.0f}", f"{value:.0%}") if value else ("-", "-")
        others = ", ".join(f"{count} {status}" for status, count in unknown.items())
        rows.append(
            [share_label(entry), *figures, f"{low:.0%} to {high:.0%}" if high else "-", str(len(by_input)), others]
        )
    return SummaryTable(f"What reaches {target}, as a share of the best baseline that needs no hindsight.", rows, 1)


def share_label(entry: str) -> str:
    baseline = BASELINES.get(entry)
    return baseline.label + ", in hindsight" * baseline.in_hindsight if baseline else entry


def markdown(table: SummaryTable) -> Iterator[str]:
    rows = [[cell.replace("|", "\\|") for cell in row] for row in table.rows]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    is_text = [column < table.text_columns for column in range(len(widths))]
    rule = ["-" * width if text else "-" * (width - 1) + ":" for width, text in zip(widths, is_text, strict=True)]
    yield from (table.caption, "")
    for row in (rows[0], rule, *rows[1:]):
        cells = (cell.ljust(w) if text else cell.rjust(w) for cell, w, text in zip(row, widths, is_text, strict=True))
        yield f"| {' | '.join(cells)} |"
    yield ""
