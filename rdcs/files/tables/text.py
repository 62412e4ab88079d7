"""Tables in text: the encoding, the separator, and the cells of each line."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from rdcs.common.errors import RdcsError
from rdcs.files.tables.cells import Cell, is_missing, number
from rdcs.files.tables.rows import Row, read_rows, spread
from rdcs.files.tables.table import Table, check_values
from rdcs.settings.config import decode_text

_SEPARATORS = (",", ";", "\t", "|", " ")  # the first wins a tie; a space stands for any run of blanks
_SAMPLE_LINES, _SAMPLE_CHARACTERS, _SAMPLE_WIDTH = 60, 1 << 22, 400
_COMMENT = re.compile(r"[\s\"]*(#|%|//)")


def _split(line: str, separator: str) -> list[Cell]:
    if '"' in line:
        try:
            return [*next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])]
        except csv.Error:
            return [line]
    return [*line.split(None if separator == " " else separator)] if line.strip(" ") else []


def _is_comment(line: str, cells: list[Cell]) -> bool:
    """A row that starts with #N/A or the like is data with a fault, and not a comment."""
    if not _COMMENT.match(line):
        return False
    first, others = str(cells[0]).strip(), cells[1:4]
    if first != "#" and is_missing(first):
        return False
    spaced = re.match(r"[\s\"]*(#|%|//)+\s", line)
    return bool(spaced) or not others or any(number(cell, ".") is None is number(cell, ",") for cell in others)


def _lines(text: str) -> Iterator[str]:
    return (found[0].rstrip("\n") for found in re.finditer(r".*\n|.+", text))


def _rows(text: str, separator: str) -> Iterator[Row]:
    for count, line in enumerate(_lines(text), start=1):
        cells = _split(line, separator)
        if "#" in line or "%" in line or "//" in line:
            if _is_comment(line, cells):
                yield Row(count, None)
                continue
            cells = _split(re.sub(r"(?<=\d)\s*# .*|(?<=\d) +#[a-z].*", "", line), separator)
        yield Row(count, cells)


def _sample(text: str) -> str:
    """Some whole lines from each end."""
    lines = list(islice(_lines(text), _SAMPLE_LINES + 1))
    if len(lines) > _SAMPLE_LINES:
        rest = text[max(sum(map(len, lines)) + len(lines), len(text) - _SAMPLE_CHARACTERS) :]
        lines += rest.rstrip().rsplit("\n", _SAMPLE_LINES)[1:]
    return "\n".join(lines)


def _separator(sample: str, one_column: bool) -> str:
    """The one that leaves the fewest characters outside numbers."""
    lines = [line[:_SAMPLE_WIDTH] for line in sample.split("\n") if not _COMMENT.match(line)]

    def stray(separator: str) -> tuple[int, int]:
        rows = [_split(line, separator) for line in lines]
        if separator == " " and any("\t" in line for line in lines) and " " not in sample.replace("\t", ""):
            return len(sample), 0  # tabs alone: an empty cell must not close up
        counts = [
            sum(len(re.findall(r"\d", str(cell))) for row in rows for cell in row if number(cell, mark) is None)
            for mark in ".,"
        ]
        return min(counts), sum(map(len, rows)) * one_column

    return min(_SEPARATORS, key=stray)


def read_text(data: bytes, one_column: bool) -> Table:
    """`one_column` says that 1,5 is more likely one number than two."""
    text = decode_text(data, fallback="cp1252").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise RdcsError(f"line {line} is not text; give a .csv, .tsv, .txt, .dat, .xlsx, .npy, .npz or .mat file")
    sample = _sample(text)
    separator = _separator(sample, one_column)
    check_values((text.count("\n") + (text.count(separator) if separator != " " else 0),))
    return read_rows(_rows(text, separator), spread(list(_rows(sample, separator))), "line", separator == ";")
