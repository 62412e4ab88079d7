"""Which input writes which output, settled before any work."""

import os
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path

from rdcs.common.errors import UsageError
from rdcs.common.platforms import one_spelling
from rdcs.files.atomic import STANDARD_STREAM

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
    if STANDARD_STREAM in inputs:
        raise UsageError("standard input has no name to give its output; pass it alone, with -o")
    folders = [os.path.dirname(name) if out_dir is None else out_dir for name in inputs]
    return [os.path.join(folder, Path(name).stem + ending) for folder, name in zip(folders, inputs, strict=True)]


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
    """Refuse an output that is an input or is written twice. `outputs` pairs each with what would write it."""
    read = {_identity(name): name for name in inputs if name != STANDARD_STREAM}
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
