"""A sweep's folder, in which rdcs replaces or removes only what a sweep wrote and nobody has changed since."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rdcs.common.errors import RdcsError
from rdcs.files.atomic import claiming, writing
from rdcs.files.names import make_folder, refuse_collisions
from rdcs.studies.sweep.grid import SCORES

RESULTS = "results.csv"
SUPERSEDED = "superseded.csv"
_LIST = ".sweep.json"  # the digest of each summary and plot that a sweep wrote


def summary_names(scores: Iterable[str], has_target: bool) -> list[str]:
    """The files that a sweep with these plots makes of its results."""
    names = [f"{stem}.{ending}" for stem in scores for ending in ("png", "pdf")]
    names += ["summary.csv", "summary.md", "summary.tex"]
    return [*names, "needed.csv", "needed.png", "needed.pdf"] if has_target else names


def _digest(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._written: dict[str, str | None] = {}
        if (path / _LIST).exists():
            with suppress(ValueError, AttributeError):
                listed = json.loads((path / _LIST).read_bytes()).items()
                self._written = {name: digest for name, digest in listed if name == Path(name).name}
        elif (path / RESULTS).is_file() and b",group" in (path / RESULTS).read_bytes().partition(b"\n")[0]:
            self._written = {name: _digest(path / name) for name in summary_names(SCORES, True)}  # an earlier release's

    def _is_ours(self, name: str) -> bool:
        return (digest := _digest(self.path / name)) is not None and self._written.get(name) == digest

    def check(self, names: Sequence[str], reads: Sequence[str], force: bool) -> None:
        """Refuse to write these files if one is an input, or without `force` if one is the user's."""
        refuse_collisions(reads, ((name, str(self.path / name)) for name in (RESULTS, *names)))
        for name in names:
            if not force and (self.path / name).exists() and not self._is_ours(name):
                raise RdcsError(
                    f"{self.path / name} is not as a sweep wrote it; "
                    "move it, choose another -o, or start afresh with --force"
                )

    def remove_summaries(self) -> None:
        for name in filter(self._is_ours, self._written):
            (self.path / name).unlink()
        self._written = {}
        self.record()

    def record(self, *paths: Path) -> None:
        """Note these files as written by a sweep."""
        self._written |= {path.name: _digest(path) for path in paths}
        with writing(self.path / _LIST) as file:
            file.write(json.dumps(self._written, indent=1).encode())


@contextmanager
def claimed(path: Path) -> Iterator[Folder]:
    """The folder, which no other sweep can use meanwhile."""
    make_folder(path)
    with claiming(path / "*"):
        yield Folder(path)
