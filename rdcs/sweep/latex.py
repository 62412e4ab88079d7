"""Tables that pdfLaTeX compiles with the booktabs package alone, and that fit the page of an `article`."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import product
from textwrap import wrap

from rdcs.common.streams import spans
from rdcs.sweep.grid import LEAD
from rdcs.sweep.tables import SummaryTable

_SPELLED = {character: f"\\{character}" for character in "&%$#_{}"} | {"[": "{[}", "*": "{*}", "±": r"\,$\pm$\,"}
_NAMED = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_SPELLED |= {character: rf"\text{name}{{}}" for character, name in _NAMED.items()}
_SYMBOLS = [
    r"\leq",
    r"\geq",
    r"\neq",
    r"\approx",
    r"\times",
    r"\cdot",
    r"\infty",
    r"\rightarrow",
    r"\ell",
    r"\|",
    r"-",
    r"^\circ",
]
_SPELLED |= {character: f"${symbol}$" for character, symbol in zip("≤≥≠≈×·∞→ℓ‖−°", _SYMBOLS, strict=True)}
_PLAIN = re.compile("[ -~ßæÆøØœŒłŁ–—‘’“”]|[A-Za-z][\u0300-\u0308\u030a-\u030c\u0327]")  # what the usual fonts have
_GREEK = re.compile(
    "GREEK (?:SMALL LETTER (?!OMICRON|FINAL)|(CAPITAL) LETTER (?=GAM|DEL|THE|LAM|XI|P[IHS]|SIG|UPS|OME))(\\w+)"
)
_HEADINGS = {
    "snr_db": "SNR (dB)",
    "snr_diff_db": "Difference (dB)",
    "downsample_snr_db": "Downsampling (dB)",
    "codec_snr_db": "Opus (dB)",
    LEAD: "Lead (dB)",
}
_PAGE_CHARACTERS = 72  # digits of \footnotesize across 345 pt, with one and a half for the space beside a column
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
    return max(
        (sum(1.8 if c.isupper() or c in "mw±%" else 1.05 if c.isascii() else 3 for c in line) for line in lines),
        default=0,
    )


def _floats(table: SummaryTable, caption: str) -> Iterator[str]:
    """A table too wide or too long is parted, and each part repeats the heading and the columns of text."""
    keys = range(table.text_columns)
    heading = [_HEADINGS.get(name, name.replace("_", " ")) for name in table.rows[0]]
    rooms = [max(30 // len(keys), 6) if at in keys else 22 for at in range(len(heading))]
    body = [[wrap(cell, room) for cell, room in zip(row, rooms, strict=True)] for row in table.rows[1:]]
    top = [wrap(name, min(room, 12)) for name, room in zip(heading, rooms, strict=True)]
    widths = [max(map(_width, column)) + 1.5 for column in zip(top, *body, strict=True)]
    parts: list[list[int]] = [[]]
    for column in range(len(keys), len(heading)):
        if parts[-1] and sum(widths[at] for at in (*keys, *parts[-1], column)) > _PAGE_CHARACTERS:
            parts.append([])
        parts[-1].append(column)
    depth = max((len(cell) for row in body for cell in row), default=1)

    def line(row: Sequence[list[str]], part: Sequence[int]) -> str:
        stacks = (
            (r"\\ ".join(map(_escaped, row[at])), "l" if at in keys else "r", row[at][1:]) for at in (*keys, *part)
        )
        return (
            "    "
            + " & ".join(rf"\shortstack[{side}]{{{text}}}" if more else text for text, side, more in stacks)
            + r" \\"
        )

    for number, (part, rows) in enumerate(product(parts, spans(len(body), max(_PAGE_LINES // depth, 1)))):
        yield from (
            r"\begin{table}",
            r"  \centering",
            rf"  \caption{{{'Continued.' if number else _escaped(caption)}}}",
        )
        yield from (
            r"  \footnotesize\setlength{\tabcolsep}{3pt}",
            rf"  \begin{{tabular}}{{{'l' * len(keys)}{'r' * len(part)}}}",
        )
        yield from (r"    \toprule", line(top, part), r"    \midrule", *(line(row, part) for row in body[slice(*rows)]))
        yield from (r"    \bottomrule", r"  \end{tabular}", r"\end{table}", r"\clearpage" if number % 10 == 9 else "")


def lines(tables: Sequence[SummaryTable], note: str) -> Iterator[str]:
    for table in tables:
        yield from _floats(table, " ".join([table.caption, note]).strip())
