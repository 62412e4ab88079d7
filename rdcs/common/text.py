"""Text from bytes, and made fit for where it is shown: a message, a command line, a picture or page, a spreadsheet."""

import json
import os
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping

_FORMULA = re.compile(r"'*\s*[-=+@]|'*[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def command_line(words: Iterable[str]) -> str:
    """The words quoted for this system's shell. On Windows, both cmd and PowerShell take double quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w./\\:+-]+", word) else f'"{word}"' for word in words)


def decoded(data: bytes) -> str:
    """Text of an unknown encoding, without byte-order marks and with plain line ends."""
    from bs4.dammit import UnicodeDammit

    text = UnicodeDammit(data, user_encodings=[json.detect_encoding(data), "windows-1252", "latin-1"]).unicode_markup
    return re.sub("\r\r?\n|\r", "\n", re.sub("^(\ufeff|ï»¿)+", "", text or ""))


def without_folders(text: str, paths: Iterable[object]) -> str:
    """The text without the folders of these paths, for what is made to be shared."""
    folders = {os.path.dirname(path) for path in paths if isinstance(path, str)} - {"", os.sep}
    for folder in sorted(folders, key=len, reverse=True):
        text = re.sub(rf"(?<![\w/\\]){re.escape(folder)}[/\\]+", "", text)
    return text


def flag_of(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def flag_words(settings: Mapping[str, object]) -> Iterator[str]:
    """The words that state these settings on a command line."""
    for name, value in settings.items():
        if isinstance(value, bool):
            yield flag_of(name if value else f"no_{name}")
        elif value is not None:
            yield from (flag_of(name), str(value))


def readable(text: str) -> str:
    """Text that can be encoded and drawn. The bytes of a name that are not UTF-8 are shown as Latin-1."""
    text = re.sub("[\udc80-\udcff]", lambda match: chr(ord(match[0]) - 0xDC00), text)
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "\N{REPLACEMENT CHARACTER}", text)


def as_cell(text: str) -> str:
    """The text with an apostrophe in front if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def from_cell(cell: str) -> str:
    """The inverse of `as_cell`."""
    return cell[1:] if cell.startswith("'") and as_cell(cell[1:]) == cell else cell


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
