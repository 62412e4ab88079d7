"""The files that a command takes from a folder, and the tree in which their outputs go."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rdcs.common.errors import UsageError
from rdcs.jobs.plan import name_outputs

_OF_THE_SYSTEM = ("$recycle.bin", "__macosx", "system volume information")
_SOUND_SUFFIXES = (
    *(".wav", ".wave", ".bwf", ".w64", ".rf64", ".flac", ".aif", ".aiff", ".aifc", ".caf", ".au", ".snd", ".sph"),
    *(".ogg", ".oga", ".opus", ".mp3", ".mp2", ".m4a", ".aac", ".wma", ".wv", ".ape", ".mka", ".amr", ".ac3", ".dsf"),
    *(".wac", ".w4v", ".sud", ".raw", ".pcm"),  # these are refused with advice, which is better than passing them over
)


def _is_sound(path: Path) -> bool:
    return path.suffix.lower() in _SOUND_SUFFIXES and not path.stem.endswith(".reconstructed")


def _is_measurement_file(path: Path) -> bool:
    """A calibration, a spline or a user's own npz is none. A damaged file may be one, and its error will say so."""
    import zipfile

    if path.suffix.lower() != ".npz":
        return False
    with suppress(OSError, ValueError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "format_version.npy" in archive.namelist()
    return True


class Kind(NamedTuple):
    """A command's kind of input."""

    name: str
    includes: Callable[[Path], bool]


SOUND = Kind("recordings", _is_sound)
MEASUREMENTS = Kind("measurement files", _is_measurement_file)


class Listing(NamedTuple):
    inputs: list[str]
    outputs: list[str]
    passed_over: int | None  # the other files in the folders, or None if no folder was named


def _unreadable(error: OSError) -> None:
    raise UsageError(f"{error.filename}: cannot read this folder: {error.strerror}; check its permissions")


def _walk(folder: str, kind: Kind, out_dir: str | None) -> tuple[list[Path], int]:
    """The files of this kind, and the number of the others. Hidden ones, such as macOS's ._ files, are never taken."""
    taken = []
    others = 0
    root = Path(folder).resolve()
    skipped = {os.path.realpath(out_dir)} if out_dir and kind is SOUND else set()
    for parent, folders, names in os.walk(folder, onerror=_unreadable, followlinks=True):
        skipped.add(os.path.realpath(parent))  # so that no link leads to a folder twice
        shown = sorted(name for name in folders if not name.startswith(".") and name.lower() not in _OF_THE_SYSTEM)
        targets = {name: Path(parent, name).resolve() for name in shown}
        # A link into the folder itself is passed over, since its target is reached under its own name.
        inward = [name for name in shown if Path(parent, name).is_symlink() and targets[name].is_relative_to(root)]
        folders[:] = [name for name in shown if name not in inward and str(targets[name]) not in skipped]
        for path in (Path(parent, name) for name in sorted(names)):
            if not path.name.startswith(".") and path.is_file() and kind.includes(path):
                taken.append(path)
            else:
                others += 1
    return taken, others


def recordings(names: Sequence[str], out_dir: str) -> list[str]:
    """The names, with the recordings of each folder in its place."""
    listed = {name: _walk(name, SOUND, out_dir)[0] if os.path.isdir(name) else [name] for name in names}
    for name in (name for name, paths in listed.items() if not paths):
        raise UsageError(f"{name}: this is a folder with no recordings; check its name, or name the files themselves")
    return [str(path) for paths in listed.values() for path in paths]


def list_work(names: Sequence[str], kind: Kind, output: str | None, out_dir: str | None, ending: str) -> Listing:
    """Each input and its output. A folder's tree is kept in `out_dir`, under the folder's name if there are several."""
    folders = [name for name in names if os.path.isdir(name)]
    inputs: list[str] = []
    outputs: list[str] = []
    passed_over = 0
    for name, plain in zip(names, name_outputs(names, output, out_dir, ending), strict=True):
        paths, others = _walk(name, kind, out_dir) if name in folders and output is None else ([], 0)
        if not paths:  # a file, or a folder that will be refused
            inputs.append(name)
            outputs.append(plain)
            continue
        passed_over += others
        root = Path(name) if out_dir is None else Path(out_dir, Path(name).resolve().name if folders[1:] else "")
        stems = Counter(str(path.with_suffix("")).casefold() for path in paths)
        for path in paths:
            stem = path.name if stems[str(path.with_suffix("")).casefold()] > 1 else path.stem  # a.wav beside a.flac
            inputs.append(str(path))
            outputs.append(str(root / path.parent.relative_to(name) / (stem + ending)))
    return Listing(inputs, outputs, passed_over if folders else None)
