"""Tables that pdfLaTeX compiles with the booktabs package alone, and that fit the page of an `article`."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from textwrap import wrap

from rdcs.common.streams import spans
from rdcs.studies.sweep.grid import LEAD
from rdcs.studies.sweep.tables import SummaryTable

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
