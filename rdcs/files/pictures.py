"""Saving Matplotlib figures. Matplotlib is optional, so nothing imports it until a figure is drawn."""

import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from rdcs.errors import RdcsError, UsageError
from rdcs.files.atomic import writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_picture(path: str | Path) -> None:
    """Refuse, before any work, a picture that cannot be made."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise UsageError(f"{path}: unknown kind of picture; end the name in one of {' '.join(_FORMATS)}")
    if find_spec("matplotlib") is None:
        raise RdcsError(f'{path}: drawing needs Matplotlib, the extra rdcs[plot]; run: pip install "matplotlib>=3.9"')


def save_picture(path: str | Path, figure: "Figure") -> None:
    with writing(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # names in other scripts
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=110)
