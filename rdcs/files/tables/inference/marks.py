"""The separator, the decimal mark and the radix of a table, from some of its lines."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from rdcs.common.text import command_line
from rdcs.files.tables.cells import Cell, is_empty, number
from rdcs.files.tables.layout import Request
from rdcs.files.tables.text import rows_of

_SEPARATORS = (",", ";", "\t", "|", " ")  # the first wins a tie
_WORD = re.compile(r"\b[^\W\d]\w*")
_MOST_CHARACTERS, _MOST_LINES = 400, 60  # of a line, and from each end


class _Trial(NamedTuple):
    """The sampled lines as they read under one separator and one decimal mark."""

    separator: str
    values: list[list[float]]
    stray: int  # digits that are left outside numbers
    oddities: int  # signs that the cuts fall in the wrong places

    @property
    def width(self) -> int:
        return Counter(map(len, self.values)).most_common(1)[0][0] if self.values else 0


def _tried(lines: Sequence[tuple[int, str]], separator: str, mark: str, radix: int) -> _Trial:
    rows = [row.cells for row in rows_of(lines, separator) if row.cells]
    read = [[number(cell, mark, radix) for cell in cells] for cells in rows]
    unread = (cell for pair in zip(rows, read, strict=True) for cell, value in zip(*pair, strict=True) if value is None)
    stray = sum(len(re.findall(r"\d", str(cell))) for cell in unread)
    numeric = [cells for cells, values in zip(rows, read, strict=True) if None not in values]
    oddities = len({len(cells) for cells in numeric[-_MOST_LINES // 2 :]}) > 1
    cut_fractions = any(re.match(r"0\d", str(cell)) for cells in numeric for cell in cells[1:]) and radix == 10
    above = (
        pair for pair in pairwise(zip(rows, read, strict=True)) if {*pair[0][1]} == {None} and None not in pair[1][1]
    )
    misfit_heading = any(
        sum(not is_empty(name) for name in names) != len(cells) or re.search(r"\S,\S", str(names[0]))
        for (names, _), (cells, _) in above
    )
    values = [parsed for row in read if (parsed := [value for value in row if value is not None])]
    return _Trial(
        separator, values, stray, 2 * oddities + (cut_fractions and not _is_timed(values)) + 2 * misfit_heading
    )


def _shortened(line: str) -> str:
    return line if len(line) <= _MOST_CHARACTERS else re.sub(r"[;,\t| ]+[^;\t| ,]*$", "", line[:_MOST_CHARACTERS])


def separator_of(ends: Sequence[tuple[int, str]], request: Request) -> tuple[str, list[str]]:
    """The separator that leaves the fewest digits outside numbers, and a warning if another does as well."""
    stated = request.stated
    if stated.separator:
        return stated.separator, []
    lines = [(at, _shortened(line)) for at, line in sorted({*ends[:_MOST_LINES], *ends[-_MOST_LINES:]})]
    text = "\n".join(line for _, line in lines)
    absent = [
        separator for separator in _SEPARATORS if separator not in text and (separator != " " or "\t" not in text)
    ]
    separators = [
        separator for separator in _SEPARATORS if separator not in absent[1:]
    ]  # any that is absent gives one column
    trials = [
        _tried(lines, separator, mark, stated.radix or 10)
        for separator in separators
        for mark in stated.decimal or ".,"
        if separator != mark or '"' in text
    ]
    least = min(trial.stray for trial in trials)
    trials = [trial for trial in trials if trial.stray == least]
    if "\t" in text and any(trial.separator == "\t" for trial in trials):  # an empty cell must not close up
        trials = [trial for trial in trials if trial.separator != " "]
    fitting = [trial for trial in trials if trial.width == request.width != 1] or trials
    fewest = min(trial.oddities for trial in fitting)
    trials = [trial for trial in fitting if trial.oddities == fewest]
    if request.width == 1 and not _is_timed(trials[0].values):
        trials.sort(key=lambda trial: trial.width)
    best = trials[0]
    rival = next((trial for trial in trials if trial.width != best.width), None)
    if rival is None or not best.values or (request.notation is None and best.separator == ","):
        return best.separator, []
    shown = " and ".join(f"{value:.10g}" for value in best.values[-1][:3])
    advice = request.by_flag("--separator comma" if "," in rival.separator else "--decimal ,")
    return best.separator, [
        f"a comma in it may part two numbers or not, and its last row was read as {shown}; if that is wrong, {advice}"
    ]


def notation_for(lines: Sequence[str]) -> str:
    """The flags under which the last of these lines are as many numbers each, beside any labels; or "" if none are."""
    last = [_shortened(line) for line in lines[-_MOST_LINES // 4 :]]
    counts = Counter(word for line in last for word in set(_WORD.findall(line)))
    labels = {word for word, count in counts.items() if count > max(1, len(last) / 2)}
    unlabelled = (_WORD.sub(lambda word: "0" if word[0] in labels else word[0], line) for line in last)
    rows = [(1, line) for line in unlabelled if re.fullmatch(r"[^g-wyz]*\d[^g-wyz]*", line.lower())]
    signs = "".join(dict.fromkeys(re.findall(r"[^\w\s.+\-'\"]|_", "".join(line for _, line in rows))))
    for radix, mark in ((10, "."), (10, ","), (16, ".")):
        for separator in (signs.replace(mark, "")[:7] + blank for blank in ("", " ")):
            trial = _tried(rows, separator or ";", mark, radix)
            if not trial.stray and {*map(len, trial.values)} == {trial.width} and len(trial.values) == len(rows):
                flags = (["--separator", separator] if separator else []) + (["--decimal", mark] if mark == "," else [])
                return command_line(flags + (["--radix", "16"] if radix == 16 else []))
    return ""


def _is_timed(values: Sequence[Sequence[float]]) -> bool:
    return len(values) > 5 and all(one[0] < other[0] for one, other in pairwise(values))


def decimal_mark(cells: Iterable[Cell], european: bool, request: Request) -> tuple[str, list[str]]:
    """The decimal mark under which most cells are numbers, and a warning if 1,234 or 1.234 could be read either way."""
    if request.stated.decimal or (request.stated.radix or 10) != 10:
        return request.stated.decimal or ".", []
    read = [(cell, number(cell, "."), number(cell, ",")) for cell in cells if isinstance(cell, str)]
    lead = sum((dot is not None) - (comma is not None) for _, dot, comma in read)
    unsure = next((cell.strip() for cell, dot, comma in read if dot != comma), None)
    if lead or unsure is None:
        return "," if lead < 0 else ".", []
    # Beside whole numbers below 1000, it more likely sets off thousands.
    beside_small = any(dot == comma and dot is not None and 10 <= abs(dot) < 1000 for _, dot, comma in read)
    if "." in unsure and not (european and beside_small):
        return ".", []
    mark = "," if ("," in unsure) != beside_small else "."
    advice = request.by_flag("--decimal ." if mark == "," else "--decimal ,")
    return mark, [
        f"{unsure} could be read in two ways, and was read as {number(unsure, mark):g}; if that is wrong, {advice}"
    ]


def is_hexadecimal(cells: Sequence[Cell]) -> bool:
    """Whether a column's cells are codes in which letters occur, rather than labels such as a1, a2 and a3."""
    written = [str(cell).strip() for cell in cells]
    if any(number(cell, ".", 16) is None for cell in written) or all(number(cell, ".") is not None for cell in written):
        return False
    return len({re.sub(r"\d+", "0", cell) for cell in written}) > 1 and any(map(str.isdigit, "".join(written)))


def radix_warnings(cells: Sequence[Cell], heading: Sequence[Cell], request: Request) -> Iterator[str]:
    """Warnings about whole numbers that read as decimal but look like codes in another radix."""
    written = [cell.strip() for cell in cells if isinstance(cell, str)]
    if (
        request.notation
        and not request.notation.radix
        and all(re.fullmatch(r"\d+([deDE]\d+)?", code) for code in written)
    ):
        odd = [code for code in written if re.match(r"0\d|\d+[deDE]", code)]
        odd += [str(name) for name in heading if re.search(r"\b(hex|hexadecimal|bin|binary)\b", str(name), re.I)]
        if odd and written:
            radix = 2 if {*"".join(written)} <= {*"01"} else 16
            yield f"codes were read as decimal, despite {odd[0].strip()!r:.20}; add --radix {radix}, or --radix 10"
