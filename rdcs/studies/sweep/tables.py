"""The summary of a sweep as tables, for a terminal, in Markdown and in LaTeX.

Those in LaTeX need the booktabs package alone, and fit the page of an `article`.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from math import inf, isclose
from textwrap import wrap
from typing import Any, NamedTuple

from tabulate import tabulate

from rdcs.common.streams import spans
from rdcs.studies.sweep.grid import DIFFERENCE, LEAD, TIMES, SweepGrid
from rdcs.studies.sweep.results import CONVERTER, PER_SECOND, baseline_columns
from rdcs.studies.sweep.summary import interval_keys
from rdcs.studies.sweep.verdict import Contest, percent

# What Markdown would act on: its signs, an underscore at the edge of a word, the start of a list, and a bare address.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~#$@]|(?<![^\W_])_|_(?![^\W_])|^[-+](?= )|(?<=^\d)[.)](?= )|:(?=//)|(?<=www)\.")
Summary = Sequence[Mapping[str, Any]]


class SummaryTable(NamedTuple):
    caption: str
    rows: list[list[str]]  # the heading first
    text_columns: int  # the others hold numbers

    @property
    def width(self) -> int:
        """In characters, with two between columns."""
        return sum(max(map(len, column)) + 2 for column in zip(*self.rows, strict=True))

    def within(self, room: int) -> "SummaryTable":
        """The table, turned if it is wider than this and that makes it narrower."""
        turned = SummaryTable(self.caption, [list(column) for column in zip(*self.rows, strict=True)], 1)
        return turned if room < self.width > turned.width else self

    def drawn(self, form: str, escaped: Callable[[str], str] = str) -> str:
        """The table in one of tabulate's forms."""
        heading, *rows = ([*map(escaped, row)] for row in self.rows)
        sides = ["left" if column < self.text_columns else "right" for column in range(len(heading))]
        return str(tabulate(rows, heading, form, disable_numparse=True, colalign=sides))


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
    hidden = {key for name in names for key in interval_keys(name)[1:]} | {"inputs", "snr_sd_db", CONVERTER}
    minor = {"mse", "segmental_snr_db", "log_spectral_distance_db", "bandpass_snr_db", "best_split_snr_db"}
    if {"name", "method", "solver"} & {*grid.axes}:
        minor |= {"raw_snr_db", "seconds"}
    hidden |= minor - {*grid.study.y}
    hidden |= {name for name in names if all(cell[name] is None for cell in summary)} - {"snr_db"}
    hidden |= {name for name in ("unconverged", "diverged") if not any(cell[name] for cell in summary)}
    if not _falls_short(summary):
        hidden.add(PER_SECOND)
    if "codec_snr_db" not in names:
        hidden |= {"bits_per_second"} - {*grid.study.y}
    heading = [name for name in names if name not in hidden]
    rows = [[_with_interval(cell, name) for name in heading] for cell in summary]
    return SummaryTable(grid.study.title or "", [heading, *rows], len(grid.axes))


def _leaders(summary: Summary, names: Sequence[str], across: str) -> dict[tuple[str, ...], list[Mapping[str, Any]]]:
    """The cells of each entry that has other baselines than those before it, by its converter or its measurements."""

    def is_alike(cell: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
        is_as_many = cell.get("budget") and cell["budget"] == other["budget"]
        is_as_many = is_as_many or isclose(cell.get(PER_SECOND) or 0, other.get(PER_SECOND) or 0, rel_tol=0.03)
        return bool(is_as_many and (cell[across], cell[CONVERTER]) == (other[across], other[CONVERTER]))

    leaders: dict[tuple[str, ...], list[Mapping[str, Any]]] = {}
    for cell in summary:
        if not any(is_alike(cell, other) for cells in leaders.values() for other in cells):
            leaders.setdefault(tuple(cell.get(name, "") for name in names), []).append(cell)
    return leaders


def _entries_across(summary: Summary, grid: SweepGrid, across: str, score: str, time: str | None) -> list[list[str]]:
    names = [name for name in grid.axes if name != across] or [""]
    conditions = list(dict.fromkeys(cell[across] for cell in summary))
    entries: dict[tuple[str, ...], dict[str, str]] = {}
    for cell in summary:
        text = _with_interval(cell, score) + (f" ({cell[time]:.2f})" if time else "")
        if _falls_short([cell]):
            text += f" at {cell[PER_SECOND]:.0f}/s"
        entries.setdefault(tuple(cell.get(name, "") for name in names), {})[cell[across]] = text
    # Rows that agree in their first columns stand together, in the order in which the config names the values.
    order = {value: at for at, value in enumerate(dict.fromkeys(value for entry in entries for value in entry))}
    entries = dict(sorted(entries.items(), key=lambda item: [order[value] for value in item[0]]))
    leaders = _leaders(summary, names, across)
    for (key, label), (leader, cells) in product(baseline_columns(score).items(), leaders.items()):
        if known := {cell[across]: _shown(key, cell[key]) for cell in cells if cell.get(key) is not None}:
            label += f" (as {grid.label(names, leader)})" if len(leaders) > 1 else ""
            entries[(f"{label} ", *[""] * (len(names) - 1))] = known  # the blank keeps it apart from a case of its name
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
    paired = {DIFFERENCE: "the first entry", LEAD: "plain downsampling"}
    for name, rival in paired.items() if "snr_db" in study.y else ():
        if name not in study.y and any(cell.get(interval_keys(name)[2]) is not None for cell in summary):
            rows = _entries_across(summary, grid, study.across, name, None)
            yield SummaryTable(f"Lead in SNR (dB) over {rival}, paired.", rows, text_columns)


def of_contest(contest: Contest, target: str) -> SummaryTable:
    rows = [["entry", "measurements a second", "share", "95% interval", "fewer on", "never on"]]
    for share in contest.shares:
        interval = " to ".join(dict.fromkeys(map(percent, share.interval))) if share.interval else "-"
        needed = "never" if share.per_second == inf else f"{share.per_second:.0f}"
        wins = f"{share.wins} of {len(share.by_input)}"
        rows.append([share.label, needed, percent(share.median), interval, wins, str(share.misses)])
    return SummaryTable(f"What reaches {target}, as a share of {contest.opponent}: medians over the inputs.", rows, 1)


def as_markdown(text: str) -> str:
    """A text that stays text."""
    return _MARKUP.sub(r"\\\g<0>", text)


def markdown(tables: Sequence[SummaryTable], notes: Sequence[str]) -> str:
    parts = (part for table in tables for part in (as_markdown(table.caption), table.drawn("pipe", as_markdown)))
    return "\n\n".join([*parts, *map(as_markdown, notes)]) + "\n"


_SPELLED = {character: f"\\{character}" for character in "&%$#_{}"} | {"[": "{[}", "*": "{*}", "±": r"\,$\pm$\,"}
_NAMED = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_SPELLED |= {character: rf"\text{name}{{}}" for character, name in _NAMED.items()}
_SYMBOLS = r"\leq \geq \neq \approx \times \cdot \infty \rightarrow \ell \| - ^\circ".split()  # noqa: SIM905
_SPELLED |= {character: f"${symbol}$" for character, symbol in zip("≤≥≠≈×·∞→ℓ‖−°", _SYMBOLS, strict=True)}
_PLAIN = re.compile("[ -~ßæÆøØœŒłŁ–—‘’“”]|[A-Za-z][\u0300-\u0308\u030a-\u030c\u0327]")  # what the usual fonts have
_GREEK = re.compile(
    "GREEK (?:SMALL LETTER (?!OMICRON|FINAL)|(CAPITAL) LETTER (?=GAM|DEL|THE|LAM|XI|P[IHS]|SIG|UPS|OME))(\\w+)"
)
_HEADINGS = {
    "snr_db": "SNR (dB)",
    "snr_diff_db": "Difference (dB)",
    "downsample_snr_db": "Downsampling (dB)",
    "mid_side_snr_db": "Mid and side (dB)",
    "codec_snr_db": "Opus (dB)",
    LEAD: "Lead (dB)",
}
# The digits that fit across 345 pt in each size of type, counting one and a half for the space beside a column.
_SIZES = {"footnotesize": 72, "scriptsize": 78, "tiny": 94}
# With graphicx, a table that is still too wide is scaled to fit.
_SCALED = r"\providecommand{\resizebox}[3]{#3}\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_PAGE_LINES = 40


def _character(character: str) -> str:
    """Any character that the usual fonts lack is shown by its code point."""
    if character in _SPELLED:
        return _SPELLED[character]
    if (_PLAIN.fullmatch(unicodedata.normalize("NFD", character)) and character < "\u0180") or character in "–—‘’“”":
        return character
    plain = unicodedata.normalize("NFKC", character)  # which makes the micro sign a mu, and a superscript a digit
    if greek := len(plain) == 1 and _GREEK.fullmatch(unicodedata.name(plain, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if greek[1] else name}$"
    return _escaped(plain) if plain.isascii() and plain.isprintable() else f"U+{ord(character):04X}"


def _escaped(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", "".join(map(_character, unicodedata.normalize("NFC", text))))


def _width(lines: Sequence[str]) -> float:
    """Of a cell, in digits."""
    widths = ((1.8 if c.isupper() or c in "mw±%" else 1.05 if c.isascii() else 3 for c in line) for line in lines)
    return max(map(sum, widths), default=0) + 1.5


def _stacked(table: SummaryTable, is_tight: bool = False) -> tuple[float, list[list[list[str]]]]:
    """The width of a table whose long cells are wrapped, and the lines of each cell.

    In a tight one, each interval stands under its mean, and a long word of the heading is broken.
    """
    rooms = [max(30 // table.text_columns, 6) if at < table.text_columns else 22 for at in range(len(table.rows[0]))]
    names = [name.replace("Downsampling", "Down- sampling") if is_tight else name for name in table.rows[0]]
    heading = [wrap(name, min(room, 10 if is_tight else 12)) for name, room in zip(names, rooms, strict=True)]
    rows = [heading, *([*map(wrap, row, rooms)] for row in table.rows[1:])]
    if is_tight:
        rows = [[[part for line in cell for part in re.split("(?=±)", line)] for cell in row] for row in rows]
    return sum(max(map(_width, column)) for column in zip(*rows, strict=True)), rows


def _floats(table: SummaryTable, caption: str) -> Iterator[str]:
    """A wide table is turned, or set in smaller type. A long one goes on in further floats, under the same heading."""
    names = [_HEADINGS.get(name, name.replace("_", " ")) for name in table.rows[0]]
    table = table._replace(rows=[names, *table.rows[1:]])
    if _stacked(table)[0] > _SIZES["footnotesize"]:
        table = min(table, table.within(0), key=lambda form: _stacked(form)[0])
    is_tight = _stacked(table)[0] > _SIZES["tiny"]
    width, (heading, *body) = _stacked(table, is_tight)
    size = next((size for size, room in _SIZES.items() if width <= room), "tiny")
    sides = "".join("l" if at < table.text_columns else "r" for at in range(len(heading)))
    depth = max((len(cell) for row in body for cell in row), default=1)

    def line(row: Sequence[list[str]]) -> str:
        cells = (r"\\ ".join(map(_escaped, lines)) for lines in row)
        stacks = zip(cells, sides, row, strict=True)
        return (
            " & ".join(rf"\shortstack[{side}]{{{text}}}" if lines[1:] else text for text, side, lines in stacks)
            + r" \\"
        )

    for number, rows in enumerate(spans(len(body), max(_PAGE_LINES // depth, 1))):
        yield from (r"\begin{table}", r"\centering", rf"\caption{{{'Continued.' if number else _escaped(caption)}}}")
        yield from (
            rf"\{size}\setlength{{\tabcolsep}}{{{1 if is_tight else 3}pt}}",
            _SCALED,
            rf"\begin{{tabular}}{{{sides}}}",
            r"\toprule",
        )
        yield from (line(heading), r"\midrule", *map(line, body[slice(*rows)]))
        yield from (r"\bottomrule", r"\end{tabular}}", r"\end{table}", r"\clearpage" if number % 10 == 9 else "")


def document(tables: Sequence[SummaryTable], notes: Sequence[str]) -> str:
    return "\n".join(line for table in tables for line in _floats(table, " ".join([table.caption, *notes]).strip()))
