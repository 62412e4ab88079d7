"""Tables in text: the encoding, and the cells of each line under a given separator."""

import csv
import re
from collections.abc import Iterable, Iterator
from io import StringIO

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.common.text import decoded
from rdcs.files.tables.cells import Cell, is_missing, number
from rdcs.files.tables.layout import Row, TableLayout, check_values

_SAMPLE_LINES = 200  # from each end
_SAMPLE_CHARACTERS = 1 << 17  # after which no further line is taken, once there are a few
_FEWEST_LINES = 4
_COUNTED_AT_ONCE = 1 << 20
_COMMENT = re.compile(r"[\s\"]*(#|%|//)")
_CLOCK = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.:]\d+)?"
# What a terminal or a logger puts before each line is a column of its own, whatever separates the others.
_STAMP = re.compile(rf"\s*(\[[-\d:.,T/ ]*[:.]\d+\]|{_CLOCK}(?= *(?:[-=]?>|: | - | [-+\d])))(?: *[-=]?>|:| - )? *")


def split(line: str, separator: str) -> list[Cell]:
    if (":" in line or "[" in line) and (stamp := _STAMP.match(line)):
        rest = line[stamp.end() :]
        parted = stamp[0].lstrip() == stamp[1] and rest[:1] in separator  # or else an arrow or a blank parts them
        return [stamp[0].strip(), *split(rest[parted:], separator)]
    if len(separator) > 1:
        others = re.escape(separator.replace(" ", ""))
        line = re.sub(rf"\s*[{others}]\s*|\s+" if " " in separator else f"[{others}]", "\x1f", line.strip(" "))
        separator = "\x1f"
    if '"' in line:
        try:
            return [*next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])]
        except csv.Error:
            return [line]
    return [*line.split(None if separator == " " else separator)] if line.strip(" ") else []


def _is_comment(line: str, cells: list[Cell]) -> bool:
    """Whether a line is a comment. A row that starts with #N/A or the like is data with a fault."""
    if not _COMMENT.match(line):
        return False
    first = str(cells[0]).strip()
    others = cells[1:4]
    if first != "#" and is_missing(first):
        return False
    spaced = re.match(r"[\s\"]*(#|%|//)+\s", line)
    return bool(spaced) or not others or any(number(cell, ".") is None is number(cell, ",") for cell in others)


def rows_of(lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    for count, line in lines:
        cells = split(line, separator)
        if "#" in line or "%" in line or "//" in line:
            if _is_comment(line, cells):
                yield Row(count, None)
                continue
            cells = split(re.sub(r"(?<=\d)\s*# .*|(?<=\d) +#[a-z].*", "", line), separator)
        yield Row(count, cells)


def _some(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    size = 0
    for count, line in enumerate(lines, start=1):
        yield line
        size += len(line[1])
        if count == _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and count >= _FEWEST_LINES):
            return


class Text:
    """A text file as a `Sheet`. `ends` holds numbered lines from each end of the stretch that is not skipped."""

    unit = "line"

    def __init__(self, data: bytes, skipped: int = 0, last: int | None = None) -> None:
        self._text = text = decoded(data).rstrip("\0\x1a")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise RdcsError(f"line {line} is not text; give a .csv, .tsv, .txt, .dat, .xlsx, .npy, .npz or .mat file")
        check_values((text.count("\n"),))
        top = (line for line in self._lines() if skipped < line[0] <= (last or line[0]))
        bottom = (line for line in self._lines_backwards() if skipped < line[0] <= (last or line[0]))
        self.ends = sorted({*_some(top), *_some(bottom)})

    def _lines(self) -> Iterator[tuple[int, str]]:
        return enumerate((line[0].rstrip("\n") for line in re.finditer(r".*\n|.+", self._text)), start=1)

    def _lines_backwards(self) -> Iterator[tuple[int, str]]:
        stop = len(self._text.rstrip())
        for count in range(self._text.count("\n", 0, stop) + 1, 0, -1):
            start = self._text.rfind("\n", 0, stop) + 1
            end = self._text.find("\n", stop)
            yield count, self._text[start : None if end < 0 else end]
            stop = start - 1

    def check_size(self, separator: str) -> None:
        """Refuse too many cells before any is kept."""
        text = self._text
        cells = 0
        if " " in separator:
            blanks = bytes.maketrans(b"\t\n" + bytes(range(33, 256)), b"  " + b"x" * 223)
            parts = (text[at : at + _COUNTED_AT_ONCE + 1] for at in range(0, len(text), _COUNTED_AT_ONCE))
            cells = sum(part.encode("ascii", "replace").translate(blanks).count(b"x ") for part in parts)
        check_values((max(cells, text.count("\n") + sum(map(text.count, separator.replace(" ", "")))),))

    def rows(self, separator: str | None) -> Iterator[Row]:
        return rows_of(self._lines(), separator or ",")

    def sample(self, separator: str | None) -> list[Row]:
        return list(rows_of(self.ends, separator or ","))

    def in_bulk(self, layout: TableLayout) -> tuple[np.ndarray, list[Row]] | None:
        separator, mark = layout.separator or ",", layout.decimal
        text = self._text.removesuffix("\n")
        *above, rest = text.split("\n", layout.first - 1)
        body, *below = rest.rsplit("\n", text.count("\n") + 1 - layout.last)
        if len(separator) > 1 or body.encode().translate(None, f"0123456789+-eE \t\n{mark}{separator}".encode()):
            return None
        try:
            values = np.loadtxt(StringIO(body.replace(mark, ".")), delimiter=separator.strip(" ") or None, ndmin=2)
        except ValueError:
            return None
        if values.shape != (layout.last + 1 - layout.first, layout.width):  # loadtxt passes over blank lines
            return None
        return values, list(rows_of([*enumerate(above, 1), *enumerate(below, layout.last + 1)], separator))
