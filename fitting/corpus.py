"""The recordings to fit on, split by group into those that are fitted and those that only validate."""

import csv
import hashlib
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

_VALIDATED_SHARE = 0.2


class Recording(NamedTuple):
    path: Path
    kind: str
    group: str

    def read(self) -> tuple[np.ndarray, int]:
        """The (channels, frames) samples of its first two channels, and their rate."""
        audio, rate = soundfile.read(self.path, always_2d=True)
        return audio.T[:2], rate


def _recordings(folder: Path) -> list[Recording]:
    """`credits.csv` gives each file its kind and group. Without it each file is a group, and all are of one kind."""
    if (folder / "credits.csv").exists():
        with (folder / "credits.csv").open(newline="", encoding="utf-8-sig") as file:
            return [Recording(folder / row["file"], row["kind"], row["group"]) for row in csv.DictReader(file)]
    paths = sorted(path for path in folder.glob("*") if path.suffix.lower() in (".flac", ".wav", ".ogg"))
    return [Recording(path, "audio", path.name) for path in paths]


def split(folder: Path) -> tuple[dict[str, list[Recording]], dict[str, list[Recording]]]:
    """The recordings to fit on and those to validate on, by kind.

    Groups are taken in the order of their names' hashes, and validate while they fit into each kind's share.
    """
    recordings = _recordings(folder)
    room = {
        kind: _VALIDATED_SHARE * count for kind, count in Counter(recording.kind for recording in recordings).items()
    }
    parts: tuple[dict[str, list[Recording]], ...] = (defaultdict(list), defaultdict(list))
    for group in sorted(
        {recording.group for recording in recordings}, key=lambda name: hashlib.sha256(name.encode()).digest()
    ):
        members = [recording for recording in recordings if recording.group == group]
        validated = all(count <= room[kind] for kind, count in Counter(member.kind for member in members).items())
        for member in members:
            parts[validated][member.kind].append(member)
            room[member.kind] -= validated
    return dict(parts[0]), dict(parts[1])
