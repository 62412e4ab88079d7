"""What a column's name, and the way it rises, say about what it holds."""

import re
from collections.abc import Iterator, Sequence

from rdcs.files.tables.cells import Cell

_AXIS = re.compile(r"(time|zeit|temps|tiempo|timestamp|date|index|unnamed: 0|x[-_ ]?(value|axis))(?![a-z])", re.I)
_PERHAPS_AXIS = re.compile(
    r"([tnkix#]|no|nr|id|idx|row|sample|interval|second|sec|sequence|branch|[mµun]s|milli|micro|tick|count|frame)s?"
    r"(?![a-z])(?![\W_]*\d)|$",
    re.I,
)
_REMARK = re.compile(r"comment|remark|note|kommentar|bemerkung|label|marker|status|event|start|increment", re.I)


def written(cell: Cell) -> str:
    return cell.strip(" \t\"'") if isinstance(cell, str) else f"{cell:g}"


def is_axis(name: str) -> bool:
    return bool(_AXIS.match(name))


def may_be_axis(name: str) -> bool:
    return bool(_PERHAPS_AXIS.match(name))


def is_remark(name: str) -> bool:
    return bool(_REMARK.match(name))


def family(name: str) -> str:
    """A key that the names of like columns share, such as CH1 and CH12, or a and b."""
    return "x" if len(name) == 1 and name.isalpha() else re.sub(r"\d+", "0", name)


def order_warnings(names: Sequence[str]) -> Iterator[str]:
    parts = [match.groups() for name in names if (match := re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name))]
    places = [int(digits) for _, digits, _ in parts]
    if len({(before, after) for before, _, after in parts}) == 1 and places != sorted(places):
        yield f"the columns are out of order ({', '.join(names):.60}), and were read as they stand"
