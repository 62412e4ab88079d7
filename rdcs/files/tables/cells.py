"""What one cell of a table says: a number, that a number is missing, or something else."""

import math
import re
from collections.abc import Iterable

Cell = str | float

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


def number(cell: Cell, mark: str) -> float | None:
    """The cell's finite value, if it has one when `mark` is the decimal mark."""
    if not isinstance(cell, str):
        return cell if math.isfinite(cell) else None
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


def decimal_mark(cells: Iterable[Cell], european: bool) -> tuple[str, str | None]:
    """The mark under which most cells are numbers, and a warning if 1,234 or 1.234 could be read either way."""
    read = [(cell, number(cell, "."), number(cell, ",")) for cell in cells if isinstance(cell, str)]
    lead = sum((dot is not None) - (comma is not None) for _, dot, comma in read)
    unsure = next((cell.strip() for cell, dot, comma in read if dot != comma), None)
    if lead or unsure is None:
        return "," if lead < 0 else ".", None
    # Beside whole numbers below 1000, it more likely sets off thousands.
    beside_small = any(dot == comma and dot is not None and 10 <= abs(dot) < 1000 for _, dot, comma in read)
    if "." in unsure and not (european and beside_small):
        return ".", None
    mark = "," if ("," in unsure) != beside_small else "."
    return (
        mark,
        f"{unsure} could be read in two ways, and was read as {number(unsure, mark):g}; if not, save it as .npy",
    )
