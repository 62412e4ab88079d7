"""Saving Matplotlib figures. Matplotlib is optional, so nothing imports it until a figure is drawn."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rdcs.common.errors import UsageError, ignoring, require
from rdcs.files.atomic import writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_picture(path: str | Path) -> None:
    """Refuse a name that is no picture's."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise UsageError(f"{path}: unknown kind of picture; end the name in one of {' '.join(_FORMATS)}")


def require_drawing(path: str | Path) -> None:
    require("matplotlib", f"{path}: drawing")


def _fonts_for(characters: set[str]) -> tuple[list[str], set[str]]:
    """Installed fonts that have these characters, the usual one first, and the characters that none has."""
    from matplotlib import font_manager

    usual = font_manager.findfont(font_manager.FontProperties())
    others = (font.fname for font in font_manager.fontManager.ttflist if not font.name.startswith("Last Resort"))
    families = []
    for path in (usual, *others):
        with suppress(OSError, RuntimeError):
            font = font_manager.get_font(path)
            drawn = {character for character in characters if font.get_char_index(ord(character))}
            families += [font.family_name] if drawn else []
            characters = characters - drawn
        if not characters:
            break
    return families, characters


def save_picture(path: str | Path, figure: "Figure", dpi: int = 110) -> list[str]:
    """Draw every text as it is written, $ signs too. Returns a warning if some of it had to be left as boxes."""
    from matplotlib import rc_context
    from matplotlib.text import Text

    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)  # a fallback may lack the exact weight
    for axes in figure.axes:
        axes.get_xticklabels()  # makes them
    texts = figure.findobj(Text)
    families, missing = _fonts_for({*"".join(text.get_text() for text in texts).replace("\n", ""), "0"})
    for text in texts:
        text.set(parse_math=False, fontfamily=families)
    embedded = rc_context({"pdf.fonttype": 42})  # publishers refuse the default, Type 3
    with writing(path) as file, embedded, ignoring("Glyph|Matplotlib currently does not support"):
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=dpi)
    if not missing:
        return []
    return [
        f"{path}: no font that Matplotlib knows has {''.join(sorted(missing)):.8}, so boxes are drawn; "
        "install one, such as Noto Sans CJK, and delete Matplotlib's font cache"
    ]
