"""Which files a command takes, and which outputs they write. All of that is settled before any work."""

import os
import zipfile
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rdcs.common.errors import UsageError
from rdcs.common.platforms import one_spelling
from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.inputs import split_name

_OTHER_KINDS = (
    *(".wav", ".flac", ".aif", ".aiff", ".w64", ".rf64", ".caf", ".au", ".ogg", ".opus", ".mp3", ".m4a", ".mp4", ".wv"),
    *(".npy", ".mat", ".csv", ".tsv", ".txt", ".xlsx", ".json", ".toml", ".png", ".pdf", ".html"),
)


def name_outputs(inputs: Sequence[str], output: str | None, out_dir: str | None, ending: str) -> list[str]:
    """Each input's output: `output`, or its own name with `ending`, in `out_dir` or beside it."""
    if output is not None and out_dir is not None:
        raise UsageError("-o and --out-dir say the same thing; give only one")
    if output is not None and len(inputs) > 1:
        raise UsageError(f"-o names one output, but there are {len(inputs)} inputs; use --out-dir")
    if output == "":
        raise UsageError("-o is empty; give a name")
    if output is not None:
        return [output]
    if any(split_name(name)[0] == STANDARD_STREAM for name in inputs):
        raise UsageError("standard input has no name to give its output; pass it alone, with -o")
    paths = [split_name(name)[0] for name in inputs]
    return [
        os.path.join(os.path.dirname(path) if out_dir is None else out_dir, Path(path).stem + ending) for path in paths
    ]


def misnamed_npz(output: str) -> list[str]:
    """A warning, if an npz is written under a name that promises something else."""
    suffix = Path(output).suffix
    return [f"{output} is an npz file, not {suffix}; end its name in .npz"] if suffix.lower() in _OTHER_KINDS else []


def _identity(path: str) -> Hashable:
    """A key that is equal for two names of one file, links included, whether or not the file exists yet."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return one_spelling(path)
    return status.st_dev, status.st_ino


def refuse_collisions(inputs: Iterable[str], outputs: Iterable[tuple[str, str]]) -> None:
    """Refuse an output that is an input, or the file of a FILE:NAME, or is written twice.

    `outputs` pairs each with what would write it.
    """
    read = {_identity(path): name for name in inputs if (path := split_name(name)[0]) != STANDARD_STREAM}
    written: dict[Hashable, str] = {}
    for writer, output in outputs:
        identity = output if output == STANDARD_STREAM else _identity(output)
        if identity in read:
            raise UsageError(f"{output}: this output is also the input {read[identity]}; choose another with -o")
        if identity in written:
            raise UsageError(
                f"{output}: both {written[identity]} and {writer} would write it; rename one, or run them apart"
            )
        written[identity] = writer


def make_folder(path: str | Path) -> None:
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise UsageError(f"{path}: cannot make this folder: {error.strerror}; choose another") from None


_OF_THE_SYSTEM = ("$recycle.bin", "__macosx", "system volume information")
_SOUND_SUFFIXES = (
    *(".wav", ".wave", ".bwf", ".w64", ".rf64", ".flac", ".aif", ".aiff", ".aifc", ".caf", ".au", ".snd", ".sph"),
    *(".ogg", ".oga", ".opus", ".mp3", ".mp2", ".m4a", ".aac", ".wma", ".wv", ".ape", ".mka", ".amr", ".ac3", ".dsf"),
    *(".mp4", ".m4v", ".m4b", ".mov", ".3gp", ".webm", ".weba", ".mkv", ".avi", ".flv", ".wmv", ".asf", ".tta", ".tak"),
    *(".wac", ".w4v", ".sud", ".raw", ".pcm"),  # these are refused with advice, which is better than passing them over
)


def _is_sound(path: Path) -> bool:
    return path.suffix.lower() in _SOUND_SUFFIXES and not path.stem.endswith(".reconstructed")


def _is_measurement_file(path: Path) -> bool:
    """A calibration, a spline or a user's own npz is none. A damaged file may be one, and its error will say so."""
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
DAMAGED = Kind("damaged recordings", _is_sound)  # one that is named may also be a table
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
    skipped = {os.path.realpath(out_dir)} if out_dir and kind is not MEASUREMENTS else set()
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


def recordings(names: Sequence[str], out_dir: str) -> tuple[list[str], int]:
    """The names, with the recordings of each folder in its place, and the number of other files in those folders."""
    inputs: list[str] = []
    passed_over = 0
    for name in names:
        paths, others = _walk(name, SOUND, out_dir) if os.path.isdir(name) else ([name], 0)
        if not paths:
            raise UsageError(
                f"{name}: this is a folder with no recordings; check its name, or name the files themselves"
            )
        inputs += map(str, paths)
        passed_over += others
    return inputs, passed_over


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
