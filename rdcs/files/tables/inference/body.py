"""Which cells of a sheet are its body of numbers, and on which rows that begins and ends."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.files.tables.cells import EMPTY, MISSING, NUMBER, TEXT, Cell, kinds, number
from rdcs.files.tables.inference.marks import is_hexadecimal, notation_for
from rdcs.files.tables.layout import Request, Row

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


_MOST_PREAMBLE = 10_000  # rows
_MOST_SETTINGS = 100  # rows in a run that may look like data, and yet be settings
_MOST_FORMS = 20


class Body:
    """A sheet's numbers. `columns` hold them in most rows, and `usual` are the sampled rows that fill those columns."""

    def __init__(self, sample: Sequence[Row], mark: str, request: Request, lines: Sequence[str]) -> None:
        self._lines = lines
        self._mark = mark
        self._radix = request.stated.radix or 10
        self._request = request
        self.warnings: list[str] = []
        rows = [row.cells for row in sample if row.cells]
        self._padded = max(map(len, rows), default=0)
        self._hexadecimal: list[int] = []
        if self._radix == 10:
            late = rows[len(rows) // 2 :]
            width = Counter(map(len, late)).most_common(1)[0][0] if late else 0
            late = [cells for cells in late if len(cells) == width]
            self._hexadecimal = [at for at in range(min(width, 64)) if is_hexadecimal([row[at] for row in late])]
        table = np.array([self.kinds_of(cells)[: self._padded] for cells in rows]).reshape(len(rows), self._padded)
        self.columns = _without_settings(table, _commonest(table <= MISSING))
        if not len(self.columns):
            advice = request.by_flag(notation_for(lines))
            raise RdcsError(f"it has no row of numbers that rdcs can make out; {advice}")
        full = (table[:, self.columns] <= MISSING).all(axis=1)
        self.usual = [cells for cells, whole in zip(rows, np.ravel(full), strict=True) if whole]
        self.kinds = table[full]
        common = self.kinds[len(self.kinds) // 2 :]
        self.labels = np.flatnonzero(2 * (common == TEXT).sum(axis=0) > len(common))
        self.width = int(max(self.columns[-1], self.labels.max(initial=0))) + 1
        self.chosen = self.columns

    def choose(self, columns: np.ndarray) -> None:
        """Take the user's columns. The others still help to tell a heading from data."""
        self.chosen = columns
        if (unread := np.setdiff1d(columns, self.columns)).size and not (self.kinds[:, unread] <= MISSING).any():
            advice = self._request.by_flag(notation_for(self._lines))
            raise RdcsError(f"column {unread[0] + 1} holds no numbers; name another, or {advice}")
        self.columns = np.union1d(columns, self.columns)

    def kinds_of(self, cells: list[Cell]) -> np.ndarray:
        """The kind of each cell in a row. Hexadecimal counts as a number, so that the reader can refuse it by name."""
        padded = np.pad(
            kinds(cells, self._mark, self._radix), (0, max(0, self._padded - len(cells))), constant_values=EMPTY
        )
        for at in self._hexadecimal:
            if padded[at] == TEXT and number(cells[at], ".", 16) is not None and re.search(r"\d|..", str(cells[at])):
                padded[at] = NUMBER
        return padded

    def values(self, column: int, rows: Iterable[list[Cell]]) -> np.ndarray:
        """A column's values, with NaN for no number. Decimal is tried first, as an index beside codes is."""
        cells = [cells[column] if column < len(cells) else "" for cells in rows]
        numbers = np.array([number(cell, self._mark) for cell in cells], float)
        if np.isnan(numbers).any() and self._radix != 10:
            return np.array([number(cell, self._mark, self._radix) for cell in cells], float)
        return numbers

    def _names(self, cells: list[Cell]) -> list[str]:
        return [written(cells[at]) if at < len(cells) else "" for at in self.columns[:2000]]

    def _is_data(self, cells: list[Cell]) -> bool:
        return bool((self.kinds_of(cells)[self.columns] <= MISSING).all()) and not self._is_units(cells)

    def _is_units(self, cells: list[Cell]) -> bool:
        """Whether a row holds names or units, some of which may be a dash, or is a rule of dashes under a heading."""
        row_kinds = self.kinds_of(cells)[self.columns]
        if len(row_kinds) < 2 or np.isin(row_kinds, (NUMBER, EMPTY)).any():
            return False
        return all(
            kind == TEXT or not name.strip("-") for kind, name in zip(row_kinds, self._names(cells), strict=False)
        )

    def _is_faulty_data(self, cells: list[Cell]) -> bool:
        """Whether a row just above or below the data is more like data with a fault than like a title."""
        row_kinds = self.kinds_of(cells)
        filled = np.flatnonzero(row_kinds != EMPTY)
        numeric = np.count_nonzero(row_kinds <= MISSING)
        if numeric and numeric in (len(filled), len(filled) - len(self.labels)):
            return len(self.columns) == 1 or not all(re.fullmatch(r"[-*#?]{2,}", written(cells[at])) for at in filled)
        if len(self.columns) == 1 and re.fullmatch(r"[-+.]?\d\S*", self._names(cells)[0]):
            return True
        if len(filled) and filled[-1] + 1 == self.width and (row_kinds == NUMBER).any():
            return True
        return 2 * int(np.count_nonzero(row_kinds[self.columns] <= MISSING)) > len(self.columns)

    def _is_heading(self, cells: list[Cell]) -> bool:
        row_kinds = self.kinds_of(cells)[self.columns]
        named = int(np.count_nonzero(row_kinds != EMPTY)) >= max(len(row_kinds) - 1, min(len(row_kinds), 2))
        return self._is_units(cells) or (named and NUMBER not in row_kinds and not self._is_faulty_data(cells))

    def _is_numbered_heading(self, cells: list[Cell], number: int) -> bool:
        """Whether a row is a heading that numbers the columns: 0,1,2,3 or 1,2,3,4, perhaps after an index's name."""
        names = self._names(cells)
        named = next((at for at, name in enumerate(names[:3]) if name.isdecimal()), None)
        if named is None or names[named] not in ("0", "1"):
            return False
        count = len(names) - named
        skip = self._request.stated.skip_lines
        if names[named:] != [str(int(names[named]) + n) for n in range(count)]:
            return False
        if named:
            return all(is_axis(name) or may_be_axis(name) for name in names[:named])
        whole = all(not (self.values(at, self.usual) % 1 > 0).any() for at in self.columns[:8])
        heading = count > (2 if whole else 1)
        if skip is not None:
            unsure = heading and not whole
            heading = False
        else:
            unsure = heading == whole and (heading or (names == ["0"] and self._request.notation is not None))
        if unsure:
            taken = "a heading" if heading else "data"
            advice = self._request.by_flag(f"--skip-lines {number - heading}")
            self.warnings.append(f"the first row, {','.join(names):.20}, was taken as {taken}; if not, {advice}")
        return heading

    def _words(self, cells: list[Cell]) -> str:
        """What a row says before its numbers, digits aside."""
        return re.sub(r"[\d\s]+", "", "".join(map(str, cells[: self.columns[0]])))

    def _are_settings(self, run: Sequence[Row]) -> bool:
        """Whether each of these rows has a name of its own before its numbers, as `Gain,1,1` has and data has not."""
        names = [self._words(row.cells or []) for row in run]
        usual = self._usual_words()
        return usual is not None and all(re.search(r"[^\W\d]", name) and name != usual for name in names)

    def _usual_words(self) -> str | None:
        later = self.usual[len(self.usual) // 2 :]
        words, count = Counter(map(self._words, later)).most_common(1)[0]
        return words if 2 * count > len(later) else None

    def is_odd(self, cells: list[Cell]) -> bool:
        """Whether a row has another label than all the usual ones, as a setting or a total has."""
        return bool(len(self.labels)) and self._usual_words() not in (None, self._words(cells))

    def _above_and_first(self, rows: Iterable[Row]) -> tuple[list[Row], list[Row], Row]:
        """The rows above the data, those of them that number the columns, and the first whole row of data."""
        above: list[Row] = []
        numbering: list[Row] = []
        run: list[Row] = []
        for row in rows:
            if row.cells and not run and not (above and above[-1].cells and self._is_heading(above[-1].cells)):
                numbering += (
                    [row]
                    if not (numbering and numbering[-1] is above[-1])
                    and self._is_numbered_heading(row.cells, row.number)
                    else []
                )
            if row.cells and row not in numbering[-1:] and self._is_data(row.cells):
                run.append(row)
                if len(run) > _MOST_SETTINGS or not self._are_settings([row]):
                    break
            elif row.cells is not None or not run:
                above += [*run, row]
                run = []
            if len(above) > _MOST_PREAMBLE:
                break
        if not run:
            advice = self._request.by_flag("--skip-lines, --separator or --radix")
            raise RdcsError(f"no whole row of numbers follows its heading; check the program that made it, or {advice}")
        return above, numbering, run[0]

    def start(self, rows: Iterable[Row], unit: str) -> tuple[int, list[Row]]:
        """The number of the first row of data, faulty or not, and the heading above it, names first."""
        above, numbering, whole = self._above_and_first(rows)
        first = whole.number
        filled = [row for row in above if row.cells]

        def heads(row: Row) -> bool:
            return row in numbering or self._is_heading(row.cells or [])

        while filled and not heads(filled[-1]):
            cells = (row := filled.pop()).cells or []
            setting = whole.number > row.number + 1 and self.kinds_of(cells)[0] == TEXT and str(cells[0])[0].isalpha()
            bare = unit == "line" and len(cells) >= self.width and (self.kinds_of(cells) == EMPTY).all()
            if (self._is_faulty_data(cells) and not setting) or (bare and any(map(heads, filled))):
                first = row.number
        if filled and set(self._names(filled[-1].cells or [])) == {"-"}:
            if len(filled) == 1:  # with no names above them, they are no units
                return filled[0].number, []
            if self._request.stated.skip_lines is None:
                advice = self._request.by_flag(f"--skip-lines {filled[-1].number - 1}")
                self.warnings.append(f"{unit} {filled[-1].number}, all dashes, was taken for units; if not, {advice}")
        heading: list[Row] = []
        while filled and heads(filled[-1]) and not (heading and is_axis(self._names(heading[0].cells or [])[0])):
            if heading and filled[-1].number + 1 < heading[0].number:
                break
            heading.insert(0, filled.pop())
        return first, heading

    def end(self, rows: Iterable[Row]) -> int | None:
        """The number of the last of these rows that is data, faulty or not."""
        for row in reversed(list(rows)):
            if row.cells and (self._is_data(row.cells) or self._is_faulty_data(row.cells)):
                return row.number
            filled = np.flatnonzero(self.kinds_of(row.cells or []) != EMPTY)
            if len(filled) and filled[-1] + 1 == self.width and not self._is_units(row.cells or []):
                return row.number
        return None


def _commonest(numeric: np.ndarray) -> np.ndarray:
    """Of the sets of columns in which these rows have numbers, the one that accounts for most."""
    forms = Counter(row.tobytes() for row in numeric).most_common(_MOST_FORMS)
    sets = [np.flatnonzero(np.frombuffer(form, bool)) for form, _ in forms]
    counts = [count for _, count in forms]
    return max(
        zip(sets, counts, strict=True), key=lambda form: (len(form[0]) * form[1], len(form[0])), default=[np.arange(0)]
    )[0]


def _without_settings(table: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The columns without any settings beside the data, which follow a name and an empty column in only some rows."""
    if len(columns) < 2 or not (table == TEXT).any():
        return columns
    full = table[(table[:, columns] <= MISSING).all(axis=1)]
    named = [at for at in columns if at and (full[:, at - 1] == TEXT).all()]
    rest = np.setdiff1d(columns, named)
    if not len(rest) or not named:
        return columns
    wider = table[(table[:, rest] <= MISSING).all(axis=1)]
    gaps = np.flatnonzero((wider == EMPTY).all(axis=0))
    apart = all(((gaps - at) * (gaps - rest[0]) < 0).any() for at in named)
    return rest if apart and len(wider) > len(full) else columns
