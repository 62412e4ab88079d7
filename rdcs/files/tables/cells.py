"""What one cell of a table says: a number, that a number is missing, or something else."""

import math
import re
from functools import lru_cache

import numpy as np

Cell = str | float

UNSAVED = "#UNSAVED!"  # stands for a workbook's formula that has no saved value
NUMBER, MISSING, TEXT, EMPTY = range(4)

_TRUTH = {"true": 1.0, "wahr": 1.0, "vrai": 1.0, "false": 0.0, "falsch": 0.0, "faux": 0.0}
_MISSING = re.compile(
    r"#+|#[^\W\d][\w/. ]*[!?]|#N/?[ABDV]|err:\d+|[-+]?(nan(\(\w*\))?|inf(inity)?|∞|1\.#\w+)|<?n/?a>?|n\.a\.|null|none"
    r"|err(or)?|o\.?l|ovld?|ovf|over(flow|load|range)?|missing|[-–—?.]|--+|\?\?+|\*\*+",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}'’\xa0\u202f\u2009]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_SPELLINGS = {code + 0xFEE0: chr(code) for code in range(0x2B, 0x3A)}  # full-width digits and signs
_SPELLINGS |= {0x2212: "-", 0x2013: "-", ord("d"): "e"}  # minus signs, and Fortran's exponent


def _bare(cell: str) -> str:
    return cell.strip().removeprefix("=").strip("\"'“”\ufeff\u200b").strip()


def _in_radix(cell: Cell, radix: int) -> float | None:
    text = _bare(cell).lower() if isinstance(cell, str) else f"{cell:.15g}"
    prefix, suffix = {2: ("0b|%|\\d*'b", "b"), 8: ("0o|\\d*'o", "o"), 16: ("0x|[$#]|&h|\\d*'h", "h")}[radix]
    match = re.fullmatch(rf"(-?)(?:{prefix})?([{'0123456789abcdef'[:radix]}]{{1,52}}){suffix}?", text)
    return float(int(match[1] + match[2], radix)) if match else None


@lru_cache(1 << 14)
def number(cell: Cell, mark: str, radix: int = 10) -> float | None:
    """The cell's finite value, if it has one when `mark` is the decimal mark."""
    if radix != 10:
        return _in_radix(cell, radix)
    if not isinstance(cell, str):
        return cell if math.isfinite(cell) else None
    if _PLAIN.fullmatch(cell) and (mark == "." or not _GROUPED[mark].fullmatch(cell)):  # as most cells are
        return number(float(cell), mark) if mark == "." or "." not in cell else None
    text = _bare(cell).lower()
    if text in _TRUTH:
        return _TRUTH[text]
    if re.fullmatch(r"0x[\da-f]{1,8}", text):
        return float(int(text, 16))
    text = re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", text.translate(_SPELLINGS))  # negatives, as in accounts
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-+\d{mark}]", "", text)
    if mark == ",":
        text = text.replace(".", "!").replace(",", ".")
    return number(float(text), mark) if _PLAIN.fullmatch(text) else None


def is_empty(cell: Cell) -> bool:
    return isinstance(cell, str) and not _bare(cell)


def is_missing(cell: Cell) -> bool:
    """Whether this is how a spreadsheet, a logger or a program writes that it has no value."""
    return bool(_MISSING.fullmatch(_bare(cell))) if isinstance(cell, str) else not math.isfinite(cell)


def plain_numbers(cells: list[Cell], mark: str) -> list[float] | None:
    """A short cut through `number` for a row of nothing but plain decimal numbers; None for any other."""
    try:
        if isinstance(cells[0], str):
            text = "\0".join(cells)  # type: ignore[arg-type]
            if "_" in text or not text.isascii() or (mark == "," and "." in text):
                return None
            values = list(map(float, text.replace(mark, ".").split("\0") if mark == "," else cells))
        else:
            values = [cell + 0.0 for cell in cells]  # type: ignore[operator]
    except (ValueError, TypeError, IndexError):
        return None
    return values if math.isfinite(sum(values)) else None


@lru_cache(1 << 14)
def _kind(cell: Cell, mark: str, radix: int) -> int:
    if number(cell, mark, radix) is not None:
        return NUMBER
    return EMPTY if is_empty(cell) else MISSING if is_missing(cell) else TEXT


def kinds(cells: list[Cell], mark: str, radix: int) -> np.ndarray:
    """NUMBER, MISSING, TEXT or EMPTY for each cell."""
    if radix == 10 and plain_numbers(cells, mark):
        return np.full(len(cells), NUMBER, np.int8)
    return np.array([_kind(cell, mark, radix) for cell in cells], np.int8)
